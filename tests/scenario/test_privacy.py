"""A withheld identity reaches neither a phone nor a peer, and the call works all the same
(RFC 3323, 3325 and 5379)."""

import pytest

from agents import DOMAIN, transact
from border import Crossing
from sip import Dialog, unique, uri_of

NUMBER, DEVICE = "+4930555777", "203.0.113.77"
CONTACT = f"sip:{NUMBER}@{DEVICE}"
BEHIND = f"<sip:gateway@{DEVICE};lr>"
TELLING = {"Contact": f'"{NUMBER}" <{CONTACT}>;audio', "P-Asserted-Identity": f"<tel:{NUMBER}>"}
# As gateways and phones write it.
WITHHOLDING = [{"Privacy": value} for value in (
    "id", "header", "user", "ID", "id;critical", "user, id", '"id"', "none;id", "full")] + [
    {"Remote-Party-ID": f"<tel:{NUMBER}>;party=calling;screen=yes;privacy={value}"}
    for value in ("full", '"uri"', "name")]


def caller(asked):
    return TELLING | asked | {"From": f'"Erika" <sip:{NUMBER}@{DOMAIN}>;tag=caller'}


def tells(message, value="id"):
    secrets = [NUMBER, "Erika"] + [DEVICE] * ("header" in value)
    return [secret for secret in secrets if secret.encode() in message.raw]


def vias(core):
    return [f"SIP/2.0/UDP {sent_by};branch={unique('z9hG4bK')}"
            for sent_by in (core.name, DEVICE)]


class Withheld:
    """A call to a phone from a gateway behind the core."""

    def __init__(self, phone, value):
        self.phone, self.core, self.value = phone, phone.core, value
        self.sent, self.invite = phone.is_invited(caller({"Privacy": value}) | {
            "Via": vias(self.core), "Record-Route": [self.core.record_route, BEHIND]})
        assert not tells(self.invite, value)

    def connect(self):
        answer = self.phone.answer(self.invite, 200)
        ok = self.core.expect(200)
        assert (ok["From"], ok.values("Via")) == (self.sent["From"], self.sent.values("Via"))
        assert ok.values("Record-Route")[1:] == [self.core.record_route, BEHIND]
        self.near = Dialog(self.phone.name, self.invite, answer, False)
        self.far = Dialog(self.core.name, self.sent, ok, True)
        self.far.route = self.far.route[2:]
        self.core.send(self.far.request("ACK", TELLING | {"Via": vias(self.core)}))
        assert not tells(self.phone.expect("ACK"), self.value)
        return self

    def caller_sends(self, method):
        sent = self.far.request(method, TELLING | {"Via": vias(self.core)})
        received, response = transact(self.core, self.phone, sent)
        assert not tells(received, self.value)
        assert (response["From"], response.values("Via")) == (sent["From"], sent.values("Via"))

    def phone_sends(self, method, headers=None):
        self.phone.send(self.near.request(method, headers))
        received = self.core.expect(method)
        assert (received.uri, received["To"]) == (CONTACT, self.sent["From"])
        assert received.values("Route") == [self.core.record_route, BEHIND]
        self.core.send(received.response(200, TELLING))
        assert not tells(self.phone.expect(200), self.value)
        return received


def test_no_way_of_asking_shows_the_caller_to_a_phone(phone, core):
    for asked in WITHHOLDING:
        received, response = phone.is_reached(core.request(phone, "MESSAGE", caller(asked)))
        assert not tells(received) and "Privacy" in received, asked
        assert response["From"] == caller(asked)["From"]
    for asked in {}, {"Privacy": "none"}, {"Remote-Party-ID": f"<tel:{NUMBER}>;privacy=off"}:
        received, _ = phone.is_reached(core.request(phone, "MESSAGE", caller(asked)))
        assert received["P-Asserted-Identity"] == f"<tel:{NUMBER}>" and "Erika" in received["From"]


def test_no_way_of_asking_shows_the_caller_to_a_peer_unless_it_keeps_privacy(border):
    core, plain, keeper, trusted = border.start({"keeps_privacy": True}, {"trusted": True},
                                                hide_topology=False)
    for asked in WITHHOLDING:
        received, response = transact(core, plain, core.request(
            f"sip:b@{plain.domain}", "MESSAGE", caller(asked)))
        assert not tells(received), asked
        assert response["From"] == caller(asked)["From"]
    for peer in keeper, trusted:
        received, _ = transact(core, peer, core.request(
            f"sip:b@{peer.domain}", "MESSAGE", caller({"Privacy": "id;header"})))
        assert (received["P-Asserted-Identity"], received["Privacy"]) == (
            f"<tel:{NUMBER}>", "id;header")


@pytest.mark.parametrize("value", ["id", "header", "user;header"])
def test_privacy_holds_for_a_phones_whole_dialog_and_a_restart(rig, phone, value):
    call = Withheld(phone, value).connect()
    for _ in range(2):
        call.caller_sends("UPDATE")
        call.phone_sends("UPDATE")
        rig.restart()
    referred = call.phone_sends("REFER",
                                {"Refer-To": f"<{uri_of(call.invite['Contact'])}?Replaces=a>"})
    assert referred["Refer-To"] == f"<{CONTACT}?Replaces=a>"
    call.phone_sends("BYE")


def test_failures_of_a_withheld_call_find_their_way_back(rig, phone, core):
    call = Withheld(phone, "header")
    phone.answer(call.invite, 486)
    assert core.expect(486).values("Via") == call.sent.values("Via")
    assert not tells(phone.expect("ACK"), "header")
    core.send(call.sent.hop_request("ACK"))

    call = Withheld(phone, "header")
    phone.answer(call.invite, 180)
    core.expect(180)
    rig.node.ctl("release", phone.number)
    failure = core.expect(503)
    assert (failure["From"], failure.values("Via")) == (call.sent["From"], call.sent.values("Via"))
    assert not tells(phone.expect("CANCEL"), "header")


def test_our_own_bye_tells_the_phone_nothing_and_follows_the_withheld_route(rig, phone, core):
    call = Withheld(phone, "header").connect()
    rig.node.ctl("release", call.sent["Call-ID"])
    assert not tells(phone.expect("BYE"), "header")
    bye = core.expect("BYE")
    assert (bye.uri, bye.values("Route")) == (CONTACT, [core.record_route, BEHIND])


def test_a_phone_cannot_shorten_or_forge_the_withheld_route(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    core = rig.core
    call = Withheld(phone, "header")
    (ours,) = call.invite.values("Record-Route")
    bare = ours[:ours.index(";private=")] + ">"
    answer = phone.answer(call.invite, 200, {"Record-Route": bare})
    assert core.expect(200).values("Record-Route")[1:] == [core.record_route, BEHIND]
    near = Dialog(phone.name, call.invite, answer, False)
    for route in bare, ours[:-9] + "aaaaaaaa>":
        phone.refused(near.request("INFO", {"Route": route}), 400, "dialog_route_mismatch")


def test_a_callees_privacy_holds_towards_the_calling_phone(rig, phone, core):
    sent, invite = phone.invite()
    answer = core.answer(invite, 200, TELLING | {
        "Privacy": "header", "Record-Route": [BEHIND, core.record_route, invite["Record-Route"]]})
    ok = phone.expect(200)
    assert not tells(ok, "header")
    near, far = Dialog(phone.name, sent, ok, True), Dialog(core.name, invite, answer, False)
    for _ in range(2):
        received, _ = transact(phone, core, near.request("INFO"))
        assert (received.uri, received.values("Route")) == (CONTACT, [core.record_route, BEHIND])
        received, _ = transact(core, phone, far.request("UPDATE", TELLING | {"Via": vias(core)}))
        assert not tells(received, "header")
        rig.restart()


def test_a_withholding_notifier_is_reached_by_the_dialog_that_its_notify_makes(phone, core):
    subscribe = phone.request("SUBSCRIBE", {"Event": "presence"})
    phone.send(subscribe)
    received = core.expect("SUBSCRIBE")
    far = Dialog(core.name, received, received.response(200), False)
    notify, ok = transact(core, phone, far.request("NOTIFY", TELLING | {
        "Privacy": "header", "Subscription-State": "active;expires=600", "Event": "presence",
        "Record-Route": [core.record_route, BEHIND]}))
    assert not tells(notify, "header")
    near = Dialog(phone.name, notify, notify.response(200), False)
    refresh, _ = transact(phone, core, near.request("SUBSCRIBE", {"Event": "presence"}))
    assert (refresh.uri, refresh.values("Route")) == (CONTACT, [core.record_route, BEHIND])


def test_critical_privacy_that_a_phone_cannot_be_given_is_refused(phone, core):
    for value in "session;critical", "critical;future":
        core.refused(core.request(phone, "MESSAGE", {"Privacy": value}), 500, "privacy_unavailable")


@pytest.mark.parametrize("name", ["Diversion", "History-Info"])
def test_only_the_private_entries_of_a_list_go(phone, core, name):
    kept = "<tel:+1555>;privacy=off"
    for marked in (f"<tel:{NUMBER}>;privacy=full", f'<tel:{NUMBER}>;Privacy = "name"',
                   f"<sip:{NUMBER}@b?Reason=x&Privacy=history>", f"<sip:{NUMBER}@b?privacy%3Did>"):
        for entries in [marked, kept], [kept, marked], [marked, marked, kept, marked, kept]:
            received, _ = phone.is_reached(core.request(phone, "MESSAGE",
                                                        {name: ", ".join(entries)}))
            assert received.values(name) == [kept] * entries.count(kept)


def test_privacy_in_a_remote_party_id_outlives_that_header(phone):
    received = phone.asserted({"Remote-Party-ID": f"<tel:{NUMBER}>;privacy=full"})
    assert received["Privacy"] == "id" and "Remote-Party-ID" not in received


def test_our_callees_privacy_holds_at_the_border_after_a_restart(rig, border):
    core, peer = border.start()
    call = Crossing(peer, core).connect({"Privacy": "id"} | TELLING)
    assert not tells(call.answer)
    for _ in range(2):
        assert not tells(call.exchange(core, "UPDATE", TELLING)[1])
        rig.restart()


def test_default_privacy_holds_for_a_trusted_peer(border):
    core, peer = border.start(trusted=True, default_privacy="id")
    received, _ = transact(core, peer, core.request(f"sip:b@{peer.domain}", "MESSAGE", TELLING))
    assert not tells(received)


def test_the_called_peers_contact_is_withheld_in_transit(border):
    _, calling, called = border.start({}, transit="peer3")
    call = Crossing(calling, called).connect({"Privacy": "id"} | TELLING)
    assert not tells(call.answer) and call.ack.uri == CONTACT
