"""Counts the node's instructions for one call, under callgrind. See docs/lab.md."""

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
from cases.contender import Contender
from cases.costs import SetUp
from harness.callgrind import Callgrind, Period, ThreadProfile
from harness.node import BUILD, IMSEDGE, LAB, Json, Node, say

CASES: dict[str, SetUp] = {"esp": set_ups.imsedge_memif_esp, "rx": set_ups.imsedge_memif_esp_rx,
                           "border": set_ups.imsedge_memif_border}

T1 = 200  # milliseconds
EXPIRY_SECONDS = 64 * T1 / 1000 + 0.5  # until the last finished transaction has gone
IDLE_SECONDS = 1.5  # less than the control thread goes on polling after an event
LOAD = {"phones": 500, "concurrency": 16, "warmup": 1, "seconds": 6, "t1": 10_000,
        "core_t1": 10_000}

# Each turn of a thread that finds no work ends in one of these.
WAITS = "clock_nanosleep", "epoll_wait", "epoll_pwait2", "poll"
# It works on several packets at once, so its count depends on how they fall into bursts.
ESP_LIBRARY = "libIPSec_MB"


@dataclass
class Count:
    """Instructions for one call."""

    calls: int
    node: float = 0  # on all threads, without the ESP library
    control_thread: float = 0
    esp_library: float = 0
    by_function: dict[str, float] = field(default_factory=lambda: defaultdict(float))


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


def count_per_call(calls: int, busy: Period, polling: Period, quiet: Period) -> Count:
    count = Count(calls)
    for thread in busy.files:
        work = work_of(thread, busy, polling, quiet)
        count.esp_library += work.pop(ESP_LIBRARY, 0) / calls
        count.node += sum(work.values()) / calls
        if thread == 1:
            count.control_thread = sum(work.values()) / calls
        for function, instructions in work.items():
            count.by_function[function] += instructions / calls
    return count


def retransmissions_of(node: Node) -> int:
    return int(node.ask("counters")["counters"]["retransmissions_sent"])


def check_undisturbed(node: Node, calls: int, earlier_retransmissions: int) -> None:
    """The lab has checked each call. These would add work that is no part of one."""
    if not calls:
        raise RuntimeError("no call was completed")
    if causes := node.causes():
        raise RuntimeError(f"the node has dropped or refused messages: {causes}")
    if retransmissions_of(node) - earlier_retransmissions > calls / 200:
        raise RuntimeError("the machine is so busy that the node has retransmitted")


def keep_profiles(name: str, period: Period) -> None:
    directory = BUILD / "callgrind" / name
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True)
    for thread, file in period.files.items():
        shutil.copy(file, directory / f"thread-{thread}")


def measure(name: str) -> Count:
    """Raises RuntimeError unless every call has succeeded."""
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, T1, suit_valgrind)
        callgrind = Callgrind(contender.directory)
        contender.launcher = callgrind.launcher

        def idle_for(seconds: float) -> Period:
            time.sleep(seconds)
            return callgrind.dump()

        CASES[name](contender)
        callgrind.start()
        contender.start_turns(**LOAD)
        idle_for(0.1)
        polling = idle_for(IDLE_SECONDS)
        retransmissions = retransmissions_of(contender.node)
        idle_for(EXPIRY_SECONDS - IDLE_SECONDS)
        quiet = idle_for(2 * IDLE_SECONDS)
        contender.take_turn()
        busy = idle_for(EXPIRY_SECONDS)
        calls = contender.end_turns(0)[0]["calls"]
        check_undisturbed(contender.node, calls, retransmissions)
        keep_profiles(name, busy)
        count = count_per_call(calls, busy, polling, quiet)
    return count


def describe(count: Count) -> Json:
    return {"calls": count.calls, "node": round(count.node),
            "control_thread": round(count.control_thread), "esp_library": round(count.esp_library)}


def show(name: str, count: Count, functions: int) -> None:
    print(f"{name:8}{count.node:9,.0f} instructions for a call ({count.control_thread:,.0f} on the "
          f"control thread), and {count.esp_library:,.0f} in intel-ipsec-mb", flush=True)
    for function, instructions in Counter(count.by_function).most_common(functions):
        print(f"{instructions:17,.0f} {function}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run instructions", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (all)")
    parser.add_argument("--functions", type=int, default=0, metavar="N",
                        help="list the N functions that execute the most")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"unknown case: {unknown[0]}")
    if not IMSEDGE.exists() or not LAB.exists():
        parser.error(f"{BUILD} needs both imsedge and imsedge-lab")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    totals = {}
    for name in options.cases or CASES:
        try:
            count = measure(name)
        except RuntimeError as error:
            say(f"the case '{name}' broke off: {error}")
            return 1
        except KeyboardInterrupt:
            return 130
        totals[name] = describe(count)
        if not options.json:
            show(name, count, options.functions)
    if options.json:
        print(json.dumps({"instructions_per_call": totals}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
