"""Puts each kind of traffic through an instrumented build, for the compiler's profile."""

import signal
import sys

from heats import contender as set_ups
from heats.costs import Plan, SetUp, call_in_turns
from trials.stand import Stand

PLAN = Plan(phones=2_000, many_phones=0, t1=20, turns=1, registrations=0)
CALLS: list[SetUp] = [set_ups.imsedge_memif_esp, set_ups.imsedge_memif_esp_tcp,
                      set_ups.imsedge_memif_esp_rx, set_ups.imsedge_memif_border,
                      set_ups.imsedge_veth]


def mix() -> None:
    """Calls both ways, with preconditions and without, messages and registrations."""
    with Stand(pinned=False) as stand:
        stand.start_node()
        stand.start_load(phones=3_000, registered=2_000, rate=4_000, scenario="mix", hold=100,
                         warmup=0, seconds=2, sweep=True, leave=True).result()


def overload(at_border: bool) -> None:
    with Stand() as stand:
        if at_border:
            stand.become_border()
        stand.config["overload"] = {"patience": "0ms"}
        stand.start_node()
        stand.start_load(phones=2_000, rate=100_000, patience=500, warmup=0, seconds=1).result()


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for set_up in CALLS:
            call_in_turns(PLAN, [(set_up, PLAN.phones)], 0)
        mix()
        overload(at_border=False)
        overload(at_border=True)
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
