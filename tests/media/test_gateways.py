"""The pool: gateways that are dead, slow, full, or answer nonsense."""

import json
import signal
import subprocess

import pytest

from gateways import GoBetween, place_of
from rig import eventually
from sessions import audio, sdp, typed
from talk import Talk

pytestmark = pytest.mark.matrix


def with_sdp(change):
    return lambda reply: json.dumps({"result": "ok",
                                     "sdp": change(json.loads(reply)["sdp"])}).encode()


NONSENSE = {
    "no JSON": (lambda reply: b"d6:result2:oke", "gateway_bad_answer"),
    "cut": (lambda reply: reply[:40], "gateway_bad_answer"),
    "no object": (lambda reply: b"[" * 3000, "gateway_bad_answer"),
    "no SDP": (lambda reply: b'{"result":"ok","sdp":7}', "gateway_bad_answer"),
    "no stream": (with_sdp(lambda text: text.split("m=")[0]), "gateway_bad_answer"),
    "two streams": (with_sdp(lambda text: text + "m=audio 2 RTP/AVP 8\r\n"), "gateway_bad_answer"),
    "no address": (with_sdp(lambda text: text.replace("198.18.", "x")), "gateway_bad_answer"),
    "refusal": (lambda reply: b'{"result":"error","error-reason":"\\u001b[2Jfull"}',
                "gateway_refused"),
    "silence": (lambda reply: None, "gateway_timeout"),
}


def refused_call(phone):
    offer = sdp(phone.address, audio(4000))
    phone.send(phone.request("INVITE", typed(offer), offer))
    phone.expect(100)
    return phone.expect(503).cause


@pytest.mark.parametrize("kind", NONSENSE)
def test_bad_gateway_leads_to_the_next_or_to_503(rig, gateways, kind):
    twist, cause = NONSENSE[kind]
    bad = GoBetween(rig, gateways.add(), lambda command, reply: (
        twist(reply) if command["command"] == "offer" else reply))
    good = gateways.add()
    gateways.start_pcscf({"gateways": [bad.name], "timeout": "1s" if kind == "silence" else "10s"})
    phone = rig.phone().register()
    assert refused_call(phone) == cause
    assert rig.why(phone.number, cause) and "\x1b" not in rig.node.ctl("gateways")
    gateways.are_clean()
    rig.reload(media={"gateways": [bad.name, good.name]})
    gateways.await_states("up", "up")
    call = Talk(rig, phone).connect()
    assert place_of(call.ok)[0] == good.address("access")
    assert rig.counter("gateway_failovers") == 1
    call.flows()
    call.hang_up()
    gateways.are_clean()


def test_lost_answer_is_asked_for_again_and_allocates_once(rig, gateways):
    lossy = GoBetween(rig, gateways.add(), lambda command, reply: (
        reply if command["command"] != "offer" or lossy.commands.count(command) > 1 else None))
    gateway = gateways.start_pcscf({"gateways": [lossy.name], "timeout": "2s"})
    call = Talk(rig, rig.phone().register()).connect()
    call.flows()
    assert len(gateway.calls()) == 1 and rig.counter("gateway_requests") == 2


def test_answers_that_come_twice_are_counted_and_harm_no_call(rig, gateways):
    echoing = GoBetween(rig, gateways.add(), lambda command, reply: reply, copies=2)
    gateways.start_pcscf({"gateways": [echoing.name]})
    call = Talk(rig, rig.phone().register()).connect()
    call.flows()
    call.hang_up()
    gateways.are_clean()
    assert rig.node.causes()["gateway_stray_answer"] >= 2


def test_refused_deletion_is_counted_and_not_asked_for_again(rig, gateways):
    stubborn = GoBetween(rig, gateways.add(), lambda command, reply: (
        b'{"result":"error","error-reason":"busy"}' if command["command"] == "delete" else reply))
    gateways.start_pcscf({"gateways": [stubborn.name]})
    Talk(rig, rig.phone().register()).connect().hang_up()
    gateways.are_clean()
    assert rig.node.causes()["gateway_ports_abandoned"] == 1


def test_seventeenth_message_that_waits_for_the_gateway_gets_503(rig, gateways):
    gateway = gateways.start_pcscf({"timeout": "10s"})
    phone = rig.phone().register()
    call = Talk(rig, phone).connect()
    gateway.process.send_signal(signal.SIGSTOP)
    offer = call.sdp_of(phone)
    waiting = [call.dialogs[phone].request("UPDATE", typed(offer), offer)]
    waiting += [call.dialogs[phone].request("INFO") for _ in range(15)]
    for request in *waiting, call.dialogs[phone].request("INFO"):
        phone.send(request)
    assert phone.expect(503).cause == "call_backlog_full"
    gateway.process.send_signal(signal.SIGCONT)
    for request in waiting:
        assert rig.core.expect(request.method)["CSeq"] == request["CSeq"]


def test_call_beyond_the_table_gets_503_until_another_ends(rig, gateways):
    gateways.start_pcscf(top={"limits": {"dialogs": 16}})
    phone = rig.phone().register()
    calls = [Talk(rig, phone, port=4000 + 2 * n) for n in range(16)]
    offer = sdp(phone.address, audio(4100))
    phone.refused(phone.request("INVITE", typed(offer), offer), 503, "dialogs_full")
    calls[0].connect().hang_up()
    rig.reaches(anchored_calls=15)
    Talk(rig, phone, port=4100).connect().flows()


def test_gateway_that_was_only_slow_frees_what_it_did_too_late(rig, gateways):
    slow, good = gateways.add(), gateways.add()
    gateways.start_pcscf({"timeout": "1s"})
    rig.reload(media={"health_interval": "3s"})
    phone = rig.phone().register()
    slow.process.send_signal(signal.SIGSTOP)
    call = Talk(rig, phone).connect()
    assert place_of(call.ok)[0] == good.address("access")
    gateways.await_states("down", "up")
    slow.process.send_signal(signal.SIGCONT)
    call.hang_up()
    gateways.are_clean()


def test_dead_gateway_is_passed_over_and_its_call_moves_with_the_next_offer(rig, gateways):
    first, second = gateways.add(), gateways.add()
    gateways.start_pcscf(pcscf={"emergency": {"next_hops": ["sip:198.18.2.2"]}})
    phone = rig.phone().register()
    call = Talk(rig, phone).connect()
    first.kill()
    gateways.await_states("down", "up")
    rig.logged(f"the media gateway {first.name} is down")
    to_caller, to_callee = call.renegotiate(phone)
    assert place_of(to_caller)[0] == second.address("access")
    assert b"o=- 1 2 " in to_caller.body and b"o=- 1 2 " in to_callee.body
    call.flows(to_caller, to_callee)
    call.hang_up()
    rig.reaches(anchored_calls=0, anchors_ending=1)

    second.kill()
    gateways.await_states("down", "down")
    assert refused_call(phone) == "gateway_unavailable"
    urgent = Talk(rig, phone, port=4002, uri="urn:service:sos").connect()
    assert (urgent.invite.body, urgent.ok.body) == (urgent.sent.body, urgent.answer)
    urgent.hang_up()
    first.start()
    gateways.are_clean()


def test_call_that_a_restarted_gateway_has_lost_is_released(rig, gateways):
    gateway = gateways.start_pcscf({"silence_timeout": "3s"})
    call = Talk(rig, rig.phone().register()).connect()
    gateway.kill()
    gateway.start()
    call.is_released()
    gateways.are_clean()


def test_calls_are_spread_and_a_full_gateway_passes_them_on(rig, gateways):
    small, large = gateways.add("--max-sessions=2"), gateways.add()
    gateways.start_pcscf()
    phone = rig.phone().register()
    calls = [Talk(rig, phone, port=4000 + 2 * n).connect() for n in range(6)]
    eventually(lambda: [one["calls"] for one in gateways.report()] == [2, 4], gateways.report)
    rig.reload(media={"gateways": [small.name]})
    assert [one["retired"] for one in gateways.report()] == [False, True]
    calls[1].flows(*calls[1].renegotiate(phone))
    assert len(large.calls()) == 4
    for call in calls:
        call.hang_up()
    gateways.are_clean()
    gateways.await_states("up")


@pytest.mark.parametrize("changes, words", [
    ({"media": None}, "anchoring needs media.gateways"),
    ({"media": {"gateways": ["rtp.example.org"]}}, "is not an IP address"),
    ({"pcscf": {"media": {"core": None}}}, "for both 'access' and 'core'"),
    ({"pcscf": {"media": {"anchor": "never", "srtp": "agreed"}}}, "SRTP ends at the gateway")])
def test_mistaken_configuration_is_named(rig, gateways, changes, words):
    rig.start(media={"gateways": ["127.0.0.1"]}, pcscf={"media": {
        "anchor": "nat", "access": {"interface": "a"}, "core": {"interface": "c"}}})
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        rig.reload(**changes)
    assert words in refusal.value.stderr
