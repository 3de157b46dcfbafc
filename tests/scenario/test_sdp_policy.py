"""TS 24.229 6.2."""

import pytest

from sip import Dialog

SDP = {"Content-Type": "application/sdp"}
POLICY = {"bandwidth": 1000, "media": {
    "audio": {"codecs": ["AMR-WB/16000", "PCMA", "opus"], "bandwidth": 80}, "message": {}}}


def sdp(*lines):
    return "\r\n".join(["v=0", "o=- 1 1 IN IP4 192.0.2.9", "s=-", *lines, ""]).encode()


GOOD = sdp("m=audio 4000 RTP/AVP 104 8 101", "b=AS:80", "a=rtpmap:104 amr-wb/16000/1",
           "a=rtpmap:101 telephone-event/8000", "m=video 0 RTP/AVP 99")
BAD = sdp("m=audio 4000 RTP/AVP 8 0")


@pytest.fixture
def phone(rig):
    return rig.start(pcscf={"sdp": POLICY}).phone().register()


def multipart(*parts):
    return b"".join(b"--b\r\n" + part + b"\r\n" for part in parts) + b"--b--\r\n"


def test_offers_from_either_side_are_held_to_the_policy(phone, core):
    mixed = {"Content-Type": 'multipart/mixed; boundary="b"'}
    part = b"Content-Type:\r\n application/sdp\r\n\r\n"
    for headers, body in [
            (SDP, GOOD), (SDP, GOOD.replace(b"\r\n", b"\n")), ({}, b""),
            (SDP, sdp("m=message 9 TCP/MSRP *")), (mixed, multipart(b"\r\ntext", part + GOOD))]:
        assert phone.invite(headers, body)[1].body == body
        assert phone.is_invited(headers, body)[1].body == body

    for headers, body, cause in [
            (SDP, BAD, "codec_not_allowed"),
            ({"Content-Type": "text/plain"}, BAD, "codec_not_allowed"),
            (SDP, sdp("m=audio 4 RTP/AVP 96", "a=rtpmap:96 AMR-WB/8000"), "codec_not_allowed"),
            (SDP, sdp("m=audio 4 RTP/AVP 8", "a=rtpmap:8 G729/8000"), "codec_not_allowed"),
            (SDP, sdp("m=audio 4 UDP/TLS/RTP/SAVPF 97"), "codec_not_allowed"),
            (mixed, multipart(part + BAD), "codec_not_allowed"),
            (SDP, GOOD.replace(b"video 0", b"video 2"), "media_not_allowed"),
            (SDP, GOOD.replace(b"AS:80", b"AS:81"), "bandwidth_exceeded"),
            (SDP, GOOD.replace(b"AS:80", b"TIAS:80001"), "bandwidth_exceeded"),
            (SDP, sdp("b=AS:81", "m=audio 4 RTP/AVP 8"), "bandwidth_exceeded"),
            (SDP, GOOD + b"m=message 9 TCP/MSRP *\r\nb=AS:921\r\n", "bandwidth_exceeded"),
            (SDP, b"nonsense", "unreadable"), (SDP, sdp("m=audio x RTP/AVP 8"), "unreadable"),
            (SDP, sdp("m=audio 4 RTP/AVP 8", "a=x\rm=video 4 RTP/AVP 31"), "unreadable"),
            (SDP | {"Content-Encoding": "gzip"}, b"\x1f\x8b", "unreadable"),
            ({"Content-Type": "application/pkcs7-mime"}, b"secret", "unreadable"),
            (mixed, multipart(part + GOOD, part + BAD), "unreadable")]:
        phone.refused(phone.request("INVITE", headers, body), 488, f"sdp_{cause}")
        core.refused(core.request(phone, "INVITE", headers, body), 488, f"sdp_{cause}")


def test_488_lists_what_is_allowed_best_first(phone):
    refusal = phone.refused(phone.request("INVITE", SDP, BAD + b"m=message 9 TCP/MSRP *\r\n"), 488,
                            "sdp_codec_not_allowed")
    assert refusal["Content-Type"] == "application/sdp"
    assert refusal.lines("Warning")[1].startswith("305 ")
    assert refusal.body.decode().split("\r\n") == [
        "v=0", "o=- 0 0 IN IP4 198.18.1.1", "s=-", "c=IN IP4 198.18.1.1", "b=AS:1000", "t=0 0",
        "m=audio 0 RTP/AVP 96 8 98", "b=AS:80", "a=rtpmap:96 AMR-WB/16000", "a=rtpmap:8 PCMA/8000",
        "a=rtpmap:98 opus/48000", "m=message 0 TCP/MSRP *", ""]


def test_policy_holds_throughout_the_call(phone, core):
    sent, invite = phone.invite(SDP, GOOD)
    far = Dialog(core.name, invite, core.answer(invite, 200, SDP, body=GOOD), False)
    near = Dialog(phone.name, sent, phone.expect(200), True)
    for method in "INVITE", "UPDATE":
        phone.refused(near.request(method, SDP, BAD), 488, "sdp_codec_not_allowed")
        core.refused(far.request(method, SDP, BAD), 488, "sdp_codec_not_allowed")
    phone.exchange(near.request("UPDATE", SDP, GOOD))


def test_offer_in_a_provisional_passes_and_its_answer_is_checked(phone, core):
    sent, invite = phone.invite()
    core.answer(invite, 183, SDP | {"Require": "100rel", "RSeq": "1"}, body=BAD)
    near = Dialog(phone.name, sent, phone.expect(183), True)
    phone.refused(near.request("PRACK", SDP, BAD), 488, "sdp_codec_not_allowed")
    phone.exchange(near.request("PRACK", SDP, GOOD))
    core.answer(invite, 200, SDP, body=BAD)
    phone.expect(200)
    phone.send(near.request("ACK"))
    core.expect("ACK")
    phone.exchange(near.request("INFO"))


@pytest.mark.parametrize("is_caller", [True, False])
@pytest.mark.parametrize("is_later", [False, True])
def test_offer_in_a_200_passes_and_the_call_ends_after_its_ack(rig, phone, core, is_caller,
                                                               is_later):
    caller, callee = (phone, core) if is_caller else (core, phone)
    sent, invite = phone.invite() if is_caller else phone.is_invited()
    callee.answer(invite, 200, SDP, body=GOOD if is_later else BAD)
    dialog = Dialog(caller.name, sent, caller.expect(200), True)
    dialog.route = dialog.route if is_caller else dialog.route[1:]
    if is_later:
        caller.send(dialog.request("ACK", SDP, GOOD))
        callee.expect("ACK")
        dialog.initial = dialog.request("INVITE")
        caller.send(dialog.initial)
        caller.expect(100)
        callee.send(callee.expect("INVITE").response(200, SDP, body=BAD))
        assert caller.expect(200).body == BAD
    caller.send(dialog.request("ACK", SDP, GOOD))
    callee.expect("ACK")
    for side in caller, callee:
        bye = side.expect("BYE")
        assert bye["Reason"].startswith("SIP;cause=488")
        side.send(bye.response(200))
    rig.reaches(dialogs=0)
    rig.counted("sdp_codec_not_allowed")
