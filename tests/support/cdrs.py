"""What the CDRs of one call have to add up to."""

import time

from border import Crossing


def is_recorded_once(cdrs, ends=("caller",)):
    first, *rest = cdrs
    if not rest:
        return first["resumed"] is None and first["ended_by"] in ends
    return (len(rest) == 1 and (first["resumed"], first["ended_by"]) == (None, "node_stopped")
            and rest[0]["resumed"] == first["ended"] and rest[0]["ended_by"] in ends)


class Stopwatch:
    """Brackets a call's length, whatever the machine's speed."""

    def __init__(self, caller, callee):
        self.earliest = time.monotonic()
        self.call = Crossing(caller, callee).connect()
        self.latest = time.monotonic()

    def hang_up(self):
        self.shortest = time.monotonic() - self.latest
        self.call.exchange(self.call.caller, "BYE")
        self.longest = time.monotonic() - self.earliest

    def check(self, cdrs, slack=0.25):
        length = sum(one["duration_ms"] for one in cdrs) / 1000
        assert self.shortest - slack <= length <= self.longest + slack, cdrs
        assert is_recorded_once(cdrs), cdrs
