"""Measures imsedge beside Kamailio, sofia-sip and intel-ipsec-mb. See docs/performance.md."""

import argparse
import json
import signal
import sys
from pathlib import Path

from harness.node import Json
from cases import costs, parts, plot, rates
from cases.figures import Figures

CASES = {"calls": costs.calls, "options": costs.options, "border": costs.border,
         "scale": costs.scale, "registrations": costs.registrations, "delay": rates.delay,
         "parts": parts.parts, "sustained": rates.sustained}
USUAL = [name for name in CASES if name != "sustained"]
TOLERABLE_THEFT = 5  # percent


def processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return "unknown"


def ticks() -> tuple[int, int]:
    """Those that a virtual machine's host has taken from it, and all."""
    counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return counts[7], sum(counts)


def stolen_percent(since: tuple[int, int]) -> float:
    stolen, total = (now - then for now, then in zip(ticks(), since))
    return round(100 * stolen / max(total, 1), 1)


def show(result: Json) -> None:
    print(f"\n{result['processor']}, {result['phones']:,} phones; medians and quartiles")
    for kind in "figure", "ratio":
        print()
        for name, value in result[f"{kind}s"].items():
            low, high = result[f"{kind}_quartiles"][name]
            print(f"{name:40}{value:10,.2f}  ({low:,.2f} to {high:,.2f})")
    print()
    for name, search in result["sustained"].items():
        print(f"{name:40}{search['rate']:10,}  a second with no failure; the limit: "
              f"{search['limit']}")
    for name, share in result["stolen_percent"].items():
        if share > TOLERABLE_THEFT:
            print(f"The host took {share}% of the CPUs' time in '{name}'. Run it again later.")
    if not result["sustained"]:
        print("These are costs. The case 'sustained' finds the rates at which nothing fails.")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE",
                        help=f"{', '.join(CASES)} (all but the last)")
    parser.add_argument("--quick", action="store_true", help="fewer phones and shorter timers")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the calls per core, as SVG")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"unknown case: {unknown[0]}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plan, figures, status = costs.QUICK if options.quick else costs.FULL, Figures(), 0
    stolen: dict[str, float] = {}
    for name in options.cases or USUAL:
        start = ticks()
        try:
            CASES[name](plan, figures)
        except RuntimeError as error:
            print(f"the case '{name}' broke off: {error}", file=sys.stderr)
            status = 1
        except KeyboardInterrupt:
            return 130
        stolen[name] = stolen_percent(start)
    result = {"processor": processor(), "phones": plan.phones, "many_phones": plan.many_phones}
    result |= figures.describe() | {"stolen_percent": stolen}
    if options.plot:
        options.plot.write_text(plot.draw(result))
    if options.json:
        print(json.dumps(result))
    else:
        show(result)
    return status


if __name__ == "__main__":
    sys.exit(main())
