"""Servers that are down, slow, restarted or behind relays."""

import json
import signal
import subprocess

import pytest

from agents import PATIENCE
from harness.node import LAB, Node, memif_arguments, memif_config
from pcrf import REALM, start_daemon
from policy_server import BUSY, HOLD, PHONE_UNKNOWN
from rig import UNPROBED, eventually
from sessions import FAR, Call, audio, sdp


def move(call, port):
    call.exchange(call.core, "UPDATE", sdp(FAR, audio(port)), call.near)


def test_second_server_takes_over_in_mid_load_and_no_session_is_left(qos, protocol):
    rig, first, second = qos.rig, qos.server(protocol), qos.server(protocol)
    config = memif_config(rig.directory) | {"sip": UNPROBED}
    config["pcscf"]["qos"] = qos.settings(signalling="optional", when_unavailable="reject")
    rig.node = Node(rig.edge, rig.directory, config)
    qos.await_states("up", "up")
    load = rig.edge.start([LAB, "load", *memif_arguments(rig.directory), "--phones", "100",
                           "--json", "--warmup", "0", "--seconds", "1", "--hold", "20",
                           "--stepped"], subprocess.PIPE)
    assert load.stdout.readline() == "waiting\n"
    eventually(lambda: len(first.sessions) == 100)
    first.will(*[{}] * 60, *[HOLD] * 20)
    load.send_signal(signal.SIGUSR1)
    eventually(lambda: not first.script)
    assert not second.created
    first.kill()
    assert load.stdout.readline() == "waiting\n"
    load.send_signal(signal.SIGUSR1)
    result = json.loads(load.communicate()[0])
    assert result["faults"] == 0 and second.created > 0
    assert first.created + second.created >= 100 + result["calls"]
    assert rig.counter("qos_repeats") >= 20

    rig.reaches(media_calls=0, qos_sessions=100)
    assert not second.sessions
    first.start()
    rig.reaches(qos_sessions=100, qos_orphans=0)
    assert set(rig.node.causes()) <= {"qos_session_abandoned"} and (
        protocol == "n5" or not rig.node.causes())


@pytest.mark.matrix
def test_call_moves_to_the_second_server_and_is_ended_at_both(qos, protocol):
    first, second = qos.server(protocol), qos.server(protocol)
    _, phone = qos.start()
    call = Call(phone).connect()
    first.expect("create")
    first.will(BUSY)
    move(call, 6100)
    first.expect("update")
    assert second.expect("create").components[1].flows[1][0].split()[5] == "6100"
    move(call, 6200)
    second.expect("update")
    assert qos.rig.counter("qos_failovers") == 1
    call.hang_up()
    first.expect("end"), second.expect("end")
    qos.is_clean()

    first.will(PHONE_UNKNOWN)
    Call(phone).connect().hang_up()
    first.expect("create"), second.expect("create"), second.expect("end")
    qos.is_clean()
    assert first.is_idle()

    first.will(BUSY), second.will(PHONE_UNKNOWN)
    Call(phone).connect().hang_up()
    qos.rig.counted("qos_server_error")
    first.expect("create")

    first.kill()
    qos.await_states("down", "up")
    second.will(PHONE_UNKNOWN)
    Call(phone).connect()
    first.start()
    first.expect("create")


@pytest.mark.matrix
def test_calls_go_on_without_a_server_and_get_their_bearers_later(qos, protocol):
    server, phone = qos.start(protocol)
    old = Call(phone).connect()
    server.expect("create")
    server.kill()
    qos.await_states("down")
    eventually(lambda: qos.report()[0]["problem"] == "Connection refused")
    new, brief = Call(phone).connect(), Call(phone).connect()
    brief.hang_up()
    qos.rig.counted("qos_unavailable", 2)

    server.start()
    session = server.expect("create").session
    if protocol == "rx":  # a PCF gives away the old one's name, which tells as much
        move(old, 6100)
        server.expect("update")
    assert server.expect("create").session != session
    qos.rig.counted("qos_session_forgotten")
    old.hang_up()
    server.expect("end")
    assert list(server.sessions) == [session]
    server.sessions.clear()
    move(new, 6100)
    server.expect("update"), server.expect("create")


def test_delete_of_a_name_that_a_restarted_pcf_gives_again_is_made_good(qos):
    server, phone = qos.start("n5")
    old = Call(phone).connect()
    server.expect("create")
    server.kill()
    qos.await_states("down")
    old.hang_up()
    Call(phone).connect()
    server.will(HOLD, HOLD)
    server.start()
    stale, new = sorted((server.requests.get(timeout=PATIENCE) for _ in range(2)),
                        key=lambda one: one.kind, reverse=True)
    assert (stale.kind, stale.session) == ("end", new.session)
    with server.lock:
        new.answer(), stale.answer()
    server.expect("update"), server.expect("create")
    assert list(server.sessions) == ["2"]


@pytest.mark.matrix
def test_reject_refuses_new_calls_alone(qos, protocol):
    server, phone = qos.start(protocol, when_unavailable="reject")
    answered, ringing = Call(phone).connect(), Call(phone)
    server.kill()
    qos.await_states("down")
    ringing.send(183, ringing.answer)
    ringing.is_refused(503, "qos_unavailable")
    move(answered, 6100)
    phone.send(phone.request())
    phone.expect(100)
    assert phone.expect(503).cause == "qos_unavailable"


@pytest.mark.matrix
def test_late_answer_holds_up_one_call_for_the_timeout_and_leaves_nothing(qos, protocol):
    server, phone = qos.start(protocol, timeout="300ms")
    server.will(*[HOLD] * 100)
    call = Call(phone).connect()
    call.hang_up()
    late = server.expect("create")
    assert qos.rig.node.causes().keys() & {"qos_timeout", "qos_unavailable"}
    eventually(lambda: qos.report()[0]["latest_failure"] == "no answer")
    server.script.clear()
    late.answer()
    eventually(lambda: "qos_stray_message" in qos.rig.node.causes() and not server.sessions)
    qos.is_clean()


def test_pcrf_that_hangs_is_left_and_taken_back(qos):
    first, second = qos.server("rx"), qos.server("rx")
    _, phone = qos.start(timeout="1s")
    first.process.send_signal(signal.SIGSTOP)
    call = Call(phone).connect()
    repeat = second.expect("create")
    assert repeat.raw["flags"] & 0x10
    assert qos.report()[0]["problem"] == "it does not answer"
    first.process.send_signal(signal.SIGCONT)
    assert first.expect("create").session == repeat.session
    qos.await_states("up", "up")
    call.hang_up()
    qos.is_clean()


def test_pcrf_that_restarts_in_order_is_answered_and_found_again(qos):
    server, phone = qos.start("rx")
    server.process.terminate()
    qos.rig.logged("is down: it is restarting")
    server.kill()
    server.start()
    qos.await_states("up")
    Call(phone).connect()
    qos.rig.check_exit()
    server.expect("create"), server.expect("end")
    assert "sent a DPR with cause: REBOOTING" in (server.directory / "pcrf2.log").read_text()


def test_session_stays_with_its_pcrf_through_either_relay(qos):
    rig, pcrf, relays = qos.rig, qos.server("rx"), {}
    for name in "dra1", "dra2":
        address = qos.address()
        relays[address] = start_daemon(
            rig.edge, rig.directory, name, address,
            f'ConnectPeer = "{pcrf.name}.{REALM}" {{ ConnectTo = "{pcrf.address}"; No_TLS; }};')
        eventually(lambda: "-> 'STATE_OPEN'" in (rig.directory / f"{name}.log").read_text())
    _, phone = qos.start(rx={"peers": list(relays), "destination_realm": REALM})
    call = Call(phone).connect()
    assert not pcrf.expect("create").raw["avps"].get("Destination-Host")
    next(iter(relays.values())).kill()
    qos.await_states("down", "up")
    move(call, 6100)
    call.hang_up()
    for kind in "update", "end":
        assert pcrf.expect(kind).raw["avps"].text("Destination-Host") == f"{pcrf.name}.{REALM}"
    qos.is_clean()


def test_n5_goes_through_either_scp(qos):
    first, second = (qos.server("n5", behind="http://pcf.example.org:80/root") for _ in range(2))
    _, phone = qos.start(n5={"through_scp": True, "dnn": "ims"})
    call = Call(phone).connect()
    assert first.expect("create").raw["data"]["dnn"] == "ims"
    second.sessions, second.phones = dict(first.sessions), dict(first.phones)
    first.kill()
    qos.await_states("down", "up")
    move(call, 6100)
    call.hang_up()
    second.expect("update"), second.expect("end")
    qos.is_clean()
