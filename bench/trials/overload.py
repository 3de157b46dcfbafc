"""Three times its capacity is offered to a node, which must go on completing calls."""

import os
import statistics
from dataclasses import dataclass
from typing import Any

from harness.node import PROXY_CPU, Json, say
from trials.stand import Report, Stand

FACTOR = 3
RADIO_T1 = 2000
RIVALS = 1
MIX = "call=999,emergency=1"


@dataclass(frozen=True)
class Plan:
    phones: int
    runs: int
    warmup: int  # seconds, until callers retransmit as they will go on to
    seconds: int
    patience: int  # milliseconds


@dataclass(frozen=True)
class Run:
    load: Json
    before: float  # the capacity, in calls a second
    after: float


# A caller sends its INVITE at 0, 2 and 6 s, and gives up at 8 s.
FULL = Plan(phones=20_000, runs=5, warmup=7, seconds=4, patience=8000)
QUICK = Plan(phones=5_000, runs=1, warmup=3, seconds=2, patience=4000)


def load_slow_node(plan: Plan, **options: Any) -> Json:
    """Each run has a new node, so that none inherits another's transactions."""
    with Stand() as stand:
        stand.config["dataplane"] |= {"crypto": "openssl", "parser": "portable"}
        stand.config["limits"] = {"transactions": 8_000_000}
        node = stand.start_node()
        for _ in range(RIVALS):
            rival = stand.edge.start(["taskset", "-c", str(PROXY_CPU), "prlimit", "--cpu=120",
                                      "sh", "-c", "while :; do :; done"])
            os.sched_setscheduler(rival.pid, os.SCHED_BATCH, os.sched_param(0))
        load = stand.start_load(phones=plan.phones, t1=RADIO_T1, seconds=1, spin=True,
                                watch=node.process.pid, **options)
        return load.result() | {"node_causes": node.causes()}


def find_capacity(plan: Plan) -> float:
    load = load_slow_node(plan, warmup=1, rounds=plan.seconds, concurrency=192)
    if load["faults"]:
        raise RuntimeError(f"the capacity could not be found: {load['first_fault']}")
    return float(statistics.median(one["calls_per_second"] for one in load["rounds"]))


def offer(plan: Plan, warmup: int, patience: int) -> list[Run]:
    """The machine's speed drifts, so each run lies between two measurements of the capacity."""
    runs: list[Run] = []
    for _ in range(plan.runs):
        capacity = runs[-1].after if runs else find_capacity(plan)
        rate = round(FACTOR * capacity)
        say(f"overload: offering {rate:,} calls a second, with {patience} ms of patience")
        load = load_slow_node(plan, rate=rate, poisson=True, scenario=MIX, patience=patience,
                              warmup=warmup, rounds=plan.seconds)
        runs.append(Run(load, capacity, find_capacity(plan)))
    return runs


def per_second(load: Json, name: str) -> float:
    return float(statistics.median(one[name] / one["seconds"] for one in load["rounds"]))


def judge(report: Report, title: str, runs: list[Run]) -> None:
    def total(scenario: str, name: str) -> int:
        return sum(run.load["scenarios"][scenario][name] for run in runs)

    shares = sorted(200 * per_second(run.load, "completed") / (run.before + run.after)
                    for run in runs)
    report.note(title, "")
    report.note("capacity, calls a second", round(statistics.median(run.before for run in runs)))
    report.at_least("offered, times capacity", round(statistics.median(
        per_second(run.load, "offered") / run.before for run in runs), 2), round(0.97 * FACTOR, 2))
    report.at_least("completed, % of capacity", round(statistics.median(shares), 1), 90)
    report.note("in each run", " ".join(f"{share:.0f}" for share in shares))
    report.at_least("emergency calls offered", total("emergency", "offered"), 1)
    report.at_most("emergency calls not completed",
                   total("emergency", "offered") - total("emergency", "completed"), 0)
    report.at_most("answered calls that could not be ended", total("call", "unended"), 0)
    report.check_messages(max((run.load for run in runs), key=lambda load: int(load["faults"])))
    report.note("calls deferred by 503", total("call", "deferred"))
    report.note("calls unanswered", total("call", "unanswered"))
    report.note("calls rejected", total("call", "rejected"))
    report.note("frames lost before the node, %", round(100 * max(
        run.load["frames"]["overflowed"] / run.load["frames"]["sent"] for run in runs), 2))
    delays = [run.load["scenarios"]["emergency"]["latency_us"] for run in runs]
    if all(delays):
        report.note("emergency set-up, 99th percentile, ms",
                    round(statistics.median(delay["p99"] for delay in delays) / 1000, 1))


def overload(quick: bool) -> Report:
    plan, report = QUICK if quick else FULL, Report()
    report.note("slowed by", f"OpenSSL, the portable parser, {RIVALS} busy process on its core")
    once, again = offer(plan, 1, RADIO_T1), offer(plan, plan.warmup, plan.patience)
    judge(report, "Each INVITE is sent once", once)
    judge(report, "INVITEs are retransmitted on top of that", again)
    report.details = {"once": [vars(run) for run in once],
                      "retransmitted": [vars(run) for run in again]}
    return report
