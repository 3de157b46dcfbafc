"""Puts each kind of traffic through an instrumented build, for the compiler's profile.

The result must not depend on the machine's speed. So only the lessons in overload let the node shed
work, and a lesson that fails is given again with slower timers. One that fails with the slowest, or
whose node does not stop cleanly, fails the build.
"""

import contextlib
import functools
import signal
import sys
from collections.abc import Callable, Iterator

from harness.node import Json, Node, say
from cases import contender as set_ups
from cases.contender import Contender, SetUp, be_patient
from trials.stand import Stand

Lesson = Callable[[int], None]  # given the factor on its timers

SLOWNESSES = 1, 4, 16, 64
PHONES = 2_000
CALLS: list[SetUp] = [set_ups.imsedge_volte, set_ups.imsedge_volte_default_transport,
                      set_ups.imsedge_volte_n5, set_ups.imsedge_volte_anchored,
                      set_ups.imsedge_memif_esp, set_ups.imsedge_memif_esp_tcp,
                      set_ups.imsedge_memif_esp_rx, set_ups.imsedge_memif_border,
                      set_ups.imsedge_veth]
REGISTRATIONS: list[SetUp] = [set_ups.imsedge_memif_esp, set_ups.imsedge_memif_digest,
                              set_ups.imsedge_memif_bare_digest]


@contextlib.contextmanager
def stopping(node: Node) -> Iterator[None]:
    """It writes its profile as it exits."""
    try:
        yield
    except RuntimeError:
        check_exit(node)
        raise
    check_exit(node)


def check_exit(node: Node) -> None:
    if status := node.stop():
        sys.exit(f"the node has ended with status {status}:\n{node.log.read_text()}")


def lab_timers(slowness: int) -> Json:
    t1 = max(500, 50 * slowness)
    return {"t1": t1, "core_t1": t1}


def calls(set_up: SetUp, slowness: int) -> None:
    """For longer than a finished transaction stays, so that their expiry is trained too."""
    t1 = 20 * slowness
    turns = 64 * t1 // 1000 + 1
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, t1, be_patient)
        set_up(contender)
        with stopping(contender.node):
            contender.start_turns(phones=PHONES, seconds=1, rounds=turns, **lab_timers(slowness))
            for _ in range(turns):
                contender.take_turn()
            if not any(turn["calls"] for turn in contender.end_turns(0)):
                raise RuntimeError("no call was completed")


def registrations(set_up: SetUp, slowness: int) -> None:
    with contextlib.ExitStack() as cleanup:
        contender = Contender(cleanup, 20 * slowness, be_patient)
        set_up(contender)
        with stopping(contender.node):
            contender.start_load(scenario="register", phones=10 * PHONES, **lab_timers(slowness))
            contender.result()


def mix(slowness: int) -> None:
    """Calls both ways, with preconditions and without, messages and registrations."""
    with Stand(pinned=False) as stand:
        be_patient(stand.config)
        with stopping(stand.start_node()):
            load = stand.start_load(phones=3_000, registered=PHONES, rate=4_000 // slowness,
                                    scenario="mix", hold=100, warmup=0, seconds=2 * slowness,
                                    sweep=True, leave=True, **lab_timers(slowness)).result()
            if load["faults"] or not load["calls"]:
                raise RuntimeError(load["first_fault"] or "no call was completed")


def overload(at_border: bool, slowness: int) -> None:
    """The calls heap up while the node is stopped, so that a fast machine sheds them too. The
    phones first register, so few at a time that no backlog builds up."""
    with Stand() as stand:
        if at_border:
            stand.become_border()
        stand.config |= {"overload": {"patience": "0ms"}, "store": {"timeout": "30s"}}
        with stopping(node := stand.start_node()):
            load = stand.start_load(
                phones=PHONES, concurrency=max(1, 32 // slowness), rate=30_000, queue=65_536,
                patience=1500 * slowness, warmup=0, seconds=1, rounds=2, progress=True,
                **lab_timers(slowness))
            load.await_line("round 1:")
            node.process.send_signal(signal.SIGSTOP)
            try:
                load.await_line("round 2:")
            finally:
                node.process.send_signal(signal.SIGCONT)
            load.result()


LESSONS: dict[str, Lesson] = {
    **{set_up.__name__: functools.partial(calls, set_up) for set_up in CALLS},
    **{f"registrations with {set_up.__name__}": functools.partial(registrations, set_up)
       for set_up in REGISTRATIONS},
    "mix": mix,
    "overload": functools.partial(overload, False),
    "overload at the border": functools.partial(overload, True)}


def teach(name: str, lesson: Lesson) -> None:
    for slowness in SLOWNESSES:
        say(f"{name}, with its timers times {slowness}")
        try:
            lesson(slowness)
            return
        except RuntimeError as failure:
            say(str(failure))
    sys.exit(f"the training has failed, however slow its timers: {name}")


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for name, lesson in LESSONS.items():
            teach(name, lesson)
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
