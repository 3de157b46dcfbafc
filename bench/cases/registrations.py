"""CPU time per registration, and the memory that a phone takes."""

import contextlib
import functools

from harness.node import confine_to_one_cpu, say
from cases import contender as set_ups
from cases.contender import Contender, SetUp
from cases.figures import Figures
from cases.plan import Plan
from cases.rotation import Rotation, column

# With the default timers the lab would run out of phones before a transaction expired. With this
# T1, each turn pays for as many as it makes, and adds to the memory only what stays.
T1 = 80
UNMEASURED = 3
COST = "cpu_us_per_registration"
AKA, DIGEST, KAMAILIO = "imsedge_aka", "imsedge_digest", "kamailio_digest"
SET_UPS: dict[str, SetUp] = {
    AKA: set_ups.imsedge_memif_esp, DIGEST: set_ups.imsedge_memif_bare_digest,
    KAMAILIO: set_ups.kamailio_veth_digest, "imsedge_stored_digest": set_ups.imsedge_memif_digest}


def start(plan: Plan, name: str, cleanup: contextlib.ExitStack) -> Contender:
    turns = UNMEASURED + plan.turns
    contender = Contender(cleanup, T1)
    SET_UPS[name](contender)
    if name != KAMAILIO:  # or its control thread would share the lab's, which could not keep up
        confine_to_one_cpu(contender.pids[0])
    contender.start_turns(scenario="register", phones=turns * plan.registrations, rounds=turns)
    return contender


def note_sizes(plan: Plan, figures: Figures, aka: Contender, memory: list[int]) -> None:
    """`memory` is the node's after each turn."""
    stored = (aka.directory / "state/store.mdb").stat().st_size
    figures.series["stored_bytes_per_phone"] = [stored / len(memory) / plan.registrations] * 2
    figures.series["memory_bytes_per_phone"] = [
        (after - before) / plan.registrations
        for before, after in zip(memory[UNMEASURED - 1:], memory[UNMEASURED:])]


def registrations(plan: Plan, figures: Figures) -> None:
    turns, memory = UNMEASURED + plan.turns, []
    with contextlib.closing(Rotation(figures)) as rotation:
        for name in SET_UPS:
            rotation.add(name, functools.partial(start, plan, name))
        say(f"registering {turns * plan.registrations:,} phones with each")
        for _ in range(turns):
            rotation.go_round()
            if isinstance(aka := rotation.members.get(AKA), Contender):
                memory.append(aka.private_memory())
        results = rotation.end(UNMEASURED)
        if isinstance(aka := rotation.members.get(AKA), Contender):
            note_sizes(plan, figures, aka, memory)
            figures.series["control_us_per_registration"] = column(
                results[AKA], "control_us_per_registration")
    for name, measured in results.items():
        figures.series[f"{name}_us_per_registration"] = column(measured, COST)
    for ratio, ours in ("registrations_vs_kamailio", AKA), (
            "digest_registrations_vs_kamailio", DIGEST):
        if ours in results and KAMAILIO in results:
            figures.compare(ratio, column(results[KAMAILIO], COST), column(results[ours], COST))
