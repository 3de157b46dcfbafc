"""What the border remembers of a dialog: its neighbours, its route and its record."""

import pytest

from agents import DOMAIN, Core, transact
from border import PEER_DOMAIN, Crossing
from sip import Dialog

HOME = f"sip:a@{DOMAIN}"


@pytest.mark.parametrize("contact", ["sip:x@10.99.0.1", "sip:x@sbc.invalid", "sip:x@198.18.3.2"])
@pytest.mark.parametrize("echoes_route", [True, False])
def test_second_sbc_of_a_peer_gets_its_calls_requests(border, contact, echoes_route):
    core, first = border.start(sources=["198.18.3.2", "198.18.3.7"],
                               next_hops=["sip:198.18.3.2", "sip:198.18.3.7"])
    second = border.network(7)
    second.recorded, second.contact = [], contact.replace("198.18.3.2", second.address)
    call = Crossing(second, core).connect()
    call.exchange(core, "BYE")

    sent = core.request(f"sip:b@{PEER_DOMAIN}")
    core.send(sent)
    core.expect(100)
    first.answer(first.expect("INVITE"), 503)
    first.expect("ACK")
    second.answer(second.expect("INVITE"), 200, None if echoes_route else {"Record-Route": None})
    dialog = Dialog(core.name, sent, core.expect(200), True)
    dialog.route = [one for one in dialog.route if one not in core.recorded]
    core.send(dialog.request("ACK"))
    second.expect("ACK")
    transact(core, second, dialog.request("BYE"))
    assert [one["ended_by"] for one in border.records(2)] == ["callee", "caller"]
    assert not first.has_mail()


@pytest.mark.parametrize("respell", [
    lambda route: route[::-1], lambda route: [], lambda route: route[:1] * 2 + route[1:],
    lambda route: [one.replace(";lr", ";LR=on") for one in route]])
def test_bye_ends_the_call_however_its_route_is_written(border, respell):
    core, peer = border.start()
    call = Crossing(core, peer).connect()
    _, bye, _ = call.exchange(peer, "BYE", {"Route": respell(call.dialogs[peer].route)})
    assert (bye.uri, bye.values("Route")) == (core.contact, core.recorded)
    assert border.records(1)[0]["ended_by"] == "callee"


@pytest.mark.parametrize("leaves", [True, False])
def test_invite_in_an_ended_dialog_is_refused_or_billed(border, leaves):
    core, peer = border.start(limits={"calls": 1})
    caller, callee = (core, peer)[::1 if leaves else -1]
    call = Crossing(caller, callee).connect()
    call.exchange(caller, "BYE")
    border.records(1)

    sent = call.within(caller, "INVITE", {"Contact": f"<{caller.contact}>"})
    caller.send(sent)
    caller.expect(100)
    callee.answer(callee.expect("INVITE"), 200, {"Record-Route": None})
    caller.expect(200)
    caller.send(call.within(caller, "ACK", {"CSeq": sent["CSeq"].replace("INVITE", "ACK")}))
    callee.expect("ACK")
    another = peer.request(HOME)
    peer.send(another.hop_request("ACK", peer.refused(another, 503, "peer_calls_exceeded")["To"]))
    call.exchange(caller, "BYE")
    assert [one["status"] for one in border.records(3)] == [200, 503, 200]


def test_calls_that_share_a_call_id_each_have_their_own_record(border):
    core, peer = border.start()
    calls = [Crossing(peer, core, {"Call-ID": "shared"}).connect() for _ in range(80)]
    for number, call in enumerate(calls):
        call.exchange(core if number % 2 else peer, "BYE")
    assert [one["ended_by"] for one in border.records(80)] == ["caller", "callee"] * 40


@pytest.mark.parametrize("status", [503, None])
def test_backup_gets_the_request_as_it_came_under_its_own_rules(border, status):
    core, peer, backup = border.start(
        {}, numbers=["+49"], trusted=True, hide_topology=False, backups=["peer3"],
        top={"sip": {} if status else {"failover_timeout": "100ms"}})
    sent = core.request("tel:+49301", headers={"P-Asserted-Identity": "<tel:+1555>",
                                               "Privacy": "id"})
    core.send(sent)
    core.expect(100)
    first = peer.expect("INVITE")
    assert len(first.values("Via")) == 4
    if status:
        peer.answer(first, status)
        peer.expect("ACK")
    second = backup.expect("INVITE")
    assert "P-Asserted-Identity" not in second and core.name not in repr(second)
    backup.answer(second, 200)
    dialog = Dialog(core.name, sent, core.expect(200), True)
    dialog.route = [one for one in dialog.route if one not in core.recorded]
    core.send(dialog.request("ACK"))
    backup.expect("ACK")

    if not status:  # the slow peer answers after all
        peer.answer(first, 200)
        peer.expect("ACK")
        peer.send(peer.expect("BYE").response(200))
    transact(core, backup, dialog.request("BYE"))
    (record,) = border.records(1)
    assert (record["status"], record["to_peer"]) == (200, "peer3")
    assert [one["calls"] for one in border.rig.node.report("peers")["peers"]] == [0, 0]


@pytest.mark.parametrize("status", [486, 603, 404])
def test_backup_is_not_tried_after_the_callees_own_failure(border, status):
    core, peer, backup = border.start({}, backups=["peer3"])
    Crossing(core, peer).respond(status)
    assert border.records(1)[0]["status"] == status and not backup.has_mail()


@pytest.mark.parametrize("workers", [1, 3])
def test_pcscf_hands_a_visitor_to_the_ibcf_of_its_own_node(border, workers):
    rig = border.rig
    rig.links["access"] = "access1"
    core, home = border.start(
        kind=Core, trusted=True, roaming=True, domains=[DOMAIN], top={
            "node": {"network": "visited.example.net"}, "dataplane": {"workers": workers},
            "pcscf": {"next_hops": ["sip:198.18.2.1"]}})
    rig.core = home
    home.service_route = f"<sip:198.18.2.1;lr>, {home.service_route}"
    phone = rig.phone()
    phone.offer_anew()
    phone.set = phone.get_challenged()
    phone.send(phone.protected_register(), phone.set)
    register = home.expect("REGISTER")
    home.accept(register.changed({"Path": ", ".join(register.values("Path"))}), phone)
    phone.expect(200)
    home.answer(home.expect("SUBSCRIBE"), 200, {"Expires": "600"})
    sent, invite = phone.invite()
    home.answer(invite, 200)
    dialog = Dialog(phone.name, sent, phone.expect(200), True)
    phone.send(dialog.request("ACK"))
    home.expect("ACK")
    phone.is_reached()
    phone.exchange(dialog.request("BYE"))
    assert border.records(1)[0]["ended_by"] == "caller"
    assert not core.has_mail()


@pytest.mark.parametrize("timeout, asked", [("12h", "1800"), ("10m", "600"), ("1s", "90")])
def test_session_timer_is_no_longer_than_the_dialog_timeout(border, timeout, asked):
    core, peer = border.start(top={"sip": {"dialog_timeout": timeout}})
    call = Crossing(core, peer, {"Supported": "timer"}).connect()
    assert call.invite["Session-Expires"] == asked
    if asked == "90":
        assert border.records(1)[0]["ended_by"] == "dialog_timeout"
