"""Rx across a takeover, at a PCRF that takes one connection for each identity."""

import os
import signal

import pytest

from harness.node import Node
from pair import Pair
from redis_servers import Redis
from rig import eventually
from sessions import Call


def start(qos, **rx):
    server, pair = qos.server("rx"), Pair(qos.rig)
    Redis(qos.rig)
    phone = pair.start(pcscf={"qos": qos.settings(rx=rx)})
    qos.await_states("up")
    return server, pair, phone


def state_of(standby):
    return standby.ask("qos")["servers"][0]["state"]


@pytest.mark.parametrize("has_stood_by", [True, False])
def test_successor_of_a_hung_node_has_rx_at_once_and_the_node_s_identity_later(qos, has_stood_by):
    server, pair, phone = start(qos)
    inherited = Call(phone).connect()
    session = server.expect("create").session
    qos.rig.reaches(store_unsaved=0)
    if has_stood_by:
        pair.stand_by()
        eventually(lambda: state_of(pair.standby) == "up")
    qos.rig.node.process.send_signal(signal.SIGSTOP)
    os.waitpid(qos.rig.node.process.pid, os.WUNTRACED)
    if not has_stood_by:
        pair.stand_by(word="ready")
    hung = pair.await_takeover()

    qos.await_states("up")
    fresh = Call(phone).connect()
    created = server.expect("create")
    assert created.raw["avps"].text("Origin-Host") == "pcscf.ims.example.org"
    inherited.hang_up()
    assert server.expect("end").session == session

    hung.process.kill()
    hung.process.wait()
    eventually(lambda: qos.rig.node.log.read_text().count(f"info: the rx server {server.address}"
                                                          ":3868 is up") == 2)
    assert server.abort(created.session)
    fresh.is_released()
    server.expect("end")
    qos.is_clean()

    returned = Node(qos.rig.edge, qos.rig.directory, qos.rig.config, "standby:")
    eventually(lambda: state_of(returned) == "up")


def test_standby_that_the_pcrf_does_not_know_says_so_and_takes_over_as_the_node(qos):
    server, pair, phone = start(qos, standby_origin_host="stranger.ims.example.org")
    standby = pair.stand_by()
    eventually(lambda: "as stranger.ims" in str(standby.ask("status").get("warnings")))
    qos.rig.kill()
    pair.await_takeover()
    qos.await_states("up")
    Call(phone).connect().hang_up()
    server.expect("create"), server.expect("end")
