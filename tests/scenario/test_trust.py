"""TS 24.229 4.4, 4.5 and 4.11: what crosses the edge, for whom, and with what priority."""

import pytest

from agents import DOMAIN
from notifier import Notifier, actions
from rig import UNPROBED
from sip import Dialog

PBX, DESK = f"sip:pbx@{DOMAIN}", "<sip:desk@corp.example.com>"
SDP = {"Content-Type": "application/sdp"}


def user_with(rig, policy, top=None, **pcscf):
    rig.start(pcscf={"users": {PBX: policy}} | pcscf, **(top or {}))
    return rig.phone().register(headers={"P-Associated-URI": f"<{PBX}>, <tel:+15550000001>"})


def delivered(phone, headers):
    return phone.is_reached(phone.core.request(phone, "MESSAGE", headers))[0]


def test_what_is_for_the_trust_domain_does_not_reach_the_phone(phone, core):
    inside = {"P-Access-Network-Info": "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101",
              "Resource-Priority": "ets.0", "P-Private-Network-Indication": "corp.example.com",
              "P-Served-User": f"<{PBX}>", "P-Profile-Key": "<sip:!.*!@b>",
              "P-Charging-Vector": "icid-value=1", "P-Charging-Function-Addresses": "ccf=a"}
    outside = {"P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mmtel", "Privacy": "none",
               "P-Early-Media": "sendonly", "Feature-Caps": "*;+g.3gpp.srvcc",
               "History-Info": "<sip:a@b>;index=1"}
    reason = {"Reason": "Q.850;cause=17"}
    request = delivered(phone, inside | outside | reason)
    core.send(phone.invite()[1].response(486, inside | outside | reason))
    response = phone.expect(486)
    for message in request, response:
        assert not [name for name in inside if name in message]
        assert {name: message[name] for name in outside} == outside
    assert "Reason" in request and "Reason" not in response


def test_operator_may_reveal_reasons_and_priorities(rig):
    phone = rig.start(pcscf={"reveal": ["reason", "resource-priority"]}).phone().register()
    assert delivered(phone, {"Resource-Priority": "ets.0"})["Resource-Priority"] == "ets.0"
    rig.core.send(phone.invite()[1].response(486, {"Reason": "Q.850;cause=17"}))
    assert "Reason" in phone.expect(486)


def test_private_history_and_the_callers_category_are_withheld(phone):
    history = "<sip:a@b>;index=1, <sip:c@d?Privacy=history>;index=1.1"
    assert delivered(phone, {"History-Info": history})["History-Info"] == "<sip:a@b>;index=1"
    message = delivered(phone, {"History-Info": history, "Privacy": "id; history"})
    assert "History-Info" not in message and message["Privacy"] == "id; history"
    assert delivered(phone, {"P-Asserted-Identity": [
        "<tel:+1555;cpc=payphone;OLI=27;ext=1>", "<sip:+1555;cpc=test@b;user=phone>"]}).lines(
            "P-Asserted-Identity") == ["<tel:+1555;ext=1>", "<sip:+1555@b;user=phone>"]


def test_privileged_sender_asserts_for_itself_and_is_named_as_the_served_user(rig):
    phone = user_with(rig, {"privileged_sender": "always"})
    claims = {"P-Asserted-Identity": DESK, "Feature-Caps": "*;+g.3gpp.mid-call",
              "P-Served-User": "<sip:forged@b>", "P-Preferred-Identity": "<sip:nobody@b>"}
    sent, invite = phone.invite(claims)
    assert (invite["P-Asserted-Identity"], invite["Feature-Caps"]) == (DESK, "*;+g.3gpp.mid-call")
    assert invite["P-Served-User"] == f"<{PBX}>;sescase=orig;regstate=reg"
    assert "P-Preferred-Identity" not in invite
    rig.core.answer(invite, 200)
    update = Dialog(phone.name, sent, phone.expect(200), True).request("UPDATE", claims)
    assert phone.exchange(update)[0]["P-Asserted-Identity"] == DESK
    assert phone.asserted()["P-Asserted-Identity"] == f"<{PBX}>"

    other = phone.asserted(claims | {"P-Preferred-Identity": "<tel:+15550000001>"})
    assert other["P-Asserted-Identity"] == "<tel:+15550000001>"
    assert "Feature-Caps" not in other and "P-Served-User" not in other

    for called, asserted in (PBX, DESK), ("tel:+15550000001", "<tel:+15550000001>"):
        phone.answer(phone.is_invited({"P-Called-Party-ID": f"<{called}>"})[1], 200, claims)
        ok = rig.core.expect(200)
        assert ok["P-Asserted-Identity"] == asserted and "P-Preferred-Identity" not in ok


@pytest.mark.parametrize("traffic, sent_on, handed_over", [
    ("allowed", [["Corp.example.com;a=b"], [], []], True),
    ("always", [["corp.example.com"]] * 3, False), ("never", [[], [], []], False)])
def test_private_network_indication_follows_the_users_policy(rig, traffic, sent_on, handed_over):
    name = "P-Private-Network-Indication"
    network = {} if traffic == "never" else {"private_network": "corp.example.com"}
    phone = user_with(rig, {"private_traffic": traffic} | network)
    assert [phone.asserted({name: value}).lines(name)
            for value in ("Corp.example.com;a=b", "other.example.com", None)] == sent_on
    to_pbx = {"P-Called-Party-ID": f"<{PBX}>"}
    assert (name in delivered(phone, to_pbx | {name: "corp.example.com"})) == handed_over
    assert name not in delivered(phone, to_pbx | {name: "other.example.com"})


@pytest.mark.parametrize("local_wins, priority", [(True, "wps.4"), (False, "wps.1")])
def test_operator_chooses_whose_policy_wins(rig, local_wins, priority):
    phone = user_with(rig.script("SUBSCRIBE"), {"priorities": ["wps.4"]},
                      users_override_registrar=local_wins)
    notifier = Notifier(phone)
    notifier.tell(notifier.bound(PBX, actions('rph ns="wps" val="1"', "privSender")))
    message = phone.asserted({"Resource-Priority": "wps.1, wps.4"})
    assert message["Resource-Priority"] == priority and "P-Served-User" in message


def test_only_authorised_priority_passes(rig):
    rig.start(pcscf={"users": {f"chief@{DOMAIN}": {"priorities": ["wps.2", "ets.0"]}}})
    chief, other = rig.phone(), rig.phone().register()
    chief.imsi = "chief"
    asked = {"Resource-Priority": ["WPS.2, wps.0", "dsn.flash"]}
    assert chief.register().asserted(asked)["Resource-Priority"] == "WPS.2"
    assert "Resource-Priority" not in other.asserted(asked)
    for phone, kept in (chief, ["WPS.2"]), (other, []):
        assert phone.exchange(phone.call()[0].request("INFO", asked))[0].lines(
            "Resource-Priority") == kept
        phone.answer(phone.is_invited()[1], 180, asked)
        assert rig.core.expect(180).lines("Resource-Priority") == kept
        phone.send(phone.protected_register(asked))
        assert rig.core.expect("REGISTER").lines("Resource-Priority") == kept
    assert rig.counter("priority_requests") == 1


def test_dial_string_grants_priority_for_its_call_and_takes_ecn_off(rig):
    phone = rig.start(pcscf={"priority": {"remove_ecn": True, "dial_strings": {
        "*272": "ets.0", "*2729": ["ets.0", "wps.0"]}}}).phone().register()
    offer = b"v=0\r\nm=audio 4 RTP/AVP 0\r\na=ecn-capable-rtp: leap ect=0\r\na=sendrecv\r\n"
    ordinary = phone.place(phone.calling("tel:272", SDP | {"Resource-Priority": "ets.0"}, offer))
    assert "Resource-Priority" not in ordinary and ordinary.body == offer
    assert phone.place(phone.calling("tel:%2A27291"))["Resource-Priority"] == "ets.0,wps.0"

    sent = phone.calling(f"sip:*272-555-0100@{DOMAIN};user=dialstring", SDP, offer)
    invite = phone.place(sent)
    assert invite["Resource-Priority"] == "ets.0"
    assert invite.body == b"v=0\r\nm=audio 4 RTP/AVP 0\r\na=sendrecv\r\n"
    assert int(invite["Content-Length"]) == len(invite.body)
    rig.core.answer(invite, 200)
    bye = Dialog(phone.name, sent, phone.expect(200), True).request(
        "BYE", {"Resource-Priority": "ets.0, dsn.flash"})
    assert phone.exchange(bye)[0]["Resource-Priority"] == "ets.0"


def test_end_of_a_table_is_kept_for_emergency_and_priority(rig):
    phone = user_with(rig, {"priorities": ["wps.1"]}, {"limits": {"transactions": 128},
                                                       "sip": UNPROBED},
                      emergency={"next_hops": ["sip:198.18.2.2"]})
    rig.reaches(transactions=3)  # two REGISTERs and our SUBSCRIBE
    near, _ = phone.call()
    for _ in range(124 - 4):
        phone.exchange()
    phone.refused(phone.request("MESSAGE"), 503, "transactions_full")
    rig.core.refused(rig.core.request(phone, "MESSAGE"), 503, "transactions_full")
    phone.asserted({"Resource-Priority": "wps.1"})
    delivered(phone, {"Resource-Priority": "ets.0"})
    phone.exchange(phone.calling("urn:service:sos", method="MESSAGE"))
    phone.exchange(near.request("BYE"))


def test_only_an_authorised_user_may_announce_early_media(rig):
    pbx = user_with(rig, {"early_media": True})
    for phone, kept in (pbx, ["sendrecv, gated"]), (rig.phone().register(), []):
        assert phone.invite({"P-Early-Media": "supported"})[1]["P-Early-Media"] == "supported"
        phone.answer(phone.is_invited()[1], 183, {"P-Early-Media": "sendrecv, gated"})
        assert rig.core.expect(183).lines("P-Early-Media") == kept


def test_access_network_is_stated_in_requests_and_responses(rig):
    rig.start_fixed({"authentication": ["digest", "nass"], "access_type": "VDSL",
                     "add_access_type": True},
                    pcscf={"lines": {"198.18.1.20": "port 7"}})
    for stated in 'VDSL;dsl-location="port 7";network-provided', "VDSL;network-provided":
        phone = rig.fixed_phone().register()
        assert phone.forwarded(phone.digest_register())["P-Access-Network-Info"] == stated
        assert phone.asserted({"P-Access-Network-Info": "IEEE-802.11"}).lines(
            "P-Access-Network-Info") == ["IEEE-802.11", stated]
        assert phone.is_reached()[1]["P-Access-Network-Info"] == stated


def test_icids_differ_across_workers_and_restarts_and_a_register_has_our_ioi(rig):
    rig.start(dataplane={"workers": 3})
    vectors = []
    for _ in range(2):
        for phone in [rig.phone().register() for _ in range(6)]:
            vectors += [phone.asserted()["P-Charging-Vector"] for _ in range(5)]
        rig.restart()
    assert len(set(vectors)) == 60
    assert {len(vector) for vector in vectors} == {len("icid-value=") + 32}
    phone.plain.send(phone.register_request({"P-Charging-Vector": "icid-value=1;term-ioi=a"}))
    icid, ioi = rig.core.expect("REGISTER")["P-Charging-Vector"].split(";")
    assert icid not in vectors and ioi == f'orig-ioi="Type 1 {DOMAIN}"'


def test_requests_go_through_the_atcf_that_took_the_registration(rig):
    rig.start(pcscf={"atcfs": ["sip:mo@198.18.2.7", "sip:mo@198.18.2.8;lr"]})
    dead, atcf, phone = rig.hop(7), rig.hop(8), rig.phone()
    scscf, phone.core = phone.core, atcf
    phone.plain.send(phone.register_request())
    register = dead.expect("REGISTER")
    assert register["Route"] == "<sip:mo@198.18.2.7;lr>"
    dead.send(register.response(480))
    register = atcf.expect("REGISTER")
    assert register["Route"] == "<sip:mo@198.18.2.8;lr>"
    keys = atcf.challenge(register)
    phone.set = phone.take_challenge(phone.plain.expect(401), keys)

    atcf.service_route = scscf.service_route
    phone.complete(phone.set, headers={"Feature-Caps": '*;+g.3gpp.atcf="<tel:+1555>"'})
    assert phone.asserted().values("Route") == ["<sip:mo@198.18.2.8;lr>", scscf.service_route]
    phone.complete(phone.set, headers={"Feature-Caps": "*;+g.3gpp.atcf-path"})
    phone.core = scscf
    assert phone.asserted().values("Route") == [scscf.service_route]


def test_visitors_leave_through_the_exit_point(rig):
    rig.script("SUBSCRIBE").start(pcscf={"exit_points": ["sip:198.18.2.9"]})
    ibcf, visitor = rig.hop(9), rig.phone()
    visitor.home, visitor.core = "partner.example.net", ibcf
    ibcf.service_route = "<sip:scscf.partner.example.net;lr>"
    Notifier(visitor.register())
    assert visitor.asserted().values("Route") == ["<sip:198.18.2.9;lr>", ibcf.service_route]
    Notifier(rig.phone().register()).phone.exchange()
    assert rig.counter("names_looked_up") == 0
