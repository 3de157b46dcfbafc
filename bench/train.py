"""Puts each kind of traffic through an instrumented build, for the compiler's profile."""

import signal
import sys

import compare
from trials.stand import Stand

PLAN = compare.Plan(phones=2_000, t1=20, unmeasured_turns=0, measured_turns=2)


def mix() -> None:
    """Calls both ways, with preconditions and without, messages and registrations."""
    with Stand(pinned=False) as stand:
        stand.start_node()
        stand.start_load(phones=3_000, registered=2_000, rate=4_000, scenario="mix", hold=100,
                         warmup=0, seconds=2, sweep=True, leave=True).result()


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for set_up in (compare.imsedge_memif_esp, compare.imsedge_memif_esp_tcp,
                       compare.imsedge_memif_esp_rx, compare.imsedge_memif_border,
                       compare.imsedge_veth):
            compare.run_heat(PLAN, [set_up])
        mix()
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
