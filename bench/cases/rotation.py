"""Proxies that take turns, so that a change in the machine's speed hits them all. One that fails
is noted and left out, and the others go on."""

import contextlib
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import Protocol

from harness.node import Json, say
from cases.figures import Figures

BREAKDOWNS = RuntimeError, OSError, subprocess.SubprocessError


class Member(Protocol):
    def take_turn(self) -> None:
        """Returns when the turn is over."""

    def end_turns(self, unmeasured: int) -> list[Json]:
        """Returns what each turn has cost, without the first `unmeasured`."""


class Rotation:
    def __init__(self, figures: Figures):
        self.figures = figures
        self.members: dict[str, Member] = {}
        self.cleanups: dict[str, contextlib.ExitStack] = {}

    def close(self) -> None:
        with contextlib.ExitStack() as all_of_them:
            for cleanup in self.cleanups.values():
                all_of_them.push(cleanup)

    @contextlib.contextmanager
    def _dropping_on_failure(self, name: str) -> Iterator[None]:
        try:
            yield
        except BREAKDOWNS as error:
            self.figures.note_failure(name, error)
            self.members.pop(name, None)
            self.cleanups[name].close()

    def add(self, name: str, start: Callable[[contextlib.ExitStack], Member]) -> None:
        say(f"starting {name}")
        self.cleanups[name] = contextlib.ExitStack()
        with self._dropping_on_failure(name):
            self.members[name] = start(self.cleanups[name])

    def go_round(self, least_seconds: float = 0) -> None:
        """Gives each a turn. A warm-up counts on the time, whoever has dropped out."""
        end = time.monotonic() + least_seconds
        for name, member in list(self.members.items()):
            with self._dropping_on_failure(name):
                member.take_turn()
        if self.members:
            time.sleep(max(0, end - time.monotonic()))

    def end(self, unmeasured: int) -> dict[str, list[Json]]:
        results = {}
        for name, member in list(self.members.items()):
            with self._dropping_on_failure(name):
                results[name] = member.end_turns(unmeasured)
        return results


def column(turns: list[Json], key: str) -> list[float]:
    return [turn[key] for turn in turns]
