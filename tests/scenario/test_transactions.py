"""RFC 3261 16 and 17. The exact times of retransmissions are in the unit tests."""

import re

import pytest

from rig import UNPROBED
from sip import Dialog, Message


def test_retransmitted_invite_gets_the_latest_provisional_again(rig, phone, core):
    sent, invite = phone.invite({"Timestamp": "54"})
    phone.send(sent)
    assert phone.expect(100)["Timestamp"] == "54"
    core.send(invite.response(100))
    core.answer(invite, 180)
    ringing = phone.expect(180)
    phone.send(sent)
    assert phone.expect(180).raw == ringing.raw
    phone.exchange()


def test_after_2xx_the_invite_is_absorbed_and_each_2xx_passes(rig, phone, core):
    sent, invite = phone.invite()
    answer = core.answer(invite, 200)
    ok = phone.expect(200)
    phone.send(sent)
    core.answer(invite, 180)
    core.send(answer)
    assert phone.expect(200).raw == ok.raw
    near = Dialog(phone.name, sent, ok, True)
    ack = near.request("ACK")
    for _ in range(2):
        phone.send(ack)
    assert core.expect("ACK").raw == core.expect("ACK").raw
    phone.exchange(near.request("BYE"))
    core.send(answer)
    phone.expect(200)
    phone.refused(near.request("INFO"), 403, "unknown_dialog")


@pytest.mark.parametrize("headers, body", [({}, b""), ({"Server": "x"}, b"\x00\xff\r\n\r\n")])
def test_retransmitted_request_gets_the_same_final_response(phone, core, headers, body):
    near, _ = phone.call()
    for message in phone.request("MESSAGE"), near.request("BYE"):
        phone.send(message)
        response = core.expect(message.method).response(200, headers, body=body)
        core.send(response)
        first = phone.expect(200)
        core.send(response)
        phone.send(message)
        assert phone.expect(200).raw == first.raw
    phone.exchange()


def test_retransmitted_register_makes_no_second_challenge(rig):
    phone = rig.start().phone()
    register = phone.register_request()
    for _ in range(3):
        phone.plain.send(register)
    forwarded = rig.core.expect("REGISTER")
    for _ in range(2):
        rig.core.challenge(forwarded)
    challenge = phone.plain.expect(401)
    phone.plain.send(register)
    assert phone.plain.expect(401).raw == challenge.raw
    assert rig.counter("challenges") == rig.counter("requests_forwarded") == 1


def test_failure_is_acknowledged_hop_by_hop(phone, core):
    sent, invite = phone.invite()
    for _ in range(2):
        core.send(invite.response(486))
        ack = core.expect("ACK")
        assert (ack.uri, ack["Via"], ack["Route"]) == (
            invite.uri, invite.values("Via")[0], invite["Route"])
        assert ack["To"].endswith("tag=callee")
    phone.send(sent.hop_request("ACK", phone.expect(486)["To"]))
    phone.exchange()


@pytest.mark.parametrize("direction", ["originating", "terminating"])
@pytest.mark.parametrize("ringing_first", [True, False])
def test_cancel_goes_on_once_there_is_a_provisional(rig, direction, ringing_first):
    phone = rig.start(dataplane={"workers": 3}).phone().register()
    caller, callee = (phone, rig.core) if direction == "originating" else (rig.core, phone)
    sent, invite = phone.invite() if caller is phone else phone.is_invited()
    cancel = sent.hop_request("CANCEL").changed({"Reason": "SIP;cause=200"})

    def ring():
        callee.answer(invite, 180)
        caller.expect(180)

    if ringing_first:
        ring()
    for _ in range(2):
        caller.send(cancel)
        assert caller.expect(200)["CSeq"] == cancel["CSeq"]
    if not ringing_first:
        phone.exchange()
        ring()
    onward = callee.expect("CANCEL")
    assert (onward["Via"], onward["Reason"]) == (invite.values("Via")[0], "SIP;cause=200")
    callee.send(onward.response(200))
    callee.send(invite.response(487))
    callee.expect("ACK")
    caller.send(sent.hop_request("ACK", caller.expect(487)["To"]))
    phone.exchange()
    rig.reaches(dialogs=0)
    assert not rig.node.causes()


def test_one_phone_cannot_cancel_anothers_call(rig, phone):
    sent, _ = phone.invite()
    rig.phone().register().refused(sent.hop_request("CANCEL"), 481, "nothing_to_cancel")


def test_ack_for_our_own_refusal_goes_no_further(rig, phone):
    sent = phone.request("INVITE", {"Max-Forwards": "0"})
    phone.send(sent.hop_request("ACK", phone.refused(sent, 483, "too_many_hops")["To"]))
    phone.exchange()
    assert set(rig.node.causes()) <= {"too_many_hops"}


def test_missing_max_forwards_is_added(phone):
    message = phone.request("MESSAGE", {"Max-Forwards": None})
    assert phone.exchange(message)[0]["Max-Forwards"] == "70"


def test_unknown_proxy_require_gets_420(phone):
    message = phone.request("MESSAGE", {"Proxy-Require": ["sec-agree, one", "two"]})
    assert phone.refused(message, 420, "unsupported_extension")["Unsupported"] == "one, two"


def test_503_is_relayed_as_500(phone, core):
    phone.send(phone.request("MESSAGE"))
    core.send(core.expect("MESSAGE").response(503))
    phone.expect(500)


def test_response_with_a_guessed_branch_is_dropped(rig, phone, core):
    _, invite = phone.invite()
    ours, theirs = invite.values("Via")
    branch = re.search(r"branch=(\w+)", ours)[1]
    guessed = branch[:-1] + ("1" if branch[-1] == "0" else "0")
    core.send(invite.response(486, {"Via": [ours.replace(branch, guessed), theirs]}))
    phone.send(invite.response(486))
    rig.counted("stray_response", 2)
    phone.exchange()


def test_silence_brings_retransmissions_then_408_and_frees_everything(rig):
    phone = rig.start(sip={"timers": {"t1": "50ms", "t2": "400ms", "t4": "1s"}},
                      pcscf={"restoration": False},
                      interfaces={"access": {"authentication": ["giba"]}}).plain_phone().register()
    phone.send(phone.request())
    phone.expect(100)
    assert phone.expect(408).raw == phone.expect(408).raw
    copies = []
    while rig.core.has_mail():
        if (message := rig.core.receive()).method == "INVITE":
            copies.append(message.raw)
    assert len(copies) > 1 and len(set(copies)) == 1
    rig.reaches(transactions=0, message_bytes=0)


def test_full_tables_refuse_with_503(rig):
    phone = rig.start(limits={"transactions": 4}, sip=UNPROBED).phone().register()
    rig.reaches(transactions=3)  # two REGISTERs and our SUBSCRIBE
    phone.invite()
    phone.refused(phone.request(), 503, "transactions_full")
    rig.core.refused(rig.core.request(phone), 503, "transactions_full")


def test_full_message_memory_refuses_with_503_until_there_is_room(rig):
    rig.start("tap", limits={"message_memory": 1})
    *callers, phone = (rig.phone().register() for _ in range(17))
    invites = [caller.invite(body=bytes(60000))[1] for caller in callers]
    phone.refused(phone.request(body=bytes(60000)), 503, "message_memory_full")
    rig.core.answer(invites[0], 200)
    callers[0].expect(200)
    phone.invite(body=bytes(60000))


def test_any_spelling_of_the_syntax_is_understood(phone, core):
    body = bytes(range(256))
    text = (f"\r\nMESSAGE tel:7042;phone-context=ims.example.org SIP/2.0\r\n"
            f"v:SIP/2.0/UDP\r\n\t{phone.name};BRANCH=z9hG4bKodd\r\n"
            f"ROUTE :<sip:{phone.pcscf_name()};lr>\r\nl: {len(body)}\r\n"
            f"rOuTe:\r\n {core.service_route}\r\nf: tel:{phone.number};tag=1\r\nt: <urn:x:y>\r\n"
            f"i: 1@2001:db8::1\r\ncseq: 1\tMESSAGE\r\np-asserted-identity\t: <sip:forged@x>\r\n"
            f"Security-Verify: a,\r\n forged\r\n\r\n")
    phone.send(text.encode() + body + b"beyond the body")
    message = core.expect("MESSAGE")
    assert message.body == body and b"forged" not in message.raw
    for uri in "tel:+15550100", "urn:service:counseling":
        sent = Message(f"MESSAGE {uri} SIP/2.0", phone.request("MESSAGE").headers)
        assert phone.exchange(sent)[0].uri == uri


@pytest.mark.parametrize("side", ["phone", "core"])
def test_malformed_request_gets_400_with_the_reason(rig, phone, core, side):
    sender = phone if side == "phone" else core
    good = phone.request("MESSAGE") if side == "phone" else core.request(phone, "MESSAGE")
    for headers, cause in [
        ({"From": "<sip:a"}, "bad_from"), ({"To": '"open" <sip:a> <sip:b>'}, "bad_to"),
        ({"Call-ID": None}, "missing_header"), ({"Call-ID": "a\tb"}, "bad_call_id"),
        ({"Call-ID": ["a", "b"]}, "repeated_header"), ({"CSeq": "1 INVITE"}, "bad_cseq"),
        ({"Route": "<sip:a>, b"}, "bad_route"), ({"Content-Length": "1"}, "bad_content_length"),
        ({"Call-ID": "a\x1b[2J"}, "bad_header"), ({"Via": "SIP/2.0/UDP"}, "bad_via"),
    ]:
        assert "Bad Request" not in sender.refused(good.changed(headers), 400, cause).start
    sender.refused(good.changed({"X": ["1"] * 300}), 513, "too_many_headers")

    unanswerable = {
        "not_sip": b"GET / HTTP/1.1\r\n\r\n", "missing_header": bytes(good.changed({"Via": None})),
        "bad_line_end": bytes(good.changed({"Subject": "a\nP-Asserted-Identity: <sip:b>"}))}
    for cause, data in unanswerable.items():
        before = rig.node.causes().get(cause, 0)
        sender.send(data)
        rig.counted(cause, before + 1)
    sender.send(b"\r\n\r\n")
    phone.exchange()
    assert rig.counter("keep_alives_received") == 1


def test_ack_for_a_refused_reinvite_goes_no_further(phone):
    near, _ = phone.call()
    sent = near.request("INVITE", {"Proxy-Require": "unknown"})
    phone.refused(sent, 420, "unsupported_extension")
    phone.send(sent.hop_request("ACK"))
    phone.exchange()


def test_request_is_forwarded_only_if_we_could_still_cancel_it(phone, core):
    phone.refused(phone.request("INVITE", {"X": "\r\n ".join("x" * 239)}), 513, "too_many_headers")
    _, invite = phone.invite({"X": "\r\n ".join("x" * 220)})
    core.send(invite.response(486))
    core.expect("ACK")
