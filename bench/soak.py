"""Measures how imsedge bears crashes, overload, junk and time. See docs/lab.md."""

import argparse
import json
import signal
import sys
from collections.abc import Callable
from functools import partial

from trials.endurance import endurance
from trials.greed import greedy_peer, greedy_phone
from trials.junk import junk
from trials.overload import PLANS, overload
from trials.recovery import crash, crash_veth, crash_workers, takeover, takeover_veth, upgrade
from trials.slow_pcrf import slow_pcrf
from trials.stand import Report

TRIALS: dict[str, Callable[[bool], Report]] = {
    "crash": crash, "crash-workers": crash_workers, "crash-veth": crash_veth, "takeover": takeover,
    "takeover-veth": takeover_veth, "upgrade": upgrade,
    **{name: partial(overload, plan) for name, plan in PLANS.items()},
    "greedy-phone": greedy_phone, "greedy-peer": greedy_peer, "slow-pcrf": slow_pcrf,
    "junk": junk, "endurance": endurance}


def run_trial(name: str, quick: bool) -> Report:
    try:
        return TRIALS[name](quick)
    except (RuntimeError, OSError) as error:
        return Report([{"name": "the trial broke off", "value": str(error), "target": "",
                        "met": False}])


def show(name: str, report: Report) -> None:
    print(f"\n{name}: {'met' if report.met else 'MISSED'}")
    for row in report.rows:
        value = row["value"] if isinstance(row["value"], str) else f"{row['value']:,}"
        verdict = {None: "", True: "ok", False: "MISS"}[row["met"]]
        print(f"  {row['name']:46}{value:>12}  {row['target'] or '':18}{verdict}".rstrip(),
              flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run soak", description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=f"{', '.join(TRIALS)} (all)")
    parser.add_argument("--quick", action="store_true", help="few phones, and seconds")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    if unknown := [name for name in options.trials if name not in TRIALS]:
        parser.error(f"unknown trial: {unknown[0]}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    reports = {}
    try:
        for name in options.trials or TRIALS:
            reports[name] = run_trial(name, options.quick)
            if not options.json:
                show(name, reports[name])
    except KeyboardInterrupt:
        return 130
    met = all(report.met for report in reports.values())
    if options.json:
        print(json.dumps({"met": met, "quick": options.quick, "trials": {
            name: {"met": report.met, "rows": report.rows, "details": report.details}
            for name, report in reports.items()}}))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
