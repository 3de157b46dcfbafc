"""The size of a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    phones: int
    many_phones: int
    t1: int | None  # milliseconds, or None for the default timers
    turns: int  # that are measured
    registrations: int  # in a turn

    def lifetime(self, usual_t1: int = 2000) -> int:
        """Of a finished transaction, in seconds. Until then fewer expire than are made."""
        return 64 * (self.t1 or usual_t1) // 1000


FULL = Plan(phones=100_000, many_phones=1_000_000, t1=None, turns=13, registrations=20_000)
QUICK = Plan(phones=10_000, many_phones=100_000, t1=80, turns=5, registrations=10_000)
