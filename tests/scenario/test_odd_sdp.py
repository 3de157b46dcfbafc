"""pcscf.sdp and a peer's screening take real SDP, and never leave a call without its answer."""

import pytest

from border import Crossing
from odd_sdp import AUDIO, odd_descriptions
from sessions import FAR, RELIABLE, SDP_TYPE, sdp

PLAIN = sdp(FAR, [AUDIO], ["m=text 4002 RTP/AVP 98"])
MIXED = {"Content-Type": "multipart/mixed;boundary=b"}
SCREENING = {"codecs": {"audio": ["PCMA"]}, "body": {"size": 900, "parts": 3}}
FORBIDDEN = [
    (SDP_TYPE, PLAIN + b"a=x:" + b"y" * 900 + b"\r\n"),
    (SDP_TYPE, sdp(FAR, ["m=audio x RTP/AVP 8"])),
    (SDP_TYPE, sdp(FAR, ["m=audio 4000 RTP/AVP 0"])),
    (SDP_TYPE | {"Content-Encoding": "gzip"}, b"\x1f\x8b"),
    ({"Content-Type": "multipart/mixed"}, b"--b\r\n\r\n" + PLAIN)]


def multipart(*parts):
    return b"".join(b"--b\r\nContent-Type: %s\r\n\r\n%s\r\n" % part for part in parts) + b"--b--"


def streams(message):
    assert message["Content-Type"] == "application/sdp" and "Content-Encoding" not in message
    assert int(message["Content-Length"]) == len(message.body)
    return [line.split()[:2] for line in message.body.decode().split("\r\n") if line[:2] == "m="]


def test_sdp_policy_passes_them_untouched(rig):
    policy = {"media": {"audio": {"codecs": ["PCMA"], "bandwidth": 80}}}
    phone = rig.start(pcscf={"sdp": policy}).phone().register()
    for body in odd_descriptions(FAR):
        assert phone.invite(SDP_TYPE, body)[1].body == body
    for headers in ({"Content-Type": ["application/sdp"] * 2},
                    SDP_TYPE | {"Content-Encoding": "UTF-8"}):
        phone.invite(headers, sdp(FAR, [AUDIO]))
    for lines, cause in [
            (["a=rtpmap:8 PCMA/8000", "a=rtpmap:8 G729/8000"], "sdp_codec_not_allowed"),
            (["a=rtpmap:8 G729"], "sdp_codec_not_allowed"),
            (["\0m=video 4002 RTP/AVP 31"], "sdp_media_not_allowed"),
            (["b=AS:81.0"], "sdp_bandwidth_exceeded"),
            (["b=AS:" + "9" * 30], "sdp_bandwidth_exceeded")]:
        phone.refused(phone.request("INVITE", SDP_TYPE, sdp(FAR, [AUDIO, *lines])), 488, cause)


def test_screening_keeps_the_audio_of_each_in_offer_and_answer(rig, border):
    core, peer = border.start(screening=SCREENING)
    for body in odd_descriptions(FAR):
        call = Crossing(peer, core, SDP_TYPE, body).connect(SDP_TYPE, body=body)
        for message in call.invite, call.answer:
            words = message.body.replace(b"\0", b"").split()
            assert words[words.index(b"m=audio"):][:4] == AUDIO.encode().split(), body
            assert int(message["Content-Length"]) == len(message.body)
    assert not {"codecs_screened", "sdp_screened"} & set(rig.node.causes())


def test_codecs_are_no_concern_of_a_message(border):
    core, peer = border.start(screening={"codecs": {"audio": ["PCMA"]}})
    for kind, body in ("application/pkcs7-mime", b"x"), ("text/plain", b"v=0\nm=audio x"):
        peer.send(peer.request(f"sip:a@{core.domain}", "MESSAGE", {"Content-Type": kind}, body))
        assert core.expect("MESSAGE").body == body


@pytest.mark.parametrize("others", [[b"y" * 900], [b"y"] * 4])
def test_answer_in_a_body_that_is_too_large_passes_alone(border, others):
    core, peer = border.start(screening=SCREENING)
    answer = PLAIN.replace(b"AVP 8", b"AVP 0 8")
    body = multipart((b"application/sdp", answer), *[(b"text/plain", one) for one in others])
    call = Crossing(core, peer, SDP_TYPE, PLAIN).connect(MIXED, body=body)
    assert streams(call.answer) and call.answer.body == PLAIN + b"\r\n"
    call.exchange(core, "BYE")


def is_released(call):
    for party in call.caller, call.callee:
        party.send(party.expect("BYE").response(200))


def test_forbidden_answer_in_a_200_refuses_each_stream_and_ends_the_call(rig, border):
    core, peer = border.start(screening=SCREENING)
    for headers, body in FORBIDDEN:
        call = Crossing(core, peer, SDP_TYPE, PLAIN).respond(200, headers, body=body)
        assert streams(call.answer) == [["m=audio", "0"], ["m=text", "0"]]
        is_released(call)
    rig.counted("sdp_screened", len(FORBIDDEN))
    assert {record["ended_by"] for record in border.records(len(FORBIDDEN))} == {"media_failed"}


def test_forbidden_answer_in_a_reliable_provisional_cancels_the_call(rig, border):
    core, peer = border.start(screening=SCREENING)
    for headers, body in FORBIDDEN:
        call = Crossing(core, peer, SDP_TYPE, PLAIN).respond(183, headers | RELIABLE, body=body)
        assert streams(call.answer) == [["m=audio", "0"], ["m=text", "0"]]
        peer.send(peer.expect("CANCEL").response(200))
        peer.send(call.invite.response(487))
        peer.expect("ACK")
        refusal = core.expect(488)
        assert refusal.cause == "sdp_screened"
        core.send(call.sent.hop_request("ACK", refusal["To"]))
    rig.counted("sdp_screened", len(FORBIDDEN))


@pytest.mark.parametrize("method", ["ACK", "UPDATE"])
def test_forbidden_answer_later_on_ends_the_call_too(rig, border, method):
    core, peer = border.start(screening=SCREENING)
    call = Crossing(peer, core).respond(200, SDP_TYPE, body=PLAIN)
    ack = call.within(peer, "ACK", SDP_TYPE)
    ack.body = FORBIDDEN[0][1] if method == "ACK" else PLAIN
    peer.send(ack)
    received = core.expect("ACK")
    if method == "UPDATE":
        update = call.within(core, "UPDATE", SDP_TYPE)
        update.body = PLAIN
        core.send(update)
        peer.send(peer.expect("UPDATE").response(200, SDP_TYPE, body=FORBIDDEN[0][1]))
        received = core.expect(200)
    assert streams(received) == [["m=audio", "0"], ["m=text", "0"]]
    is_released(call)
    rig.counted("sdp_screened")
