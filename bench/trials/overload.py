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
    warmup: int
    seconds: int
    patience: int  # milliseconds


# A caller sends its INVITE at 0, 2 and 6 s, and gives up at 8 s.
FULL = Plan(phones=20_000, warmup=7, seconds=10, patience=8000)
QUICK = Plan(phones=5_000, warmup=3, seconds=2, patience=4000)


def load_slow_node(plan: Plan, **options: Any) -> Json:
    """Each run has a new node, so that none inherits another's transactions."""
    with Stand() as stand:
        stand.config["dataplane"] |= {"crypto": "openssl", "parser": "portable"}
        node = stand.start_node()
        for _ in range(RIVALS):
            rival = stand.edge.start(["taskset", "-c", str(PROXY_CPU), "prlimit", "--cpu=120",
                                      "sh", "-c", "while :; do :; done"])
            os.sched_setscheduler(rival.pid, os.SCHED_BATCH, os.sched_param(0))
        load = stand.start_load(phones=plan.phones, t1=RADIO_T1, seconds=1, spin=True,
                                watch=node.process.pid, **options)
        return load.result() | {"node_causes": node.causes()}


def find_capacity(plan: Plan) -> list[Json]:
    say("overload: finding the capacity")
    load = load_slow_node(plan, warmup=1, rounds=max(2, plan.seconds // 2), concurrency=192)
    if load["faults"]:
        raise RuntimeError(f"the capacity could not be found: {load['first_fault']}")
    return list(load["rounds"])


def offer(plan: Plan, rate: int, warmup: int, patience: int) -> Json:
    say(f"overload: offering {rate:,} calls a second, with {patience} ms of patience")
    return load_slow_node(plan, rate=rate, poisson=True, scenario=MIX, patience=patience,
                          warmup=warmup, rounds=plan.seconds)


def per_second(load: Json, name: str) -> int:
    rounds = load["rounds"]
    return int(sum(one[name] for one in rounds) / sum(one["seconds"] for one in rounds))


def judge(report: Report, title: str, load: Json, capacity: int) -> None:
    calls, frames = load["scenarios"]["call"], load["frames"]
    report.note(title, "")
    report.at_least("offered, times capacity", round(per_second(load, "offered") / capacity, 2),
                    round(0.97 * FACTOR, 2))
    report.at_least("completed, % of capacity",
                    round(100 * per_second(load, "completed") / capacity, 1), 90)
    report.check_completed("emergency calls", load, "emergency")
    report.at_most("answered calls that could not be ended", calls["unended"], 0)
    report.check_messages(load)
    report.note("calls deferred by 503", calls["deferred"])
    report.note("calls unanswered", calls["unanswered"])
    report.note("calls rejected", calls["rejected"])
    report.note("frames lost before the node, %",
                round(100 * frames["overflowed"] / frames["sent"], 2))
    if latency := load["scenarios"]["emergency"]["latency_us"]:
        report.note("emergency set-up, 99th percentile, ms", round(latency["p99"] / 1000, 1))


def overload(quick: bool) -> Report:
    plan, report = QUICK if quick else FULL, Report()
    rounds = find_capacity(plan)
    capacity = round(statistics.median(one["calls_per_second"] for one in rounds))
    report.note("slowed by", f"OpenSSL, the portable parser, {RIVALS} busy process on its core")
    report.note("capacity, calls a second", capacity)
    report.note("its share of the core then, %", round(statistics.median(
        one["calls_per_second"] * one["cpu_us_per_call"] / 1e4 for one in rounds)))
    once = offer(plan, FACTOR * capacity, 1, RADIO_T1)
    judge(report, "Each INVITE is sent once", once, capacity)
    again = offer(plan, FACTOR * capacity, plan.warmup, plan.patience)
    judge(report, "INVITEs are retransmitted on top of that", again, capacity)
    report.details = {"capacity": rounds, "once": once, "retransmitted": again}
    return report
