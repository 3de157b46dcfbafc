"""CPU time per call and per registration. The proxies take turns, so that a change in the machine's
speed hits them all. Each pays for its idle polling meanwhile, so the cases are small."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harness.node import Json, say
from cases import contender as set_ups
from cases.contender import Contender
from cases.figures import Figures

SetUp = Callable[[Contender], None]


@dataclass(frozen=True)
class Plan:
    phones: int
    many_phones: int
    t1: int | None  # milliseconds, or None for the default timers
    turns: int  # that are measured
    registrations: int  # in a turn

    def lifetime(self, usual_t1: int = 2000) -> int:
        """Of a finished transaction, in seconds. Until then fewer expire than are made."""
        return 64 * (self.t1 or usual_t1) // 1000


FULL = Plan(phones=100_000, many_phones=1_000_000, t1=None, turns=15, registrations=20_000)
QUICK = Plan(phones=10_000, many_phones=100_000, t1=80, turns=5, registrations=10_000)


def call_in_turns(plan: Plan, entries: Sequence[tuple[SetUp, int]],
                  lifetime: int) -> list[list[Json]]:
    """An entry has a number of phones. Returns the measured turns of each."""
    unmeasured = lifetime // len(entries) + 1
    turns = unmeasured + plan.turns
    with contextlib.ExitStack() as cleanup:
        contenders = [Contender(cleanup, plan.t1) for _ in entries]
        for contender, (set_up, phones) in zip(contenders, entries):
            say(f"starting {set_up.__name__} for {phones:,} phones")
            set_up(contender)
            contender.start_turns(phones=phones, seconds=1, rounds=turns)
        say(f"calling for {turns * len(contenders)} s")
        for contender in contenders * turns:
            contender.take_turn()
        results = [contender.end_turns(unmeasured) for contender in contenders]
    return results


def column(turns: list[Json], key: str = "cpu_us_per_call") -> list[float]:
    return [turn[key] for turn in turns]


def run_calls(plan: Plan, figures: Figures, lifetime: int, *proxies: SetUp) -> list[list[Json]]:
    results = call_in_turns(plan, [(set_up, plan.phones) for set_up in proxies], lifetime)
    for set_up, turns in zip(proxies, results):
        figures.series.setdefault(f"{set_up.__name__}_us_per_call", column(turns))
    return results


def calls(plan: Plan, figures: Figures) -> None:
    esp, kamailio, veth = run_calls(plan, figures, plan.lifetime(), set_ups.imsedge_memif_esp,
                                    set_ups.kamailio_veth, set_ups.imsedge_veth)
    figures.series["control_us_per_call"] = column(esp, "control_us_per_call")
    figures.compare("calls_per_core_vs_kamailio", column(kamailio), column(esp))
    figures.compare("same_wire_vs_kamailio", column(kamailio), column(veth))


def options(plan: Plan, figures: Figures) -> None:
    tcp, esp, rx, kamailio = run_calls(
        plan, figures, plan.lifetime(), set_ups.imsedge_memif_esp_tcp, set_ups.imsedge_memif_esp,
        set_ups.imsedge_memif_esp_rx, set_ups.kamailio_veth)
    control = figures.series["rx_control_us_per_call"] = column(rx, "control_us_per_call")
    figures.compare("tcp_cost_vs_udp", column(tcp), column(esp))
    figures.compare("rx_cost_vs_none", column(rx), column(esp))
    figures.compare("rx_control_vs_kamailio", column(kamailio), control)


def border(plan: Plan, figures: Figures) -> None:
    ours, kamailio = run_calls(plan, figures, plan.lifetime(usual_t1=500),
                               set_ups.imsedge_memif_border, set_ups.kamailio_veth_topoh)
    figures.compare("border_vs_kamailio", column(kamailio), column(ours))


def scale(plan: Plan, figures: Figures) -> None:
    many, few = call_in_turns(plan, [(set_ups.imsedge_memif_esp, plan.many_phones),
                                     (set_ups.imsedge_memif_esp, 1000)], plan.lifetime())
    figures.series["many_phones_us_per_call"] = column(many)
    figures.series["few_phones_us_per_call"] = column(few)
    figures.compare("many_phones_cost_vs_few", column(many), column(few))


def registrations(plan: Plan, figures: Figures) -> None:
    """With the default timers the lab would run out of phones before a transaction expired. With
    these, each turn pays for as many as it makes, and adds to the memory only what stays."""
    t1, unmeasured = 80, 3
    turns = unmeasured + plan.turns
    with contextlib.ExitStack() as cleanup:
        say(f"registering {turns * plan.registrations:,} phones with each")
        ours, kamailio = Contender(cleanup, t1), Contender(cleanup, None)
        set_ups.imsedge_on_one_cpu(ours)
        set_ups.kamailio_veth_digest(kamailio)
        for contender, concurrency in (ours, 256), (kamailio, 32):
            contender.start_turns(scenario="register", phones=turns * plan.registrations,
                                  rounds=turns, concurrency=concurrency)
        sizes = []
        for _ in range(turns):
            ours.take_turn()
            kamailio.take_turn()
            sizes.append(ours.private_memory())
        aka, digest = ours.end_turns(unmeasured), kamailio.end_turns(unmeasured)
        stored = (ours.directory / "state/store.mdb").stat().st_size
    cost = "cpu_us_per_registration"
    figures.series |= {
        "imsedge_aka_us_per_registration": column(aka, cost),
        "control_us_per_registration": column(aka, "control_us_per_registration"),
        "kamailio_digest_us_per_registration": column(digest, cost),
        "memory_bytes_per_phone": [(after - before) / plan.registrations for before, after
                                   in zip(sizes[unmeasured - 1:], sizes[unmeasured:])],
        "stored_bytes_per_phone": [stored / turns / plan.registrations] * 2}
    figures.compare("registrations_vs_kamailio", column(digest, cost), column(aka, cost))
