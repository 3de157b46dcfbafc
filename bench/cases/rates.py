"""Open loops: the delay at a given rate, and the highest rate at which nothing fails."""

import contextlib
from dataclasses import replace
from typing import Any

from harness.node import BUILD, Json, say
from cases import contender as set_ups
from cases import registrations
from cases.contender import Contender, SetUp
from cases.costs import COST, call_in_turns, entry
from cases.figures import Figures, middle
from cases.plan import Plan
from cases.rotation import BREAKDOWNS, column

SCOUT = 5  # seconds


def calls_per_cpu_second(plan: Plan, figures: Figures, set_up: SetUp, warm_up: int) -> int:
    """From an earlier case, or else from a few seconds now, after a warm-up."""
    costs = figures.series.get(f"{set_up.__name__}_us_per_call")
    if not costs:
        results = call_in_turns(replace(plan, turns=3), figures, [entry(set_up)], warm_up)
        if not results:
            raise RuntimeError(f"the cost of {set_up.__name__} is not known")
        costs = column(results[set_up.__name__], COST)
    return round(1e6 / middle(costs))


def delay_of(plan: Plan, rate: int, is_ours: bool) -> tuple[float, float]:
    """A polling proxy would disturb the other's turn, so each turn has a new one."""
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, plan.t1)
        if is_ours:
            set_ups.imsedge_veth(contender, spin=True)
        else:
            set_ups.kamailio_veth(contender)
        contender.start_load(phones=plan.phones // 10, rate=rate, poisson=True, spin=True,
                             seconds=4 if plan.t1 is None else 1)
        latency = contender.result()["scenarios"]["call"]["latency_us"]
    return latency["p50"], latency["p99"]


def delay(plan: Plan, figures: Figures) -> None:
    rate = calls_per_cpu_second(plan, figures, set_ups.kamailio_veth, warm_up=0) // 2
    say(f"timing calls at {rate:,} a second")
    for _ in range(5):
        for name in "imsedge", "kamailio":
            for rank, value in zip(("p50", "p99"), delay_of(plan, rate, name == "imsedge")):
                figures.series.setdefault(f"{name}_delay_{rank}_us", []).append(value)
    figures.compare("delay_vs_kamailio", figures.series["kamailio_delay_p99_us"],
                    figures.series["imsedge_delay_p99_us"])


def make_room_for_a_whole_cpu(config: Json) -> None:
    """A node that takes turns holds a fraction of these transactions."""
    config["limits"] |= {"transactions": 2 * config["limits"]["transactions"],
                         "message_memory": 12_288}


def search(figures: Figures, name: str, set_up: SetUp, t1: int | None, cost: str,
           **options: Any) -> None:
    """The lab's closed loop shows the rate that one CPU's time allows, by its key `cost`. The lab
    does not spin, as that would take half its CPU from imsedge's control thread."""
    report = BUILD / f"{name}.html"
    say(f"searching for the highest rate of {name}; the report will be {report}")
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, t1, make_room_for_a_whole_cpu)
        set_up(contender)
        contender.start_load(rounds=2, scout=SCOUT, progress=True, report=report, rate=1,
                             search=10_000_000, **options)
        result = contender.result()
        causes = contender.node.causes() if name.startswith("imsedge") else {}
    allowed = round(1e6 / result["rounds"][0][cost])
    figures.searches[name] = result["search"] | {
        "causes": causes,
        "cpu_allows": allowed, "percent_of_that": round(100 * result["search"]["rate"] / allowed)}


def sustain_calls(plan: Plan, figures: Figures, set_up: SetUp, lifetime: int) -> None:
    """The closed loop, and the last trial, each outlast the proxy's finished transactions."""
    seconds = lifetime * 11 // 10 + 1
    search(figures, f"{set_up.__name__}_calls", set_up, plan.t1, COST, phones=plan.phones,
           prime=seconds, seconds=seconds)


def sustain_registrations(plan: Plan, figures: Figures, name: str) -> None:
    """Every attempt needs a phone of its own, so the timers are short."""
    set_up = registrations.SET_UPS[name]
    search(figures, f"{set_up.__name__}_registrations", set_up, registrations.T1,
           registrations.COST, scenario="register", registered=0, phones=plan.many_phones,
           prime=8, seconds=8)


def sustained(plan: Plan, figures: Figures) -> None:
    at_kamailio = 15 if plan.t1 is None else 6  # it keeps a finished transaction for only 5 s
    lifetimes: dict[SetUp, int] = {
        set_ups.imsedge_volte: plan.lifetime(), set_ups.kamailio_veth_volte: at_kamailio,
        set_ups.imsedge_memif_esp: plan.lifetime(), set_ups.kamailio_veth: at_kamailio,
        set_ups.imsedge_memif_border: plan.lifetime(usual_t1=500)}
    for set_up, lifetime in lifetimes.items():
        try:
            sustain_calls(plan, figures, set_up, lifetime)
        except BREAKDOWNS as error:
            figures.note_failure(f"sustained {set_up.__name__}", error)
    for name in registrations.AKA, registrations.KAMAILIO:
        try:
            sustain_registrations(plan, figures, name)
        except BREAKDOWNS as error:
            figures.note_failure(f"sustained {name}", error)
