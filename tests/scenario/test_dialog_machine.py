"""One dialog for both roles: RFC 5057's responses, RFC 5407's races and RFC 3261 17's ACKs."""

import pytest

from agents import transact
from border import Border, Crossing
from sip import Dialog


class Call:
    """An answered call through either role. `ends` has each party's view of its dialog."""

    def __init__(self, caller, callee, views):
        self.caller, self.callee, self.ends = caller, callee, dict(zip((caller, callee), views))
        self.call_id = views[0].initial["Call-ID"]

    def other(self, party):
        return self.callee if party is self.caller else self.caller

    def fail(self, sender, method, status):
        sent = self.ends[sender].request(method)
        sender.send(sent)
        if method == "INVITE":
            sender.expect(100)
        receiver = self.other(sender)
        receiver.send(receiver.expect(method).response(status))
        refusal = sender.expect(status)
        if method == "INVITE":
            receiver.expect("ACK")
            sender.send(sent.hop_request("ACK", refusal["To"]))

    def exchange(self, sender, method, headers=None):
        return transact(sender, self.other(sender), self.ends[sender].request(method, headers))

    def is_released(self):
        for party, view in self.ends.items():
            bye = party.expect("BYE")
            assert bye["Call-ID"] == view.initial["Call-ID"]
            party.send(bye.response(200))


@pytest.fixture(params=["pcscf", "ibcf"])
def connect(rig, request):
    """Makes a call."""
    if request.param == "pcscf":
        phone = rig.start(overload={"phone_rate": 10000}).phone().register()
        return lambda: Call(phone, rig.core, phone.call())
    core, peer = Border(rig).start()
    return lambda: Call(core, peer, list(Crossing(core, peer).connect().dialogs.values()))


def states(rig):
    return [one["state"] for one in rig.node.report("calls")["calls"]]


def test_failure_that_destroys_a_session_releases_it_and_no_other_does(rig, connect):
    harmless = [(method, status) for method in ("INVITE", "UPDATE")
                for status in (400, 403, 415, 420, 486, 488, 491, 500, 603)]
    harmless += [("INFO", 405), ("INFO", 501), ("UPDATE", 501), ("INFO", 408), ("MESSAGE", 481),
                 ("REFER", 404), ("NOTIFY", 481), ("PRACK", 481), ("BYE", 401), ("BYE", 500)]
    survivor = connect()
    for method, status in harmless:
        for sender in survivor.ends:
            survivor.fail(sender, method, status)

    fatal = [("INVITE", 481), ("UPDATE", 481), ("INFO", 481), ("MESSAGE", 404),
             ("UPDATE", 502), ("INVITE", 604)]
    for number, (method, status) in enumerate(fatal):
        call = connect()
        call.fail(call.callee if number % 2 else call.caller, method, status)
        call.is_released()
        assert rig.why(call.call_id, "dialog_lost")
    assert states(rig) == ["answered"]
    survivor.exchange(survivor.caller, "BYE")


def test_ack_passes_after_the_bye_that_has_overtaken_it(rig, connect):
    call = connect()
    sent = call.ends[call.caller].request("INVITE")
    call.caller.send(sent)
    call.caller.expect(100)
    call.callee.send(call.callee.expect("INVITE").response(200))
    call.caller.expect(200)
    call.exchange(call.callee, "BYE")
    call.caller.send(call.ends[call.caller].request("ACK", {
        "CSeq": sent["CSeq"].replace("INVITE", "ACK")}))
    call.callee.expect("ACK")
    call.caller.refused(call.ends[call.caller].request("INVITE"), 481, "session_ended")
    assert states(rig) == []


def test_byes_that_cross_both_pass(rig, connect):
    call = connect()
    for party, view in call.ends.items():
        party.send(view.request("BYE"))
    byes = {party: party.expect("BYE") for party in call.ends}
    for party, bye in byes.items():
        party.send(bye.response(200))
        call.other(party).expect(200)
    assert states(rig) == []


def test_subscription_outlives_the_session_of_its_dialog(rig, connect):
    call = connect()
    call.exchange(call.callee, "REFER", {"Refer-To": "<sip:third@example.net>"})
    call.exchange(call.caller, "NOTIFY", {"Event": "refer",
                                          "Subscription-State": "active;expires=60"})
    call.exchange(call.callee, "BYE")
    assert states(rig) == []
    call.exchange(call.caller, "NOTIFY", {"Event": "refer", "Subscription-State": "terminated"})
    assert rig.node.causes().keys() <= {"connection_refused"}


def test_release_ends_exactly_the_call_that_it_names(rig, connect):
    kept, named = connect(), connect()
    rig.node.ctl("release", "--call-id", named.call_id)
    named.is_released()
    assert [one["call_id"] for one in rig.node.report("calls")["calls"]] == [kept.call_id]


def test_name_that_fits_a_user_and_a_call_releases_nothing(rig):
    phone = rig.start().phone().register()
    phone.call()
    other = rig.phone().register()
    sent, invite = other.invite({"Call-ID": phone.number})
    rig.core.answer(invite, 200)
    other.send(Dialog(other.name, sent, other.expect(200), True).request("ACK"))
    rig.core.expect("ACK")
    assert "--call-id" in rig.refusal("release", phone.number)
    assert states(rig) == ["answered"] * 2
    rig.node.ctl("release", "--call-id", phone.number)
    assert other.expect("BYE")["Call-ID"] == phone.number
    assert [one["phone"] for one in rig.node.report("calls")["calls"]] == [phone.address]
