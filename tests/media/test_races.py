"""Offers that fail, overlap or cross a BYE leave the gateway as the parties have the session."""

import signal

import pytest

from gateways import CONTROL, GoBetween, Voice, converse, place_of
from rig import eventually
from sessions import RELIABLE, audio, sdp, typed
from talk import Talk

KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "k" * 40
ELSEWHERE = sdp("198.18.2.77", audio(9000))


@pytest.fixture
def phone(rig, gateways):
    gateways.start_pcscf()
    return rig.phone().register()


def answer(party, request, status, body=b""):
    party.send(request.response(status, typed(body), body=body))


def test_reinvite_that_fails_after_its_answer_is_undone(rig, phone):
    call = Talk(rig, phone).connect()
    sent, received = call.request(rig.core, "INVITE", ELSEWHERE)
    answer(phone, received, 183, call.sdp_of(phone))
    rig.core.expect(183)
    answer(phone, received, 580)
    rig.core.expect(580)
    rig.core.send(sent.hop_request("ACK"))
    eventually(lambda: rig.counter("gateway_requests") == 6)
    call.flows()


def test_refused_offer_does_not_choose_the_family_of_the_next(rig, phone):
    call = Talk(rig, phone).connect()
    call.exchange(rig.core, "UPDATE", sdp("2001:db8::77", audio(9000)), status=488)
    call.flows(*call.renegotiate(phone, "UPDATE"))


@pytest.mark.parametrize("status", [491, 500])
def test_reinvite_gets_its_answer_after_another_offer_was_refused(rig, phone, status):
    call = Talk(rig, phone).connect()
    moved = Voice(rig, rig.host("core", 4), 6100)
    _, received = call.request(rig.core, "INVITE", sdp(moved.address, audio(6100)))
    call.exchange(phone if status == 491 else rig.core, "UPDATE", ELSEWHERE, status=status)
    answer(phone, received, 200, call.sdp_of(phone))
    converse(call.voices[phone], received, moved, rig.core.expect(200))


def test_winner_takes_the_gateway_from_a_fork_whose_offer_is_open(rig, phone):
    call = Talk(rig, phone)
    call.respond(183, ELSEWHERE, RELIABLE, tag="loser")
    loser = call.dialogs
    early = call.respond(183, call.answer, RELIABLE, tag="winner")
    call.dialogs = loser
    call.request(rig.core, "UPDATE", ELSEWHERE)
    call.respond(200, tag="winner")
    call.flows(early)


def test_unreadable_answer_of_a_second_fork_leaves_the_first(rig, phone):
    call = Talk(rig, phone).connect()
    winner = call.dialogs
    second = call.respond(200, ELSEWHERE, {"Content-Encoding": "gzip"}, tag="second")
    assert b"\r\nm=audio 0 " in second.body and "Content-Encoding" not in second
    call.dialogs = winner
    call.flows(*call.renegotiate(phone, "UPDATE"))


def test_sdp_that_the_gateway_does_not_see_shows_no_address_or_key(rig, gateways, phone):
    call = Talk(rig, phone, False).connect()
    secret = call.sdp_of(phone, KEY)
    heard = [call.exchange(rig.core, "UPDATE", call.sdp_of(rig.core), secret, 488)[1]]
    ok = call.response
    _, bye = call.request(rig.core, "BYE")
    phone.send(call.dialogs[phone].request("UPDATE", typed(secret), secret))
    assert phone.expect(481).cause == "dialog_released"
    answer(phone, bye, 200)
    rig.core.expect(200)
    phone.send(ok)
    heard.append(rig.core.expect(200))
    for message in heard:
        assert place_of(message) == ("0.0.0.0", 0) and b"inline" not in message.body
    gateways.are_clean()


def test_offer_that_comes_after_the_bye_keeps_no_ports(rig, gateways, phone):
    call = Talk(rig, phone).connect()
    call.hang_up()
    gateways.are_clean()
    call.exchange(rig.core, "UPDATE", call.sdp_of(rig.core), status=481)
    gateways.are_clean()


@pytest.mark.parametrize("has_crashed", [False, True])
def test_offer_that_we_refuse_leaves_the_media(rig, gateways, has_crashed):
    lies = []
    liar = GoBetween(rig, gateways.add(), lambda command, reply: (
        lies.pop() if lies and command["command"] == "offer" else reply))
    gateways.start_pcscf({"gateways": [liar.name]})
    phone = rig.phone().register()
    call = Talk(rig, phone).connect()
    if has_crashed:
        rig.crash()
    lies.append(b'{"result":"error"}')
    offer = call.sdp_of(rig.core) if has_crashed else ELSEWHERE
    rig.core.send(call.dialogs[rig.core].request("UPDATE", typed(offer), offer))
    assert rig.core.expect(503).cause == "gateway_refused"
    eventually(lambda: rig.counter("gateway_requests") == (2 if has_crashed else 5))
    call.flows()
    call.flows(*call.renegotiate(phone, "UPDATE"))
    assert place_of(call.renegotiate(phone, "UPDATE")[0]) == place_of(call.ok)


def test_call_goes_back_to_its_gateway_if_the_offer_that_moved_it_is_refused(rig, gateways):
    slow, spare = gateways.add(), gateways.add()
    gateways.start_pcscf({"timeout": "2s"})
    phone = rig.phone().register()
    call = Talk(rig, phone).connect()
    slow.process.send_signal(signal.SIGSTOP)
    _, received = call.request(rig.core, "UPDATE", call.sdp_of(rig.core))
    assert place_of(received)[0] == spare.address("access")
    slow.process.send_signal(signal.SIGCONT)
    gateways.await_states("up", "up")
    answer(phone, received, 488)
    rig.core.expect(488)
    eventually(lambda: not spare.calls())
    call.flows()
    call.hang_up()
    gateways.are_clean()


def test_no_sdp_reaches_the_control_port_or_takes_the_gateway_down(rig, gateways, phone):
    port = gateways.all[0].port
    for offer in (sdp(CONTROL, [f"m=image {port} udptl t38"]), sdp(CONTROL, audio(port - 1)),
                  sdp(phone.address, audio(4000, f"a=rtcp:{port} IN IP4 {CONTROL}")),
                  sdp(phone.address, audio(4000, f"a=candidate:1 1 UDP 1 {CONTROL} {port} typ x")),
                  sdp(phone.address, audio(4000)).replace(b"m=audio", b"m=aud\xc3o")):
        phone.send(phone.request("INVITE", typed(offer), offer))
        phone.expect(100)
        assert phone.expect(488).cause == "anchor_sdp_unusable"
    assert rig.counter("gateway_requests") == 0
    Talk(rig, phone, port=port).connect().flows()
