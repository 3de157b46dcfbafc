"""Several times its capacity is offered to a node, which must go on completing calls.

The machine's speed drifts by half within seconds. So the capacity is measured at the same moment,
by a twin of the node that shares its core and is kept just busy."""

import os
import statistics
from dataclasses import dataclass, field, replace

from harness.node import PROXY_CPU, Json, Node, confine_to_one_cpu, say
from trials.stand import Load, Report, Stand

# The rate is chosen before the run, so a second counts only if its load has turned out so.
LEAST_EXCESS, AIMED_EXCESS, GREATEST_EXCESS = 0.97, 1.04, 1.2
COLD_CACHE = 0.9  # of its speed is left to a node that shares its core
RADIO_T1 = 2000
RING = 2048  # the same for both, as a longer one leaves the cache
TWIN_PHONES = 20_000
MIX = "call=999,emergency=1"


@dataclass(frozen=True)
class Plan:
    factor: int = 3
    target: int = 90  # percent
    phones: int = 20_000
    rivals: int = 2
    warmup: int = 5  # seconds, until the node refuses and callers retransmit as they will go on to
    seconds: int = 15  # of a run
    wanted: int = 8  # seconds that count
    runs: int = 4  # at most
    patience: int = RADIO_T1  # milliseconds
    workers: int = 1
    veth: bool = False
    border: bool = False  # whose lab has no emergency calls
    tcp: bool = False


# A caller sends its INVITE at 0, 2 and 6 s, and gives up at 8 s.
RETRANSMITTED = Plan(warmup=7, patience=8000)
PLANS = {
    "overload": Plan(),
    "overload-veth": Plan(veth=True),
    "overload-border": Plan(border=True),
    "overload-tenfold": Plan(factor=10, target=80, rivals=4),
    "retransmissions": RETRANSMITTED,
    "retransmissions-veth": replace(RETRANSMITTED, veth=True),
    "retransmissions-workers": replace(RETRANSMITTED, veth=True, workers=2, rivals=4),
    # A phone has one attempt at a time, so every attempt that waits needs a phone of its own.
    "overload-tcp": Plan(tcp=True, phones=100_000, rivals=6, patience=64_000)}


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
    stand.lab_options["ring"] = RING
    if plan.tcp:
        stand.lab_options["tcp"] = True
    if plan.workers == 1:
        return stand.start_node()
    del stand.config["dataplane"]["cores"]
    stand.config["dataplane"]["workers"] = plan.workers
    for interface in stand.config["interfaces"].values():
        interface["queues"] = plan.workers
    node = stand.start_node()
    confine_to_one_cpu(node.process.pid)
    return node


def start_rivals(stand: Stand, count: int) -> None:
    for _ in range(count):
        rival = stand.edge.start(["taskset", "-c", str(PROXY_CPU), "prlimit", "--cpu=120",
                                  "sh", "-c", "while :; do :; done"])
        os.sched_setscheduler(rival.pid, os.SCHED_BATCH, os.sched_param(0))


def start_twin(stand: Stand, plan: Plan) -> Load:
    stand.config["overload"] = {"enabled": False}
    twin = start_slow_node(stand, plan)
    return stand.start_load(phones=min(plan.phones, TWIN_PHONES), t1=RADIO_T1, warmup=0, seconds=1,
                            rounds=300, concurrency=256 * plan.workers, watch=twin.process.pid)


def guess_capacity(plan: Plan) -> float:
    """Of a second of the clock's, where each worker and each rival has its part of the core."""
    with Stand(plan.veth) as stand:
        rounds = start_twin(stand, plan).stop_after(4)["rounds"]
    part = plan.workers / (2 * plan.workers + plan.rivals)
    cost = float(statistics.median(one["cpu_us_per_call"] for one in rounds))
    return COLD_CACHE * part * 1e6 / cost


def capacity_during(twin: list[Json], second: Json) -> float:
    """By the twin's two rounds that overlap it: its own rate, or what it would have made of the
    node's CPU time if that is more."""
    shares = [max(0, 1000 - abs(one["ended_ms"] - second["ended_ms"])) for one in twin]
    if not any(shares):
        raise RuntimeError("the twin has stopped before the node")
    rate, cost = (sum(share * one[key] for share, one in zip(shares, twin)) / sum(shares)
                  for key in ("calls_per_second", "cpu_us_per_call"))
    return float(max(rate, 1e6 * second["cpu_seconds"] / second["seconds"] / cost))


def offer_once(plan: Plan, rate: int) -> tuple[Json, list[Second]]:
    """Each run has new nodes, so that none inherits another's transactions."""
    say(f"overload: offering {rate:,} calls a second, with {plan.patience} ms of patience")
    with Stand(plan.veth) as stand, Stand(plan.veth) as other:
        node, twin = start_slow_node(stand, plan), start_twin(other, plan)
        offering = stand.start_load(
            phones=plan.phones, t1=RADIO_T1, rate=rate, poisson=True, queue=16_384, progress=True,
            scenario="call" if plan.border else MIX, patience=plan.patience, warmup=plan.warmup,
            seconds=1, rounds=plan.seconds, watch=node.process.pid)
        offering.await_line("offering")
        start_rivals(other, plan.rivals)
        offering.await_line(f"round {plan.seconds}:")
        twins = twin.stop_after(1)
        other.cleanup.close()
        load: Json = offering.result() | {"node_causes": node.causes(), "twin": twins}
    if twins["faults"]:
        raise RuntimeError(f"the capacity could not be found: {twins['first_fault']}")
    return load, [Second(capacity_during(twins["rounds"], one),
                         one["offered"] / one["seconds"], one["completed"] / one["seconds"])
                  for one in load["rounds"]]


def offer(plan: Plan) -> Outcome:
    outcome = Outcome()
    capacity = guess_capacity(plan)
    while len(outcome.seconds) < plan.wanted and len(outcome.loads) < plan.runs:
        load, seconds = offer_once(plan, round(AIMED_EXCESS * plan.factor * capacity))
        outcome.loads.append(load)
        outcome.seconds += [
            one for one in seconds
            if LEAST_EXCESS <= one.offered / one.capacity / plan.factor <= GREATEST_EXCESS]
        capacity = statistics.median(one.capacity for one in seconds)
    return outcome


def judge_rates(report: Report, plan: Plan, seconds: list[Second]) -> None:
    shares = sorted(100 * one.completed / one.capacity for one in seconds)
    report.note("capacity, calls a second",
                round(statistics.median(one.capacity for one in seconds)))
    report.note("offered, times capacity",
                round(statistics.median(one.offered / one.capacity for one in seconds), 2))
    report.at_least("completed, % of capacity", round(statistics.median(shares), 1), plan.target)
    report.note("its quartiles",
                f"{shares[len(shares) // 4]:.0f} to {shares[3 * len(shares) // 4]:.0f}")


def judge(report: Report, plan: Plan, outcome: Outcome) -> None:
    loads = outcome.loads

    def total(scenario: str, name: str) -> int:
        return sum(load["scenarios"][scenario][name] for load in loads)

    report.at_least(f"seconds at {plan.factor} times capacity", len(outcome.seconds), plan.wanted)
    if outcome.seconds:
        judge_rates(report, plan, outcome.seconds)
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


def overload(plan: Plan, quick: bool) -> Report:
    if quick:
        plan = replace(plan, phones=plan.phones // 4, warmup=min(plan.warmup, 3), seconds=4,
                       wanted=2, patience=plan.patience if plan.tcp else min(plan.patience, 4000))
    report = Report()
    slow_parts = "" if plan.veth else "OpenSSL, the portable parser, "
    report.note("slowed by", f"{slow_parts}a twin and {plan.rivals} busy processes")
    outcome = offer(plan)
    judge(report, plan, outcome)
    report.details = {"loads": outcome.loads}
    return report
