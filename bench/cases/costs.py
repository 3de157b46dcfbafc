"""CPU time per call. Each proxy pays for its idle polling while the others have their turns, so
few share a rotation."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from harness.node import Json, say
from cases import contender as set_ups
from cases import floor
from cases.contender import Contender, SetUp
from cases.figures import Figures, middle
from cases.plan import Plan
from cases.rotation import Member, Rotation, column

COST, CONTROL = "cpu_us_per_call", "control_us_per_call"

Results = dict[str, list[Json]]  # the measured turns, by an entry's name


@dataclass(frozen=True)
class Entry:
    name: str
    set_up: SetUp | None  # None for the floor
    phones: int = 0  # if they are not the plan's


def entry(set_up: SetUp) -> Entry:
    return Entry(set_up.__name__, set_up)


@dataclass(frozen=True)
class Case:
    """A ratio is of two entries' costs. A further figure is another key of an entry's turns."""

    ratios: dict[str, tuple[Entry, Entry]]
    further_figures: dict[str, tuple[Entry, str]] = field(default_factory=dict)

    def entries(self) -> list[Entry]:
        return [one for pair in self.ratios.values() for one in pair]


ESP = entry(set_ups.imsedge_memif_esp)
RX = entry(set_ups.imsedge_memif_esp_rx)
VOLTE = entry(set_ups.imsedge_volte)
N5 = entry(set_ups.imsedge_volte_n5)
ANCHORED = entry(set_ups.imsedge_volte_anchored)
KAMAILIO = entry(set_ups.kamailio_veth)
FLOOR = Entry("floor", None)
KERNEL_DEVICES = {"af_packet": entry(set_ups.imsedge_veth),
                  "af_xdp": entry(set_ups.imsedge_veth_xdp)}


def start(plan: Plan, turns: int, one: Entry, cleanup: contextlib.ExitStack) -> Member:
    if one.set_up is None:
        return floor.Floor(cleanup)
    contender = Contender(cleanup, plan.t1)
    one.set_up(contender)
    contender.start_turns(phones=one.phones or plan.phones, seconds=1, rounds=turns)
    return contender


def call_in_turns(plan: Plan, figures: Figures, entries: Sequence[Entry], warm_up: int) -> Results:
    """They share one warm-up of that many seconds."""
    unmeasured = warm_up // len(entries) + 1
    turns = unmeasured + plan.turns
    with contextlib.closing(Rotation(figures)) as rotation:
        for one in entries:
            rotation.add(one.name, functools.partial(start, plan, turns, one))
        say(f"calling for {turns * len(entries)} s")
        for _ in range(turns):
            rotation.go_round(least_seconds=len(entries))
        return rotation.end(unmeasured)


def measure(plan: Plan, figures: Figures, warm_up: int, *cases: Case) -> Results:
    """In one rotation. A figure that an earlier rotation has given stays."""
    entries = list(dict.fromkeys(one for case in cases for one in case.entries()))
    results = call_in_turns(plan, figures, entries, warm_up)
    for name, turns in results.items():
        figures.series.setdefault(f"{name}_us_per_call", column(turns, COST))
    for case in cases:
        for name, (one, key) in case.further_figures.items():
            if one.name in results:
                figures.series.setdefault(name, column(results[one.name], key))
        for name, (first, second) in case.ratios.items():
            if first.name in results and second.name in results:
                figures.compare(name, column(results[first.name], COST),
                                column(results[second.name], COST))
    return results


def volte_case(_: Plan) -> Case:
    return Case({"volte_call_vs_kamailio": (entry(set_ups.kamailio_veth_volte), VOLTE)},
                {"volte_control_us_per_call": (VOLTE, CONTROL)})


def scale_case(plan: Plan) -> Case:
    return Case({"many_phones_cost_vs_few": (Entry("many_phones", ESP.set_up, plan.many_phones),
                                             Entry("few_phones", ESP.set_up, 1000))})


def volte(plan: Plan, figures: Figures) -> None:
    measure(plan, figures, plan.lifetime(), volte_case(plan))


def scale(plan: Plan, figures: Figures) -> None:
    measure(plan, figures, plan.lifetime(), scale_case(plan))


def volte_and_scale(plan: Plan, figures: Figures) -> None:
    measure(plan, figures, plan.lifetime(), volte_case(plan), scale_case(plan))


def calls(plan: Plan, figures: Figures) -> None:
    ratios = {"calls_per_core_vs_kamailio": (KAMAILIO, ESP)}
    if floor.can_be_measured():
        ratios["call_cost_vs_floor"] = ESP, FLOOR
    for device, one in KERNEL_DEVICES.items():
        if device != "af_xdp" or set_ups.may_use_xdp():
            ratios[f"{device}_vs_kamailio"] = KAMAILIO, one
    measure(plan, figures, plan.lifetime(), Case(ratios, {
        "control_us_per_call": (ESP, CONTROL),
        "floor_device_us_per_call": (FLOOR, "device_us_per_call"),
        "floor_esp_us_per_call": (FLOOR, "esp_us_per_call")}))
    by_device = {device: figures.ratios[name] for device in KERNEL_DEVICES
                 if (name := f"{device}_vs_kamailio") in figures.ratios}
    if by_device:
        figures.same_wire_device = max(by_device, key=lambda device: middle(by_device[device]))
        figures.ratios["same_wire_vs_kamailio"] = by_device[figures.same_wire_device]


def border(plan: Plan, figures: Figures) -> None:
    measure(plan, figures, plan.lifetime(usual_t1=500), Case({"border_vs_kamailio": (
        entry(set_ups.kamailio_veth_topoh), entry(set_ups.imsedge_memif_border))}))


def options(plan: Plan, figures: Figures) -> None:
    """These are many, so each has half the turns."""
    case = Case({
        "large_requests_tcp_cost_vs_udp": (entry(set_ups.imsedge_volte_default_transport), VOLTE),
        "n5_cost_vs_rx": (N5, VOLTE),
        "anchored_cost_vs_direct": (ANCHORED, VOLTE),
        "call_in_cost_vs_out": (entry(set_ups.imsedge_call_in), ESP),
        "tcp_cost_vs_udp": (entry(set_ups.imsedge_memif_esp_tcp), ESP),
        "rx_cost_vs_none": (RX, ESP),
        "rx_call_vs_kamailio": (KAMAILIO, RX),
    }, {"rx_control_us_per_call": (RX, CONTROL), "n5_control_us_per_call": (N5, CONTROL),
        "anchored_control_us_per_call": (ANCHORED, CONTROL)})
    results = measure(replace(plan, turns=plan.turns // 2 + 1), figures, plan.lifetime(), case)
    if KAMAILIO.name in results and RX.name in results:
        figures.compare("rx_control_vs_kamailio", column(results[KAMAILIO.name], COST),
                        column(results[RX.name], CONTROL))
