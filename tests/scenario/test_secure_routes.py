"""What was asked to be secure never leaves in clear (RFC 3261 26.2.2, RFC 5630 5.3).

An exchange after a refusal shows that nothing has got through before it."""

import select

import pytest

from agents import DOMAIN, open_socket, transact
from border import PEER_DOMAIN, Crossing, StreamNetwork
from notifier import Notifier
from rig import eventually
from sip import Dialog
from streams import Authority
from test_dns import serve

CAUSE = "secure_route_missing"
REFUSED = 480, CAUSE
FAR = f"sips:far@{DOMAIN}"
# Ways of asking it of a hop. No name has an address.
SECURE = ["sips:{}", "SIPS:{};transport=tcp", "sip:{};transport=tls", "sip:{};x=1;Transport=TLS",
          "sip:{};transport=tls-sctp", "sip:{};transport=wss"]


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


def addressed(message, uri):
    message.start = f"{message.method} {uri} SIP/2.0"
    return message


def start_with_tls_core(rig, ca, next_hops, **changes):
    """The core at .2 has TLS and UDP."""
    rig.start_fixed(interfaces={"core": {"tls": ca.edge_section()}},
                    pcscf={"next_hops": next_hops}, **changes)
    rig.core.listen(5061, ca.server("IP:198.18.2.2"))
    return rig.core


def test_sips_request_of_a_phone_does_not_reach_a_core_without_tls(rig, phone):
    for method in "INVITE", "MESSAGE", "SUBSCRIBE":
        phone.refused(phone.calling(FAR, method=method), *REFUSED)
    phone.refused(addressed(phone.protected_register(), f"sips:{DOMAIN}"), *REFUSED)
    phone.exchange()
    rig.counted(CAUSE, 4)
    rig.reaches(dialogs=0)


def test_transport_that_brought_an_initial_request_asks_nothing_of_the_core(rig, phone, core):
    phone.exchange(phone.calling(f"sip:far@{DOMAIN};transport=tls", method="MESSAGE"))
    phone.send(addressed(phone.protected_register(), f"sip:{DOMAIN};transport=tls"))
    core.expect("REGISTER")


@pytest.mark.parametrize("kind, is_protected", [
    ("aes-cbc", True), ("null", False), ("TLS", True), ("TCP", False), ("UDP", False)])
def test_phone_gets_a_secure_request_only_by_esp_or_tls(rig, ca, kind, is_protected):
    core = rig.start_fixed({"authentication": ["ims-aka", "digest", "digest-tls"],
                            "tls": ca.edge_section()}).core
    phone = (rig.fixed_phone(kind, context=ca.client()) if kind.isupper()
             else rig.phone(pairs=[("hmac-sha-1-96", kind)]))
    phone.register()
    for form in SECURE:
        message = addressed(core.request(phone, "MESSAGE", body=bytes(1400)),
                            form.format(f"a@{phone.name}"))
        if is_protected:
            phone.is_reached(message)
        else:
            core.refused(message, *REFUSED)
    phone.is_reached()


def test_nothing_in_clear_stands_in_for_a_secure_service_route(rig, ca):
    serve(rig)
    core = start_with_tls_core(rig, ca, ["sip:198.18.2.2"])
    for form in SECURE:
        core.service_route = f"<{form.format('scscf.example.org')};lr>"
        phone = rig.fixed_phone().register()
        for _ in "waits for the name", "knows it":
            phone.refused(phone.request("MESSAGE"), *REFUSED)


@pytest.mark.parametrize("header", ["Record-Route", "Contact"])
def test_nothing_in_clear_stands_in_for_a_dialogs_secure_hop(rig, header):
    serve(rig)
    phone, core = rig.start().phone().register(), rig.core
    for form in SECURE:
        sent, invite = phone.invite()
        secure, ours = form.format("far.example.org"), invite.lines("Record-Route")
        core.answer(invite, 200, {"Record-Route": [f"<{secure};lr>", *ours]}
                    if header == "Record-Route" else {"Record-Route": ours, header: f"<{secure}>"})
        near = Dialog(phone.name, sent, phone.expect(200), True)
        phone.send(near.request("ACK"))
        phone.refused(near.request("INFO"), *REFUSED)
    rig.counted(CAUSE, 2 * len(SECURE))
    rig.node.ctl("release", phone.address)
    for _ in SECURE:
        phone.expect("BYE")
    rig.counted(CAUSE, 3 * len(SECURE))
    phone.exchange()


def test_our_bye_does_not_go_in_clear_to_a_phones_secure_contact(rig):
    phone = rig.start(interfaces={"access": {"authentication": ["giba"]}}).plain_phone().register()
    phone.contact = f"sips:a@{phone.name}"
    phone.call()
    rig.node.ctl("release", phone.address)
    rig.core.expect("BYE")
    rig.counted(CAUSE)
    assert not phone.has_mail()


def test_our_subscription_is_not_refreshed_in_clear_at_a_secure_contact(rig):
    notifier = Notifier(rig.script("SUBSCRIBE").start().phone().register(), answers=False)
    rig.core.send(notifier.ok.changed({
        "Expires": "1", "Contact": "<sips:notifier@198.18.2.2>",
        "Record-Route": rig.core.record_route}))
    eventually(lambda: "subscription_failed" in rig.node.causes())
    while rig.core.has_mail():  # it may have begun a new one since
        assert "tag=" not in rig.core.expect("SUBSCRIBE")["To"]


@pytest.mark.parametrize("next_hops", [["sip:198.18.2.3", "sips:198.18.2.2"],
                                       ["sips:198.18.2.2", "sip:198.18.2.3"],
                                       ["sip:icscf.example.org", "sip:198.18.2.3"]])
def test_sips_request_takes_the_hop_with_tls_and_fails_over_to_no_other(rig, ca, next_hops):
    serve(rig, "host-record=a.example.org,198.18.2.2", "host-record=b.example.org,198.18.2.3",
          "naptr-record=icscf.example.org,1,1,s,SIP+D2U,,_sip._udp.icscf.example.org",
          "naptr-record=icscf.example.org,2,1,s,SIPS+D2T,,_sips._tcp.icscf.example.org",
          "srv-host=_sip._udp.icscf.example.org,b.example.org,5060",
          "srv-host=_sips._tcp.icscf.example.org,a.example.org,5061")
    core = start_with_tls_core(rig, ca, next_hops)
    clear, phone = rig.hop(3), rig.fixed_phone()
    for _ in "may wait for the name", "knows it":
        register = phone.forwarded(addressed(phone.digest_register(), f"sips:{DOMAIN}"))
        assert register.way.transport == "TLS" and ":5061;transport=tls;" in register["Path"]
        core.send(register.response(503))
        phone.expect(500)
    assert not clear.has_mail() and not rig.counter("failovers")


def test_sips_name_takes_no_other_transport_from_dns(rig, ca):
    serve(rig, "host-record=b.example.org,198.18.2.3",
          "naptr-record=icscf.example.org,1,1,s,SIP+D2U,,_sip._udp.icscf.example.org",
          "srv-host=_sip._udp.icscf.example.org,b.example.org,5060")
    start_with_tls_core(rig, ca, ["sips:icscf.example.org"])
    clear, phone = rig.hop(3), rig.fixed_phone()
    phone.refused(phone.digest_register(), 504, "name_unresolved")
    assert not clear.has_mail()


def test_large_request_for_a_tls_hop_that_refuses_does_not_fall_back(rig, ca):
    rig.start(interfaces={"core": {"tls": ca.edge_section()}})
    rig.core.service_route = "<sip:orig@198.18.2.2:5070;transport=tls;lr>"
    clear = rig.keep(open_socket(rig.outside, "198.18.2.2", 5070))
    phone = rig.phone().register()
    phone.refused(phone.request("MESSAGE", body=bytes(1400)), 504, "service_route_dead")
    assert not rig.counter("udp_fallbacks") and not select.select([clear], [], [], 0)[0]


def test_response_whose_tls_connection_has_closed_takes_a_new_one(rig, ca):
    core = start_with_tls_core(rig, ca, ["sip:198.18.2.2"])
    phone, first = rig.fixed_phone().register(), core.dial(5061, ca.client())
    sent = core.request(phone, "MESSAGE")
    core.send(sent.changed({"Via": sent["Via"].replace(":5060", ":5061")}), first)
    message = phone.expect("MESSAGE")
    first.reset()
    rig.counted("connection_reset")
    phone.send(message.response(200))
    way = core.expect(200).way
    assert way.transport == "TLS" and way is not first


def test_emergency_call_goes_in_clear_rather_than_not_at_all(rig):
    phone = rig.start(pcscf={"emergency": {"numbers": {"112": "urn:service:sos"},
                                           "next_hops": ["sip:198.18.2.2"]}}).phone().register()
    sent = phone.calling(f"sips:112@{DOMAIN};user=phone")
    rig.core.answer(phone.place(sent), 200, {"Contact": "<sips:psap@198.18.2.2>"})
    near = Dialog(phone.name, sent, phone.expect(200), True)
    phone.send(near.request("ACK"))
    rig.core.expect("ACK")
    phone.exchange(near.request("BYE"))


def test_border_sends_nothing_secure_to_a_side_without_tls(border):
    core, peer = border.start()
    for sender, receiver in (core, peer), (peer, core):
        for method in "INVITE", "MESSAGE":
            sender.refused(sender.request(f"sips:a@{receiver.domain}", method), *REFUSED)
    for form in SECURE:
        core.refused(core.request(form.format(f"a@{PEER_DOMAIN}"), "MESSAGE"), *REFUSED)
    transact(peer, core, peer.request(f"sip:a@{DOMAIN};transport=tls", "MESSAGE"))
    transact(core, peer, core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))
    border.rig.reaches(border_calls=0)


@pytest.mark.parametrize("hides", [False, True])
def test_peers_hops_in_clear_do_not_stand_in_for_its_secure_record_route(border, hides):
    core, peer = border.start(hide_topology=hides)
    peer.recorded[0] = "<sips:203.0.113.9;lr>"
    call = Crossing(peer, core).connect()
    core.refused(call.within(core, "INFO"), *REFUSED)
    border.rig.node.ctl("release", "peer2")
    core.expect("BYE")
    border.rig.counted(CAUSE, 2)
    assert not peer.has_mail()


def test_backup_without_tls_gets_no_sips_request(border, ca):
    core, peer, backup = border.start(
        {}, kind=StreamNetwork, next_hops=["sips:198.18.3.2"], backups=["peer3"],
        top={"interfaces": {"border": {"tls": ca.edge_section()}},
             "sip": {"health_checks": {"interval": "50ms", "failures": 1}}})
    listener = peer.listen(5061, ca.server("IP:198.18.3.2"))
    secure = core.request(f"sips:a@{PEER_DOMAIN}", "MESSAGE")
    peer.scripted = {"OPTIONS"}  # a hop is down only if it has once answered
    peer.send(peer.expect("OPTIONS").response(200))
    peer.scripted = set()
    assert transact(core, peer, secure)[0].way.transport == "TLS"

    listener.close()
    peer.ways[-1].reset()
    eventually(lambda: "down" in [hop["state"] for hop in border.rig.node.ask("hops")["hops"]])
    core.refused(core.request(f"sips:a@{PEER_DOMAIN}", "MESSAGE"), *REFUSED)
    transact(core, backup, core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))


def test_peer_with_only_tls_hops_cannot_lead_its_dialogs_into_clear(border, ca):
    core, peer = border.start(kind=StreamNetwork, next_hops=["sips:198.18.3.2"],
                              top={"interfaces": {"border": {"tls": ca.edge_section()}}})
    peer.listen(5061, ca.server("IP:198.18.3.2"))
    call = Crossing(core, peer).connect()
    border.rig.node.ctl("release", "peer2")
    assert {one.way.transport for one in (call.invite, call.ack, peer.expect("BYE"))} == {"TLS"}


def test_emergency_call_crosses_the_border_in_clear_rather_than_not_at_all(border):
    core, peer = border.start(ibcf={"emergency_hops": ["sip:198.18.2.2"]})
    core.contact = "sips:psap@10.9.0.7"
    Crossing(peer, core, uri="urn:service:sos").connect().exchange(peer, "BYE")
