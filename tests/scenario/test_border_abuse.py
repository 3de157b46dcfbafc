"""A peer that departs from its dialogs, to reach other hosts or to change its bill."""

import pytest

from agents import DOMAIN, transact
from border import EVERYTHING, SECRETS, Crossing
from sip import Dialog, uri_of

HOME = f"sip:+15550001@{DOMAIN}"


def retargeted(request, uri):
    request.start = f"{request.method} {uri} SIP/2.0"
    return request


def calls(border):
    return border.rig.node.report("peers")["peers"][0]["calls"]


@pytest.mark.parametrize("hides", [True, False])
def test_pass_leads_only_to_the_first_host_of_its_dialog(border, hides):
    core, peer = border.start(hide_topology=hides)
    victim = border.network(9, side="core")
    for call in Crossing(peer, core).connect(), Crossing(core, peer).connect():
        refreshed = call.exchange(core, "UPDATE")[1].values("Record-Route")[:1]
        for route in [call.dialogs[peer].route[:1], refreshed,
                      [call.dialogs[peer].route[0], f"<sip:{victim.name};lr;orig>"]]:
            for uri in f"sip:+900@{victim.name}", "tel:+900":
                peer.send(retargeted(call.within(peer, "MESSAGE", {"Route": route or None}), uri))
                peer.expect(403)
        peer.refused(call.within(peer, "REGISTER"), 403, "untrusted_register")
    assert not victim.has_mail()


@pytest.mark.parametrize("hiding", [{"hide_topology": False}, {"reveal": ["Path"]}])
def test_path_leads_only_to_the_first_host_of_its_registration(border, hiding):
    core, home = border.start(**hiding)
    victim, path = border.network(9, side="core"), f"<sip:flow@{core.name};lr>"
    core.send(core.request(f"sip:{home.domain}", "REGISTER", {"Path": path}))
    register = home.expect("REGISTER")
    home.send(register.response(200, {"Path": register.lines("Path")}))
    outer, inner = register.values("Path")[0], core.expect(200).values("Path")[0]
    for own in outer, inner:
        home.refused(home.request(HOME, "MESSAGE", {"Route": [own, f"<sip:{victim.name};lr>"]}),
                     403, "border_token_forged")
    transact(home, core, home.request(HOME, "MESSAGE", {"Route": [outer, path]}))
    assert not victim.has_mail()


def test_core_that_records_no_route_is_reached_at_its_latest_contact(border):
    core, peer = border.start()
    moved, victim = (border.network(number, side="core") for number in (8, 9))
    core.recorded, core.contact = [], f"sip:a@{core.name}"
    call = Crossing(core, peer).connect()
    call.exchange(peer, "INFO")
    call.exchange(core, "UPDATE", {"Contact": f"<sip:a@{moved.name}>"})
    transact(peer, moved, retargeted(call.within(peer, "INFO"), f"sip:a@{moved.name}"))
    peer.refused(retargeted(call.within(peer, "INFO"), f"sip:a@{victim.name}"), 403,
                 "border_token_forged")


def test_route_that_a_peer_has_had_us_seal_opens_nothing(border):
    core, peer = border.start(hide_topology=True)
    victim = border.network(9, side="core")
    call = Crossing(peer, core, {"Record-Route": [f"<sip:{one.name};lr>" for one in (peer, victim)]
                                 }).respond(200)
    token = call.exchange(core, "INFO")[1].values("Route")[-1]
    own = next(one for one in call.dialogs[peer].route if "@198.18.3.1" in one)
    peer.refused(peer.request(HOME, "MESSAGE", {"Route": token}), 403, "border_token_forged")
    for sealed in token, call.answer.values("Record-Route")[-1]:
        assert call.exchange(peer, "INFO", {"Route": sealed})[1].values("Route") == core.recorded
        peer.refused(call.within(peer, "INFO", {"Route": sealed, "To": f"<{HOME}>;tag=other"}), 403,
                     "border_token_missing")
        peer.refused(call.within(peer, "INFO", {"Route": [own, sealed]}), 403,
                     "border_token_forged")
    assert not victim.has_mail()


def test_bye_for_someone_else_ends_the_call_with_its_record(border):
    core, peer = border.start(hide_topology=True)
    call = Crossing(peer, core).connect()
    transact(peer, core, retargeted(call.within(peer, "BYE"), "sip:other@10.9.0.99"))
    assert core.expect("BYE").uri == core.contact
    assert border.records(1)[0]["ended_by"] == "caller"


def test_bye_for_an_early_dialog_spares_the_one_that_is_answered(border):
    core, peer = border.start()
    call = Crossing(peer, core).respond(180, tag="one")
    peer.send(call.within(peer, "BYE"))
    bye = core.expect("BYE")
    call.connect(tag="two")
    core.send(bye.response(200))
    peer.expect(200)
    assert calls(border) == 1


def test_bye_without_our_pass_ends_the_record_too(border):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              top={"dataplane": {"workers": 3}})
    for ends in [(core, peer), (peer, core)] * 3:
        call = Crossing(*ends).connect()
        call.exchange(peer, "BYE", {"Route": call.dialogs[peer].route[1:]})
    assert sorted(one["ended_by"] for one in border.records(6)) == ["callee"] * 3 + ["caller"] * 3


def test_answers_are_billed_only_as_far_as_the_caller_takes_them_up(border):
    core, peer = border.start(hide_topology=True, top={"dataplane": {"workers": 3}})
    call = Crossing(core, peer)
    peer.answer(call.invite, 200, {"From": "<sip:a@b>;tag=another"})
    peer.answer(call.invite, 200, {"Record-Route": [f"<sip:a;lr;x={'a' * 17000}>",
                                                    *call.invite.lines("Record-Route")]})
    border.rig.counted("message_too_large")
    assert border.rig.counter("calls_answered") == 0
    for fork in range(12):
        peer.answer(call.invite, 200, tag=f"fork{fork}")
    border.rig.counted("stray_response", 1 + 4)
    assert calls(border) == 8


def test_answer_that_is_never_acknowledged_is_released(border):
    core, peer = border.start(top={"dataplane": {"workers": 3},
                                   "sip": {"radio_timers": {"t1": "10ms"}}})
    for _ in range(6):
        Crossing(core, peer).respond(200, {"Session-Expires": "1"})
        for party in core, peer:
            party.send(party.expect("BYE").response(200))
    assert {one["ended_by"] for one in border.records(6)} == {"no_ack"}
    border.rig.reaches(border_calls=0)
    assert "stray_response" not in border.rig.node.causes()


def test_refused_calls_leave_room_for_the_other_peers(border):
    core, peer, other = border.start({}, limits={"calls": 1}, top={"limits": {"transactions": 256}})
    Crossing(peer, core)
    for _ in range(300):
        peer.refused(peer.request(HOME), 503, "peer_calls_exceeded")
    Crossing(other, core).connect()
    assert {one["cause"] for one in border.records(300)} == {"peer_calls_exceeded"}


@pytest.mark.parametrize("hides", [True, False])
def test_call_that_leaves_again_through_a_core_that_records_no_route(border, hides):
    hiding = {"hide_topology": True, "hide_also": EVERYTHING} if hides else {}
    core, first, second = border.start(hiding, top={"dataplane": {"workers": 3}}, **hiding)
    call = Crossing(first, core)
    core.send(retargeted(call.invite.changed({"Via": [core.vias()[0], *call.invite.values("Via")]}),
                         f"sip:a@{second.domain}"))
    core.expect(100)
    answer = second.answer(invite := second.expect("INVITE"), 200)
    passing = core.expect(200)
    core.send(passing.changed({"Via": passing.values("Via")[1:]}))
    call.callee, call.dialogs = second, {
        first: Dialog(first.name, call.sent, first.expect(200), True),
        second: Dialog(second.name, invite, answer, False)}
    call.dialogs[first].route = call.dialogs[first].route[2:]
    first.send(call.within(first, "ACK"))
    seen = [second.expect("ACK"), *call.exchange(first, "INFO", {"X-Large": "a" * 2000})[1:],
            *call.exchange(second, "BYE")[1:]]
    assert not (hides and SECRETS.search(repr(seen))) and not core.has_mail()
    assert [one["ended_by"] for one in border.records(2)] == ["callee"] * 2


def test_what_we_have_opened_or_not_routed_by_does_not_leave_in_clear(border):
    hiding = {"hide_topology": True, "hide_also": EVERYTHING}
    core, peer, third = border.start(hiding, trusted=True, transit=["peer3"], **hiding)
    call = Crossing(core, peer, {"P-Charging-Vector": "icid-value=1-10.9.0.1",
                                 "Route": f"<sip:{peer.name};lr>"},
                    uri=f"sip:+49@bgcf.{DOMAIN};user=phone").respond(180)
    core.send(call.sent.hop_request("CANCEL").changed({"Reason": 'SIP;cause=200;text="10.9.0.1"'}))
    core.expect(200)
    cancel = peer.expect("CANCEL")
    assert cancel["Reason"] == "SIP;cause=200"
    peer.send(cancel.response(200))
    call.respond(487)
    back = Crossing(peer, core, {"P-Charging-Vector": call.invite["P-Charging-Vector"]})
    early = back.respond(183, {"P-Charging-Vector": back.invite["P-Charging-Vector"]}).answer
    moved = back.invite.response(302, {"Contact": f"<sip:a@{DOMAIN}?Route=%3Csip:s.{DOMAIN}%3E>"})
    moved.start = "SIP/2.0 302 Moved by 10.9.0.1"
    core.send(moved)
    core.expect("ACK")
    seen = [call.invite, cancel, early, peer.expect(302)]
    token = uri_of(Crossing(core, third).connect().invite["Contact"])
    seen.append(Crossing(peer, third).connect().exchange(third, "REFER",
                                                         {"Refer-To": f"<{token}>"})[1])
    assert not SECRETS.search(repr(seen))
