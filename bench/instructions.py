"""Counts the node's instructions for a call or a registration. See docs/performance.md."""

import argparse
import contextlib
import json
import shutil
import signal
import sys
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from cases import contender as set_ups
from cases import recorded_counts
from cases.contender import Contender, SetUp
from cases.rotation import BREAKDOWNS
from harness.callgrind import Callgrind, Period, ThreadProfile
from harness.node import BUILD, IMSEDGE, LAB, Json, Node, say

CALLS: dict[str, SetUp] = {
    "volte": set_ups.imsedge_volte, "esp": set_ups.imsedge_memif_esp,
    "rx": set_ups.imsedge_memif_esp_rx, "call-in": set_ups.imsedge_call_in,
    "n5": set_ups.imsedge_volte_n5, "anchored": set_ups.imsedge_volte_anchored,
    "border": set_ups.imsedge_memif_border}
REGISTRATIONS: dict[str, SetUp] = {"aka": set_ups.imsedge_memif_esp,
                                   "digest": set_ups.imsedge_memif_bare_digest}
CASES = CALLS | REGISTRATIONS

T1 = 200  # milliseconds
EXPIRY_SECONDS = 64 * T1 / 1000 + 0.5  # until the last finished transaction has gone
IDLE_SECONDS = 1.5  # less than the control thread goes on polling after an event
LOAD = {"concurrency": 16, "t1": 10_000, "core_t1": 10_000}
CALL_LOAD = LOAD | {"phones": 500, "warmup": 1, "seconds": 6}
REGISTRATION_LOAD = LOAD | {"phones": 2_000, "scenario": "register", "rounds": 2}

# Each turn of a thread that finds no work ends in one of these.
WAITS = "clock_nanosleep", "epoll_wait", "epoll_pwait2", "poll"
# It works on several packets at once, so its count depends on how they fall into bursts.
ESP_LIBRARY = "libIPSec_MB"
# Two runs of one build differ by less than this.
NOISE_PERCENT = 5
# The others are the store's writer, the log's, the links' and DPDK's.
THREADS = "worker", "control_thread", "other_threads"


@dataclass
class Count:
    """Instructions for one call or registration."""

    completed: int
    esp_library: float = 0
    # By the kind of thread and then by function, without the ESP library.
    threads: dict[str, dict[str, float]] = field(
        default_factory=lambda: {name: defaultdict(float) for name in THREADS})


def suit_valgrind(config: Json) -> None:
    """It has less address space, and is so slow that the node would shed work or give up."""
    config["limits"] = {"transactions": 200_000, "phones": 10_000}
    set_ups.be_patient(config)


def waits_of(profile: ThreadProfile) -> int:
    return sum(profile.times_called[function] for function in WAITS)


def cost_of_a_wait(profile: ThreadProfile) -> float:
    return profile.instructions.total() / max(waits_of(profile), 1)


def work_of(thread: int, busy: Period, polling: Period, quiet: Period) -> dict[str, float]:
    """What a thread executed while busy, by function, less what it would have without traffic.

    That is the cost of as long a quiet time, and of one empty turn for each further wait. `polling`
    is the time just after traffic, in which an idle thread may turn more often than when quiet.
    """
    total, resting = busy.profile(thread), quiet.profile(thread)
    turning = min(resting, polling.profile(thread), key=cost_of_a_wait)
    rests = busy.seconds / quiet.seconds
    further_waits = waits_of(total) - rests * waits_of(resting)
    turns = further_waits / max(waits_of(turning), 1)
    return {function: total.instructions[function] - rests * resting.instructions[function]
            - turns * turning.instructions[function]
            for function in total.instructions | resting.instructions | turning.instructions}


def kind_of(thread: int, quiet: Period) -> str:
    """A worker takes its turns even without traffic."""
    if thread == 1:
        return "control_thread"
    takes_turns = any(name.startswith("worker_") for name in quiet.profile(thread).instructions)
    return "worker" if takes_turns else "other_threads"


def count_for_one(completed: int, busy: Period, polling: Period, quiet: Period) -> Count:
    count = Count(completed)
    for thread in busy.files:
        work = work_of(thread, busy, polling, quiet)
        count.esp_library += work.pop(ESP_LIBRARY, 0) / completed
        by_function = count.threads[kind_of(thread, quiet)]
        for function, instructions in work.items():
            by_function[function] += instructions / completed
    return count


def retransmissions_of(node: Node) -> int:
    return int(node.ask("counters")["counters"]["retransmissions_sent"])


def check_undisturbed(node: Node, completed: int, earlier_retransmissions: int) -> None:
    """The lab has checked each call. These would add work that is no part of one."""
    if not completed:
        raise RuntimeError("nothing was completed")
    if causes := node.causes():
        raise RuntimeError(f"the node has dropped or refused messages: {causes}")
    if retransmissions_of(node) - earlier_retransmissions > completed / 200:
        raise RuntimeError("the machine is so busy that the node has retransmitted")


def keep_profiles(name: str, period: Period) -> None:
    directory = BUILD / "callgrind" / name
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True)
    for thread, file in period.files.items():
        shutil.copy(file, directory / f"thread-{thread}")


def measure(name: str) -> Count:
    """Raises RuntimeError unless every call or registration has succeeded."""
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, T1, suit_valgrind)
        callgrind = Callgrind(contender.directory)
        contender.launcher = callgrind.launcher

        def idle_for(seconds: float) -> Period:
            time.sleep(seconds)
            return callgrind.dump()

        CASES[name](contender)
        callgrind.start()
        if name in CALLS:
            contender.start_turns(**CALL_LOAD)
        else:
            contender.start_turns(**REGISTRATION_LOAD)
            contender.take_turn()  # as a warm-up
        idle_for(0.1)
        polling = idle_for(IDLE_SECONDS)
        retransmissions = retransmissions_of(contender.node)
        idle_for(EXPIRY_SECONDS - IDLE_SECONDS)
        quiet = idle_for(2 * IDLE_SECONDS)
        contender.take_turn()
        busy = idle_for(EXPIRY_SECONDS)
        completed = contender.end_turns(0)[-1]["calls" if name in CALLS else "registrations"]
        check_undisturbed(contender.node, completed, retransmissions)
        keep_profiles(name, busy)
        count = count_for_one(completed, busy, polling, quiet)
    return count


def describe(count: Count, recorded: dict[str, int] | None) -> Json:
    """`recorded` is the case's row in the docs."""
    threads = {name: round(sum(functions.values())) for name, functions in count.threads.items()}
    node, change = sum(threads.values()), None
    if recorded:
        change = round(100 * node / sum(recorded[name] for name in THREADS) - 100, 1)
    return {"completed": count.completed, "node": node, **threads,
            "esp_library": round(count.esp_library), "recorded": recorded, "change_percent": change}


def verdict(change: float | None) -> str:
    if change is None:
        return "the docs have no count"
    if abs(change) <= NOISE_PERCENT:
        return f"{change:+}%, as in the docs"
    return f"{change:+}%, {'MORE' if change > 0 else 'fewer'} than in the docs"


def show(name: str, totals: Json, count: Count, functions: int) -> None:
    print(f"{name:9}{totals['node']:9,} instructions ({verdict(totals['change_percent'])}): "
          f"the worker {totals['worker']:,}, the control thread {totals['control_thread']:,}, "
          f"others {totals['other_threads']:,}; and {totals['esp_library']:,} in intel-ipsec-mb",
          flush=True)
    for thread, by_function in count.threads.items():
        largest = [(function, instructions) for function, instructions
                   in Counter(by_function).most_common(functions) if instructions >= 1]
        if largest:
            print(f"{'':9}{thread}:")
        for function, instructions in largest:
            print(f"{instructions:18,.0f} {function}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run bench instructions", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (all)")
    parser.add_argument("--functions", type=int, default=0, metavar="N",
                        help="list the N functions that execute the most on each thread")
    parser.add_argument("--record", action="store_true",
                        help="write the counts into docs/performance.md")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"unknown case: {unknown[0]}")
    if not IMSEDGE.exists() or not LAB.exists():
        parser.error(f"{BUILD} needs both imsedge and imsedge-lab")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    totals, recorded, status = {}, recorded_counts.read(), 0
    for name in options.cases or CASES:
        try:
            count = measure(name)
        except BREAKDOWNS as error:
            say(f"the case '{name}' broke off: {error}")
            status = 1
            continue
        except KeyboardInterrupt:
            return 130
        totals[name] = describe(count, recorded.get(name))
        if options.record:
            recorded_counts.write(name, totals[name])
        if not options.json:
            show(name, totals[name], count, options.functions)
    if options.json:
        print(json.dumps({"instructions": totals}))
    return status


if __name__ == "__main__":
    sys.exit(main())
