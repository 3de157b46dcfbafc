"""Network namespaces with no name and no link to the outside.

One lasts while a descriptor or a process holds it, so nothing is left behind, however we end.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
from pathlib import Path
from typing import IO, Iterator, Sequence

CLONE_NEWNET = 0x40000000
INTERRUPTS = {signal.SIGINT, signal.SIGTERM}
# A child ends with us, and takes the signals that we held back while starting it. Done in a
# preexec_fn this would cost a fork of Python for each child, where it now uses vfork.
LAUNCHER = ["setpriv", "--pdeathsig", "TERM", "env", "--default-signal=INT,TERM"]
libc = ctypes.CDLL(None, use_errno=True)

Command = Sequence[str | Path]


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), "network namespaces need root: use ./run")


def _current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = _current()
    try:
        yield
    finally:
        libc.setns(home, CLONE_NEWNET)
        os.close(home)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """An interrupt between starting a process and noting it would leave it running."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, INTERRUPTS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def stop(process: "subprocess.Popen[str]") -> int:
    """Ends a process that we started, and returns its exit status."""
    process.terminate()
    try:
        return process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


class Namespace:
    def __init__(self) -> None:
        with _returning():
            _check(libc.unshare(CLONE_NEWNET))
            self._descriptor = _current()
        self._processes: list[subprocess.Popen[str]] = []
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.ip("link set lo up")

    def close(self) -> None:
        for process in reversed(self._processes):
            stop(process)
        os.close(self._descriptor)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that are made meanwhile belong to this namespace."""
        with _returning():
            _check(libc.setns(self._descriptor, CLONE_NEWNET))
            yield

    def start(
        self, command: Command, stdout: IO[str] | int | None = None,
        stderr: IO[str] | int | None = None,
    ) -> "subprocess.Popen[str]":
        with _uninterrupted(), self.entered():
            process = subprocess.Popen(
                [*LAUNCHER, *command], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                text=True, start_new_session=True)
            self._processes.append(process)
        return process

    def run(self, command: Command, timeout: float = 120) -> "subprocess.CompletedProcess[str]":
        process = self.start(command, subprocess.PIPE, subprocess.PIPE)
        output, errors = process.communicate(timeout=timeout)
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    def ip(self, arguments: str) -> str:
        """One command a line."""
        with self.entered():
            result = subprocess.run(["ip", "-batch", "-"], input=arguments + "\n",
                                    capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"ip {arguments}: {result.stderr}")
        return result.stdout

    def join(self, link: str, other: "Namespace", peer: str) -> None:
        """Makes a veth pair. The kernel stays silent on it until it is given an address."""
        start = "link set {0} addrgenmode none\nlink set {0} up".format
        self.ip(f"link add {link} type veth peer name {peer} netns {other.path}\n{start(link)}")
        other.ip(start(peer))
