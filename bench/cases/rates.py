"""Open loops: the delay at a given rate, and the highest rate at which nothing fails."""

import contextlib
from typing import Any

from harness.node import BUILD, say
from cases import contender as set_ups
from cases.contender import Contender
from cases.costs import Plan, SetUp, call_in_turns, column
from cases.figures import Figures, middle


def calls_per_cpu_second(plan: Plan, figures: Figures, set_up: SetUp) -> float:
    """From an earlier case, or else from a few seconds now."""
    costs = figures.series.get(f"{set_up.__name__}_us_per_call")
    brief = Plan(plan.phones, 0, plan.t1, turns=3, registrations=0)
    return 1e6 / middle(costs or column(call_in_turns(brief, [(set_up, plan.phones)], 0)[0]))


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
    rate = round(calls_per_cpu_second(plan, figures, set_ups.kamailio_veth) / 2)
    say(f"timing calls at {rate:,} a second")
    for _ in range(5):
        for name in "imsedge", "kamailio":
            for rank, value in zip(("p50", "p99"), delay_of(plan, rate, name == "imsedge")):
                figures.series.setdefault(f"{name}_delay_{rank}_us", []).append(value)
    figures.compare("delay_vs_kamailio", figures.series["kamailio_delay_p99_us"],
                    figures.series["imsedge_delay_p99_us"])


def search(figures: Figures, name: str, set_up: SetUp, t1: int | None, **options: Any) -> None:
    report = BUILD / f"{name}.html"
    say(f"searching for the highest rate of {name}; the report will be {report}")
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, t1)
        set_up(contender)
        contender.start_load(rounds=2, spin=True, progress=True, report=report, **options)
        figures.searches[name] = contender.result()["search"]


def sustained(plan: Plan, figures: Figures) -> None:
    """A trial outlasts the proxy's transactions: Kamailio keeps a finished one for 5 s."""
    for set_up, seconds in ((set_ups.imsedge_memif_esp, plan.lifetime() * 11 // 10 + 1),
                            (set_ups.kamailio_veth, 40 if plan.t1 is None else 7)):
        rate = round(calls_per_cpu_second(plan, figures, set_up))
        search(figures, f"{set_up.__name__}_calls", set_up, plan.t1, phones=plan.phones,
               rate=rate * 3 // 4, search=3 * rate, seconds=seconds)
    # Every attempt needs a phone of its own, so the timers are short.
    for set_up in set_ups.imsedge_memif_esp, set_ups.kamailio_veth_digest:
        search(figures, f"{set_up.__name__}_registrations", set_up, 80, scenario="register",
               registered=0, phones=plan.many_phones // 2, rate=8000, search=80_000, seconds=6)
