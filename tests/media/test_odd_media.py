"""Anchoring takes real SDP, and never leaves a 200 without any."""

import re

import pytest

from border import Crossing
from gateways import place_of
from odd_sdp import AUDIO, odd_descriptions
from sessions import SDP_TYPE, Call, audio, sdp, video

SEALED = {"Content-Type": "application/pkcs7-mime"}


def ports(message):
    return [(kind, port != "0") for kind, port in re.findall(r"^m=(\w+) (\d+)",
                                                             message.body.decode(), re.M)]


def test_each_is_anchored_as_an_offer_and_as_an_answer(rig, gateways):
    gateway = gateways.start_pcscf()
    phone = rig.phone().register()
    for offer, answer in zip(odd_descriptions(phone.address), odd_descriptions(rig.core.address)):
        call = Call(phone, offer=offer)
        ok = call.respond(200, answer)
        for message, side in (call.invite, "core"), (ok, "access"):
            assert place_of(message)[0] == gateway.address(side), offer
            assert re.search(rb"m=audio [1-9]\d* RTP/AVP 8\b", message.body), offer
            assert message.body.count(b"m=") == offer.count(b"m="), offer
        call.request(phone, "ACK")
        call.hang_up()
    gateways.are_clean()


@pytest.mark.parametrize("offered, answered, wanted", [
    ([audio(4000), video(4002)], [audio(6000)], [("audio", True), ("video", False)]),
    ([video(4002), audio(4000)], [audio(6000)], [("video", False), ("audio", True)]),
    ([audio(4000)], [audio(6000), video(0)], [("audio", True)])])
def test_answer_is_given_the_streams_of_its_offer(rig, gateways, offered, answered, wanted):
    gateways.start_pcscf()
    phone = rig.phone().register()
    call = Call(phone, offer=sdp(phone.address, *offered))
    assert ports(call.respond(200, sdp(rig.core.address, *answered))) == wanted
    call.request(phone, "ACK")
    call.hang_up()


def test_200_that_cannot_be_anchored_at_the_border_refuses_each_stream(rig, border, gateways):
    _, core, peer = gateways.start_border(border)
    offer = sdp(core.address, [AUDIO], video(4002))
    cases = [(SEALED, b"x"), (SDP_TYPE, b"nonsense"), (SDP_TYPE, sdp("127.0.0.1", [AUDIO])),
             (SDP_TYPE, offer + b"a=x:y\r\n" * 2400)]
    for headers, body in cases:
        call = Crossing(core, peer, SDP_TYPE, offer).respond(200, headers, body=body)
        assert call.answer["Content-Type"] == "application/sdp"
        assert ports(call.answer) == [("audio", False), ("video", False)]
        for party in core, peer:
            party.send(party.expect("BYE").response(200))
    rig.counted("anchor_sdp_unusable", len(cases))


def test_200_to_a_phones_update_that_cannot_be_anchored_does_so_too(rig, gateways):
    gateways.start_pcscf()
    phone = rig.phone().register()
    call = Call(phone).connect()
    update = call.request(phone, "UPDATE", call.near)[1]
    rig.core.send(update.response(200, SEALED, body=b"x"))
    assert ports(phone.expect(200)) == [("audio", False)]
    call.is_released(488)
