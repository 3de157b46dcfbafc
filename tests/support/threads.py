"""The threads of a node that the test has started."""

import contextlib
import ctypes
import os
from collections.abc import Iterator
from pathlib import Path

import pytest


def first_worker(pid: int) -> int:
    return min(int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()
               if "worker" in (task / "comm").read_text())


@contextlib.contextmanager
def frozen(thread: int) -> Iterator[None]:
    """Stops one thread of a child of ours, as a debugger does."""
    seize, interrupt, detach, any_thread = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    ptrace.argtypes = [ctypes.c_long] * 4
    if ptrace(seize, thread, 0, 0):
        pytest.skip("ptrace is not allowed here")
    ptrace(interrupt, thread, 0, 0)
    os.waitpid(thread, any_thread)
    try:
        yield
    finally:
        ptrace(detach, thread, 0, 0)
