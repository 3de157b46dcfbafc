"""Mixed load with 1% loss, after which a node must be as it was before."""

import json
import re
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from harness.node import Node, say
from trials.stand import Report, Stand

NOT_POOLS = {"workers", "uptime_seconds", "neighbours"}
ALLOWED_GROWTH = 2  # percent


@dataclass(frozen=True)
class Plan:
    phones: int
    rate: int
    seconds: int
    hold: int  # milliseconds
    t1: int | None  # None for the node's default timers
    settling: int  # the longest wait for the node's timers, in seconds


FULL = Plan(phones=20_000, rate=1_000, seconds=600, hold=10_000, t1=None, settling=400)
QUICK = Plan(phones=1_000, rate=500, seconds=40, hold=500, t1=50, settling=60)


def levels(node: Node) -> dict[str, int]:
    return {name: value for name, value in node.ask("status").items()
            if type(value) is int and name not in NOT_POOLS}


def resident(node: Node) -> float:
    """MiB."""
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1024


def settle(node: Node, idle: dict[str, int], seconds: int) -> dict[str, int]:
    deadline = time.monotonic() + seconds
    while (now := levels(node)) != idle and time.monotonic() < deadline:
        time.sleep(0.5)
    return now


def judge_memory(report: Report, samples: list[float]) -> None:
    """The first half is left for the tables to fill, as transactions stay for minutes."""
    tenth = max(1, len(samples) // 10)
    middle = statistics.median(samples[len(samples) // 2:][:tenth])
    end = statistics.median(samples[-tenth:])
    report.note("resident memory at half time, MiB", round(middle, 1))
    report.note("resident memory at the end, MiB", round(end, 1))
    report.at_most("its growth, %", round(100 * (end - middle) / middle, 2), ALLOWED_GROWTH)


def endurance(quick: bool) -> Report:
    plan, report, samples = QUICK if quick else FULL, Report(), []
    say(f"endurance: {plan.rate:,} attempts a second for {plan.seconds} s")
    with Stand(pinned=False) as stand:
        timers = stand.shorten_timers(plan.t1) if plan.t1 else {}
        node = stand.start_node()
        idle = levels(node)
        load = stand.start_load(
            phones=plan.phones * 5 // 4, registered=plan.phones, rate=plan.rate, poisson=True,
            scenario="mix", hold=plan.hold, loss=1, warmup=0, seconds=1, rounds=plan.seconds,
            sweep=True, leave=True, progress=True, **timers)
        for second in range(1, plan.seconds + 1):
            load.await_line(f"round {second}:")
            samples.append(resident(node))
        busy, result = levels(node), load.result()
        say("endurance: the phones have left; waiting for the node's timers")
        # The core has gone with the lab, so a health check would always be waiting for it.
        stand.config["sip"]["health_checks"] = {"enabled": False}
        node.config.write_text(json.dumps(stand.config))
        node.ctl("reload")
        left = time.monotonic()
        after = settle(node, idle, plan.settling)
        report.note("waited for the node's timers, s", round(time.monotonic() - left))
        report.details = result | {"node_causes": node.causes(), "resident_mib": samples,
                                   "idle": idle, "busy": busy, "after": after}
    for name, level in idle.items():
        report.at_most(f"{name} (under load {busy[name]:,})", after[name], level)
    judge_memory(report, samples)
    offered = sum(tally["offered"] for tally in result["scenarios"].values())
    completed = sum(tally["completed"] for tally in result["scenarios"].values())
    report.note("attempts offered", offered)
    report.note("frames lost on purpose", result["frames"]["lost"])
    report.at_most("attempts not completed", offered - completed, offered // 10_000)
    report.check_sweep(result, plan.phones // 2)
    report.check_messages(result)
    return report
