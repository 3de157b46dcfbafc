"""Measures imsedge beside Kamailio, sofia-sip and intel-ipsec-mb. See docs/performance.md."""

import argparse
import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

from harness.node import BUILD, Json, say
from cases import costs, parts, plot, rates, registrations
from cases.figures import Figures
from cases.plan import FULL, QUICK, Plan
from cases.rotation import BREAKDOWNS

Case = Callable[[Plan, Figures], None]

# The headlines come first, in case a run is cut short.
CASES: dict[str, Case] = {
    "volte": costs.volte, "scale": costs.scale, "calls": costs.calls, "border": costs.border,
    "registrations": registrations.registrations, "parts": parts.parts, "options": costs.options,
    "delay": rates.delay, "sustained": rates.sustained}
USUAL = [name for name in CASES if name != "sustained"]
SO_FAR = BUILD / "bench.json"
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
            print(f"{name:46}{value:10,.2f}  ({low:,.2f} to {high:,.2f})")
    print()
    if result["same_wire_device"]:
        print(f"The better device on the same wire is {result['same_wire_device']}.")
    for name, search in result["sustained"].items():
        print(f"{name:46}{search['rate']:10,}  a second with no failure, "
              f"{search['percent_of_that']}% of what CPU time allows; the limit: {search['limit']}")
    for name, error in result["failures"].items():
        print(f"{name} broke off: {error}")
    for name, share in result["stolen_percent"].items():
        if share > TOLERABLE_THEFT:
            print(f"The host took {share}% of the CPUs' time in '{name}'. Run it again later.")
    if not result["sustained"]:
        print("These are costs. The case 'sustained' finds the rates at which nothing fails.")


def steps_for(names: list[str]) -> dict[str, Case]:
    """Two small cases share their warm-up, if both are asked for."""
    if "volte" not in names or "scale" not in names:
        return {name: CASES[name] for name in names}
    others = {name: CASES[name] for name in names if name not in ("volte", "scale")}
    return {"volte and scale": costs.volte_and_scale, **others}


def run(plan: Plan, steps: dict[str, Case]) -> tuple[Json, bool]:
    """Returns the result, and whether the run was interrupted. Each step saves it too."""
    figures = Figures()
    result: Json = {"processor": processor(), "phones": plan.phones,
                    "many_phones": plan.many_phones, "stolen_percent": {}, "seconds": {}}
    for name, step in steps.items():
        start, start_time = ticks(), time.monotonic()
        try:
            step(plan, figures)
        except BREAKDOWNS as error:
            figures.note_failure(name, error)
        except KeyboardInterrupt:
            return result | figures.describe(), True
        result["stolen_percent"][name] = stolen_percent(start)
        result["seconds"][name] = round(time.monotonic() - start_time)
        SO_FAR.write_text(json.dumps(result | figures.describe(), indent=1) + "\n")
        say(f"'{name}' took {result['seconds'][name]} s; the results so far are in {SO_FAR}")
    return result | figures.describe(), False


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
    result, was_interrupted = run(QUICK if options.quick else FULL,
                                  steps_for(options.cases or USUAL))
    if options.plot and not was_interrupted:
        options.plot.write_text(plot.draw(result))
    if options.json:
        print(json.dumps(result))
    else:
        show(result)
    if was_interrupted:
        return 130
    return 1 if result["failures"] else 0


if __name__ == "__main__":
    sys.exit(main())
