"""The training of the packaged build bears a starved machine, and not a broken node."""

import signal
import time

import pytest

import train
from harness.node import memif_config
from cases.contender import Contender, imsedge_memif_esp


def test_load_that_is_starved_beyond_the_timers_is_completed_all_the_same(monkeypatch):
    take_turn, starved, finished = Contender.take_turn, [], []

    def starve_and_take_turn(contender):
        if not starved:
            starved.append(contender)
            contender.load.send_signal(signal.SIGUSR1)
            time.sleep(0.3)
            contender.load.send_signal(signal.SIGSTOP)
            time.sleep(2)
            contender.load.send_signal(signal.SIGCONT)
            contender.expect("waiting")
        else:
            take_turn(contender)

    def lesson(slowness):
        train.calls(imsedge_memif_esp, slowness)
        finished.append(slowness)

    monkeypatch.setattr(Contender, "take_turn", starve_and_take_turn)
    train.teach("calls", lesson)
    assert starved and len(finished) == 1


def test_node_that_serves_nobody_fails_the_build(monkeypatch):
    def set_up(contender):
        contender.start_on_memif(memif_config(contender.directory, "digest"))

    monkeypatch.setattr(train, "SLOWNESSES", (1, 2))
    with pytest.raises(SystemExit, match="however slow"):
        train.teach("calls", lambda slowness: train.calls(set_up, slowness))


def test_node_that_dies_gets_no_second_try():
    def set_up(contender):
        imsedge_memif_esp(contender)
        contender.start_turns = lambda **options: die(contender.node)

    def die(node):
        node.process.kill()
        raise RuntimeError("the load failed")

    with pytest.raises(SystemExit, match="status -9"):
        train.teach("calls", lambda slowness: train.calls(set_up, slowness))
