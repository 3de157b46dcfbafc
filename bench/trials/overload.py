"""Three times its capacity is offered to a node, which must go on completing calls.

The machine's speed drifts by half within seconds. So the capacity is measured at the same moment,
by a twin of the node that shares its core and is kept just busy."""

import os
import statistics
from dataclasses import dataclass, field, replace

from harness.node import PROXY_CPU, Json, Node, say
from trials.stand import Load, Report, Stand

FACTOR = 3
# The rate is chosen before the run, so a second counts only if its load has turned out so.
LEAST_FACTOR, GREATEST_FACTOR = 0.97 * FACTOR, 1.2 * FACTOR
RADIO_T1 = 2000
RIVALS = 2
MIX = "call=999,emergency=1"


@dataclass(frozen=True)
class Plan:
    phones: int
    warmup: int  # seconds, until callers retransmit as they will go on to
    seconds: int  # of a run
    wanted: int  # seconds that count
    runs: int  # at most
    patience: int  # milliseconds
    veth: bool = False
    border: bool = False  # whose lab has no emergency calls


# A caller sends its INVITE at 0, 2 and 6 s, and gives up at 8 s.
FULL = Plan(phones=20_000, warmup=7, seconds=15, wanted=20, runs=8, patience=8000)
QUICK = Plan(phones=5_000, warmup=3, seconds=4, wanted=2, runs=3, patience=4000)


@dataclass(frozen=True)
class Second:
    """Calls a second."""

    capacity: float
    offered: float
    completed: float


@dataclass
class Outcome:
    loads: list[Json] = field(default_factory=list)
    seconds: list[Second] = field(default_factory=list)


def start_slow_node(stand: Stand, plan: Plan) -> Node:
    if plan.border:
        stand.become_border()
    if not plan.veth:  # where the kernel's work slows it
        stand.config["dataplane"] |= {"crypto": "openssl", "parser": "portable"}
    return stand.start_node()


def start_rivals(stand: Stand) -> None:
    for _ in range(RIVALS):
        rival = stand.edge.start(["taskset", "-c", str(PROXY_CPU), "prlimit", "--cpu=120",
                                  "sh", "-c", "while :; do :; done"])
        os.sched_setscheduler(rival.pid, os.SCHED_BATCH, os.sched_param(0))


def start_twin(stand: Stand, plan: Plan) -> Load:
    twin = start_slow_node(stand, plan)
    return stand.start_load(phones=plan.phones, t1=RADIO_T1, warmup=1, seconds=1, rounds=120,
                            concurrency=256, watch=twin.process.pid)


def guess_capacity(plan: Plan) -> float:
    """A second of the clock's, with both nodes busy."""
    with Stand(plan.veth) as stand, Stand(plan.veth) as other:
        load = start_twin(stand, plan)
        start_twin(other, plan)
        start_rivals(stand)
        rounds = load.stop_after(plan.warmup + 8)["rounds"]
    return float(statistics.median(one["calls_per_second"] for one in rounds[-3:]))


def capacity_during(twin: list[Json], second: Json) -> float:
    """By the twin's two rounds that overlap it: its own rate, or what it would have made of the
    node's CPU time if that is more."""
    shares = [max(0, 1000 - abs(one["ended_ms"] - second["ended_ms"])) for one in twin]
    if not any(shares):
        raise RuntimeError("the twin has stopped before the node")
    rate, cost = (sum(share * one[key] for share, one in zip(shares, twin)) / sum(shares)
                  for key in ("calls_per_second", "cpu_us_per_call"))
    return float(max(rate, 1e6 * second["cpu_seconds"] / second["seconds"] / cost))


def offer_once(plan: Plan, rate: int, warmup: int, patience: int) -> tuple[Json, list[Second]]:
    """Each run has new nodes, so that none inherits another's transactions."""
    say(f"overload: offering {rate:,} calls a second, with {patience} ms of patience")
    with Stand(plan.veth) as stand, Stand(plan.veth) as other:
        node, twin = start_slow_node(stand, plan), start_twin(other, plan)
        start_rivals(stand)
        load = stand.start_load(phones=plan.phones, t1=RADIO_T1, rate=rate, poisson=True,
                                scenario="call" if plan.border else MIX,
                                patience=patience, warmup=warmup, seconds=1,
                                rounds=plan.seconds, watch=node.process.pid).result()
        load |= {"node_causes": node.causes(), "twin": twin.stop_after(0)}
    if load["twin"]["faults"]:
        raise RuntimeError(f"the capacity could not be found: {load['twin']['first_fault']}")
    return load, [Second(capacity_during(load["twin"]["rounds"], one),
                         one["offered"] / one["seconds"], one["completed"] / one["seconds"])
                  for one in load["rounds"]]


def offer(plan: Plan, rate: float, warmup: int, patience: int) -> Outcome:
    outcome = Outcome()
    while len(outcome.seconds) < plan.wanted and len(outcome.loads) < plan.runs:
        load, seconds = offer_once(plan, round(rate), warmup, patience)
        outcome.loads.append(load)
        outcome.seconds += [one for one in seconds
                            if LEAST_FACTOR <= one.offered / one.capacity <= GREATEST_FACTOR]
        rate *= (LEAST_FACTOR + GREATEST_FACTOR) / 2 / statistics.median(
            one.offered / one.capacity for one in seconds)
    return outcome


def judge_rates(report: Report, seconds: list[Second]) -> None:
    shares = sorted(100 * one.completed / one.capacity for one in seconds)
    report.note("capacity, calls a second",
                round(statistics.median(one.capacity for one in seconds)))
    report.note("offered, times capacity",
                round(statistics.median(one.offered / one.capacity for one in seconds), 2))
    report.at_least("completed, % of capacity", round(statistics.median(shares), 1), 90)
    report.note("its quartiles",
                f"{shares[len(shares) // 4]:.0f} to {shares[3 * len(shares) // 4]:.0f}")


def judge(report: Report, plan: Plan, outcome: Outcome) -> None:
    loads = outcome.loads

    def total(scenario: str, name: str) -> int:
        return sum(load["scenarios"][scenario][name] for load in loads)

    report.at_least("seconds at three times capacity", len(outcome.seconds), plan.wanted)
    if outcome.seconds:
        judge_rates(report, outcome.seconds)
    report.note("requests sent again, for each call", round(
        sum(load["retransmissions"] for load in loads) / total("call", "offered"), 2))
    report.at_most("answered calls that could not be ended", total("call", "unended"), 0)
    report.check_messages(max(loads, key=lambda load: int(load["faults"])))
    report.note("calls deferred by 503", total("call", "deferred"))
    report.note("calls unanswered", total("call", "unanswered"))
    report.note("calls rejected", total("call", "rejected"))
    report.note("frames lost before the node, %", round(100 * max(
        load["frames"]["overflowed"] / load["frames"]["sent"] for load in loads), 2))
    if plan.border:
        return
    report.at_least("emergency calls offered", total("emergency", "offered"), 1)
    report.at_most("emergency calls not completed",
                   total("emergency", "offered") - total("emergency", "completed"), 0)
    delays = [load["scenarios"]["emergency"]["latency_us"] for load in loads]
    if all(delays):
        report.note("emergency set-up, 99th percentile, ms",
                    round(statistics.median(delay["p99"] for delay in delays) / 1000, 1))


def overload(quick: bool, veth: bool = False, retransmitted: bool = False,
             border: bool = False) -> Report:
    plan, report = replace(QUICK if quick else FULL, veth=veth, border=border), Report()
    slow_parts = "" if veth else "OpenSSL, the portable parser, "
    report.note("slowed by", f"{slow_parts}a twin and {RIVALS} busy processes")
    rate = FACTOR * guess_capacity(plan)
    outcome = (offer(plan, rate, plan.warmup, plan.patience) if retransmitted
               else offer(plan, rate, 1, RADIO_T1))
    judge(report, plan, outcome)
    report.details = {"loads": outcome.loads}
    return report
