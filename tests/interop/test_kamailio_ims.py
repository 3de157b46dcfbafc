"""The P-CSCF in front of Kamailio's I-CSCF and S-CSCF, with ims/ as their configuration."""

import contextlib
import re
from typing import Iterator

import pytest

from agents import DOMAIN
from kamailio_ims import AkaPhone, KamailioIms, identities
from rig import Rig, eventually
from sip import Dialog, Message, request

SDP = {"Content-Type": "application/sdp"}


@pytest.fixture(scope="module")
def started(tmp_path_factory: pytest.TempPathFactory) -> Iterator[KamailioIms]:
    with contextlib.closing(Rig(tmp_path_factory.mktemp("ims"))) as rig:
        yield KamailioIms(rig)


@pytest.fixture
def ims(started: KamailioIms) -> Iterator[KamailioIms]:
    """One core serves all the tests. Neither side may find fault with what the other sends."""
    before, logged = started.rig.node.causes(), set(started.logs().splitlines())
    yield started
    assert not [line for line in set(started.logs().splitlines()) - logged
                if re.search(r"\b(ERROR|CRITICAL):", line)]
    new = {cause for cause, n in started.rig.node.causes().items() if n != before.get(cause)}
    assert new <= {"connection_refused"}  # these phones take no TCP


def registration_of(ims: KamailioIms, phone: AkaPhone) -> dict | None:
    return next((one for one in ims.rig.registrations() if phone.impi in str(one)), None)


def await_subscription(ims: KamailioIms, phone: AkaPhone, notifies_before: int) -> None:
    eventually(lambda: ims.rig.counter("notifies_accepted") > notifies_before
               and registration_of(ims, phone)["subscription"] == "active", ims.logs)


def description(phone: AkaPhone, version: int, local: str, remote: str) -> bytes:
    """With the current state of the bearer at each end (RFC 3312)."""
    return "\r\n".join([
        "v=0", f"o=- 1 {version} IN IP4 {phone.address}", "s=-", f"c=IN IP4 {phone.address}",
        "t=0 0", "m=audio 40000 RTP/AVP 104 105", "b=AS:41", "a=rtpmap:104 AMR-WB/16000/1",
        "a=rtpmap:105 telephone-event/16000", f"a=curr:qos local {local}",
        f"a=curr:qos remote {remote}", "a=des:qos mandatory local sendrecv",
        "a=des:qos mandatory remote sendrecv", "a=sendrecv", ""]).encode()


def exchange(sender: AkaPhone, receiver: AkaPhone, message: Message, answer: bytes = b"") -> None:
    sender.send(message)
    received = receiver.expect(message.method)
    assert received.body == message.body and received.set is receiver.set
    receiver.answer(received, 200, SDP if answer else None, body=answer)
    ok = sender.expect(200)
    assert (ok["CSeq"], ok.body) == (message["CSeq"], answer)


def call(caller: AkaPhone, callee: AkaPhone, padding: int = 0) -> tuple[Dialog, Dialog]:
    """With preconditions, as in TS 24.930 5.1. Returns the caller's view and the callee's."""
    offer = description(caller, 1, "none", "none")
    sent = caller.calling(callee.identity, SDP | {
        "Supported": "100rel, precondition", "P-Preferred-Identity": f"<tel:{caller.number}>",
        "User-Agent": "phone" + "x" * padding}, offer)
    caller.send(sent)
    caller.expect(100)
    invite = callee.expect("INVITE")
    assert invite.body == offer
    assert identities(invite, "P-Asserted-Identity") == [f"tel:{caller.number}"]
    assert "P-Charging-Vector" not in invite

    answer = description(callee, 1, "none", "none")
    reliable = SDP | {"Require": "100rel, precondition", "RSeq": "1"}
    far = Dialog(callee.name, invite, callee.answer(invite, 183, reliable, body=answer), False)
    progress = caller.expect(183)
    assert progress.body == answer
    assert identities(progress, "P-Asserted-Identity") == [callee.identity]
    near = Dialog(caller.name, sent, progress, True)
    exchange(caller, callee, near.request("PRACK", {"RAck": f"1 {sent['CSeq']}"}))
    update = near.request("UPDATE", SDP | {"Contact": sent["Contact"]},
                          description(caller, 2, "sendrecv", "none"))
    exchange(caller, callee, update, description(callee, 2, "sendrecv", "sendrecv"))

    for status in 180, 200:
        callee.answer(invite, status)
        caller.expect(status)
    caller.send(near.request("ACK"))
    callee.expect("ACK")
    return near, far


def test_aka_registers_and_kamailio_notifies_both_us_and_the_phone(ims: KamailioIms) -> None:
    phone, notifies = ims.phone(), ims.rig.counter("notifies_accepted")
    ok = phone.authenticate()
    assert ok.status == 200
    assert set(identities(ok, "P-Associated-URI")) == {phone.identity, f"tel:{phone.number}"}
    await_subscription(ims, phone, notifies)
    phone.subscribe()
    assert phone.notified(phone.contact.encode())["Subscription-State"].startswith("active")

    assert phone.authenticate(expires=0).status == 200
    eventually(lambda: not registration_of(ims, phone), lambda: registration_of(ims, phone))


def test_wrong_res_is_refused_by_the_scscf_and_registers_nothing(ims: KamailioIms) -> None:
    phone = ims.phone()
    assert phone.authenticate(res=b"not that").status == 403
    assert not registration_of(ims, phone)


def test_network_deregisters_a_phone_by_reg_event(ims: KamailioIms) -> None:
    notifies, revoked = map(ims.rig.counter, ("notifies_accepted", "registrations_revoked"))
    phone = ims.phone().registered()
    await_subscription(ims, phone, notifies)
    operator = ims.rig.peer("core")
    operator.socket.sendto(bytes(request("MESSAGE", f"sip:deregister@{DOMAIN}", operator.name, {
        "From": f"<sip:operator@{DOMAIN}>;tag=1", "To": f"<{phone.identity}>"})),
        ("198.18.2.3", 6060))
    eventually(lambda: ims.rig.counter("registrations_revoked") == revoked + 1, ims.logs)
    assert not registration_of(ims, phone)


@pytest.mark.parametrize("padding", [0, 1000], ids=["udp", "tcp"])
def test_call_with_preconditions(ims: KamailioIms, padding: int) -> None:
    """An INVITE of a real phone's size goes to the S-CSCF over TCP."""
    caller, callee = ims.phone().registered(), ims.phone().registered()
    near, far = call(caller, callee, padding)
    our_first_via = far.initial.values("Via")[-2]
    assert our_first_via.startswith(f"SIP/2.0/{'TCP' if padding else 'UDP'} 198.18.2.1:")
    exchange(caller, callee, near.request("BYE"))


def test_reauthentication_moves_a_call_to_the_new_keys(ims: KamailioIms) -> None:
    caller, callee = ims.phone().registered(), ims.phone().registered()
    caller.subscribe()
    near, _ = call(caller, callee)
    for phone in caller, callee:
        old = phone.set
        assert phone.registered().set is not old
    # TS 24.229 5.2.2.2: we take a new set into use once the phone has.
    callee.subscribe()
    exchange(caller, callee, near.request("BYE"))
    _, far = call(callee, caller)
    exchange(caller, callee, far.request("BYE"))
