"""A node behind a one-to-one NAT, which is nftables in a namespace of its own."""

import json
import re

import pytest

from agents import DOMAIN, Core, transact
from border import EVERYTHING, PEER_DOMAIN, Crossing, Network
from dnsmasq import serve
from harness.node import IMSEDGE, Node
from links import LOCAL_CORE, NODE, PRIVATE, Nat, pcscf_config, start_pcscf
from sip import Dialog, host, request
from streams import StreamCore
from test_nat import NatPhone

LONGEST_NAME = f"{'a' * 60}.{'b' * 43}.{DOMAIN}"
IN_CLEAR = [("hmac-sha-1-96", "null")]


@pytest.fixture
def nat(rig):
    """Its end checks that no message beyond it has had the private address."""
    yield (made := Nat(rig))
    traffic = made.public_traffic()
    assert "SIP/2.0" in traffic
    assert not re.findall(".*(?:%s).*" % "|".join(map(re.escape, PRIVATE.values())), traffic)


def place_in(value):
    """The host and port of a Via, or of a URI in brackets."""
    return re.match(r"(?:SIP/2.0/\w+ |<sip:(?:[^@>]*@)?)([^;>]*)", value)[1]


def advertising(family, name, **more):
    return {"lan": {"advertise": [NODE[family], *([name] if name else [])]} | more}


@pytest.mark.parametrize("family, name", [(4, None), (6, None), (4, LONGEST_NAME)])
def test_phone_with_ipsec_and_the_core_know_us_as_advertised(rig, nat, family, name):
    """Scapy checks the checksums inside ESP, which the NAT cannot mend."""
    ours = name or host(NODE[family])
    rig.script("SUBSCRIBE").script("OPTIONS")
    start_pcscf(rig, family, interfaces=advertising(family, name),
                sip={"health_checks": {"interval": "1h"}})
    phone, core = rig.phone(pairs=IN_CLEAR), rig.core
    core.ignores = "OPTIONS"
    phone.register()
    subscribe = core.expect("SUBSCRIBE")
    assert {place_in(one) for one in (phone.path, subscribe["Via"], subscribe["From"],
                                      subscribe["Contact"])} == {f"{ours}:5060"}

    for near, far in phone.call(), phone.is_called():
        assert place_in(near.route[0]) == f"{ours}:5064"
        assert place_in(far.route[-1]) == f"{ours}:5060"
        far.route = far.route[-1:]
        info = phone.is_reached(far.request("INFO"))[0]
        assert (place_in(info.values("Via")[0]), info.values("Route")) == (f"{ours}:5064", [])
        bye = phone.exchange(near.request("BYE"))[0]
        assert place_in(bye.values("Via")[0]) == f"{ours}:5060"
        assert bye.values("Route") == [core.record_route]


def test_tunnel_of_a_phone_behind_its_own_nat_ends_at_the_advertised_address(rig, nat):
    start_pcscf(rig, interfaces=advertising(4, None))
    phone = NatPhone(rig, rig.host("access", 4), 30000).register()
    assert phone.set.is_tunnel
    phone.call()
    phone.is_called()


@pytest.mark.parametrize("name", [None, LONGEST_NAME])
@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_phone_without_ipsec_is_reached_by_what_we_advertise(rig, nat, transport, name):
    start_pcscf(rig, core=StreamCore, interfaces=advertising(4, name, authentication=["digest"]))
    rig.core.listen()
    phone = rig.fixed_phone(transport).register()
    ours = f"{name or NODE[4]}:5060"
    route = phone.complete(headers={"Service-Route": None})[1].values("Service-Route")
    assert [place_in(one) for one in route] == [ours]
    message = phone.request("MESSAGE", {"Route": [f"<sip:{ours};lr>", *route]}, bytes(3000))
    received = phone.exchange(message)[0]
    assert (received.way.transport, received.values("Route")) == ("TCP", [])
    assert place_in(phone.is_reached()[0].values("Via")[0]) == ours


def test_each_spelling_of_what_we_advertise_is_ours_but_only_at_our_ports(rig, nat):
    start_pcscf(rig, interfaces=advertising(4, "sbc.example.org"))
    for place, is_ours in [("sbc.example.org", True), ("SBC.Example.ORG.:5060", True),
                           (NODE[4], True), (f"{NODE[4]}:5070", False),
                           ("sbc.example.org:5070", False), ("a.sbc.example.org", False)]:
        rig.core.send(request("OPTIONS", f"sip:{place}", rig.core.name, {
            "From": f"<sip:scscf@{DOMAIN}>;tag=1", "To": f"<sip:{place}>"}))
        assert (rig.core.receive().status == 200) == is_ours, place


def test_local_core_gets_our_own_address_and_the_phone_the_advertised_one(rig, nat):
    rig.access_family = 4
    rig.core = core = rig.keep(Core(nat.namespace, LOCAL_CORE, 5060, PRIVATE[4]))
    rig.node = Node(rig.edge, rig.directory, pcscf_config(
        interfaces=advertising(4, None, local_networks=["10.7.0.0/24"]),
        pcscf={"next_hops": [f"sip:{LOCAL_CORE}"]}))
    phone = rig.phone().register()
    assert place_in(phone.path) == f"{PRIVATE[4]}:5060"
    for near, far in phone.call(), phone.is_called():
        assert place_in(near.route[0]) == f"{NODE[4]}:5064"
        assert place_in(far.route[-1]) == f"{PRIVATE[4]}:5060"
        assert phone.exchange(near.request("BYE"))[0].values("Route") == [core.record_route]


@pytest.mark.parametrize("name", [None, "sbc.example.org"])
def test_dialog_between_our_own_phones_needs_no_way_back_through_the_nat(rig, nat, name):
    """The core does not record itself, so our two entries are neighbours."""
    start_pcscf(rig, interfaces=advertising(4, name))
    caller, callee, core = rig.phone().register(), rig.phone().register(), rig.core
    sent, invite = caller.invite()
    onward = invite.changed({"Route": callee.path, "Via": [
        f"SIP/2.0/UDP {core.name};branch=z9hG4bKscscf", *invite.values("Via")]})
    onward.start = f"INVITE {callee.contact} SIP/2.0"
    core.send(onward)
    core.expect(100)
    offered = callee.expect("INVITE")
    callee.answer(offered, 200, {"Record-Route": offered.lines("Record-Route")})
    ok = core.expect(200)
    core.send(ok.changed({"Via": ok.values("Via")[1:]}))
    dialog = Dialog(caller.name, sent, caller.expect(200), True)
    assert len(dialog.route) == 2
    caller.send(dialog.request("ACK"))
    callee.expect("ACK")
    transact(caller, callee, dialog.request("BYE"))


def start_border(rig, nat, name, hop=None, **lan):
    """One interface, with the core on our side of the NAT."""
    core = rig.core = rig.keep(Network(nat.namespace, LOCAL_CORE, 5060, PRIVATE[4]))
    core.domain, core.recorded[1] = DOMAIN, f"<sip:scscf.{DOMAIN};lr>"
    peer = rig.peer("access", kind=Network)
    rig.node = Node(rig.edge, rig.directory, pcscf_config(
        interfaces=advertising(4, name, local_networks=["10.7.0.0/24"], **lan), pcscf=None,
        sip={"radio_timers": None},
        ibcf={"inside": "lan", "outside": "lan", "next_hops": [f"sip:{LOCAL_CORE}"],
              "inside_prefixes": ["10.7.0.0/24"],
              "peers": [{"name": "peer", "sources": [peer.address], "domains": [PEER_DOMAIN],
                         "next_hops": [f"sip:{hop or peer.address}"], "hide_also": EVERYTHING}]}))
    return core, peer


@pytest.mark.parametrize("name", [None, LONGEST_NAME])
@pytest.mark.parametrize("is_outward", [True, False])
def test_border_shows_each_side_the_host_that_it_can_reach(rig, nat, name, is_outward):
    """The name lies in our own domain, whose other hosts are hidden."""
    core, peer = start_border(rig, nat, name)
    seen = {core: f"{PRIVATE[4]}:5060", peer: f"{name or NODE[4]}:5060"}
    call = (Crossing(core, peer) if is_outward else Crossing(peer, core)).connect()
    for party in core, peer:
        assert place_in(call.dialogs[party].route[0]) == seen[party]
        received = call.exchange(call.other(party), "INFO")[1]
        assert place_in(received.values("Via")[0]) == seen[party]
    from_core = call.invite if is_outward else call.answer
    assert place_in(from_core["Contact"]) == seen[peer]
    assert call.exchange(peer, "BYE")[1].start.startswith(f"BYE {core.contact}")


@pytest.mark.parametrize("advertised", [NODE[4], "sbc.example.net"])
def test_border_hides_its_own_address_in_a_call_that_has_come_in_by_it(rig, nat, advertised):
    core, peer = start_border(rig, nat, None, advertise=[advertised])
    own, *others = core.vias()
    invite = Crossing(core, peer, {
        "Via": [own, f"SIP/2.0/UDP {PRIVATE[4]}:5060;branch=z9hG4bKinward", *others],
        "Record-Route": [core.recorded[0], f"<sip:{PRIVATE[4]}:5060;lr>"]}).invite
    assert PRIVATE[4].encode() not in invite.raw


def test_request_that_waits_for_dns_has_the_advertised_address_too(rig, nat):
    core, peer = start_border(rig, nat, None, "peer.example.org:5060")
    serve(rig, f"host-record=peer.example.org,{peer.address}")
    invite = Crossing(core, peer).invite
    assert {place_in(invite.values(name)[0]) for name in ("Via", "Record-Route", "Contact")} == {
        f"{NODE[4]}:5060"}


@pytest.mark.parametrize("name", [None, f"sbc.{DOMAIN}"])
def test_what_lies_behind_our_advertised_entry_in_a_route_is_hidden(rig, nat, name):
    core, peer = start_border(rig, nat, name)
    back = f"<sip:{name or NODE[4]};lr>"
    route = Crossing(core, peer, {"Route": [f"<sip:{peer.address};lr>", back,
                                            "<sip:as.internal;lr>"]}).invite.values("Route")
    assert route[1] == back and "tokenized-by" in route[2] and len(route) == 3


@pytest.mark.matrix
@pytest.mark.parametrize("keys, message", [
    ({"advertise": "203.0.113.5:5060"}, "is not an address or a host name, with no port"),
    ({"advertise": "203.0.113.5/32"}, "is not an address or a host name, with no port"),
    ({"advertise": "203.0.113.256"}, "is not an address or a host name"),
    ({"advertise": "0.0.0.0"}, "is not a unicast address"),
    ({"advertise": "2001:db8::5"}, "has no address of that family"),
    ({"advertise": ["203.0.113.5", "203.0.113.6"]}, "one address of each family at most"),
    ({"advertise": ["a.example.org", "b.example.org"]}, "one name at most"),
    ({"advertise": f"a{LONGEST_NAME}"}, "a name may have 120 characters"),
    ({"advertise": DOMAIN}, "the name of the whole network"),
    ({"advertise": "198.18.1.2"}, "that is what interface 'lan' advertises as its own"),
    ({"local_networks": "10.0.0.0/8"}, "no effect without 'advertise'"),
], ids=lambda value: str(value)[:40])
def test_what_cannot_be_advertised_is_refused(rig, keys, message):
    path = rig.directory / "refused.yaml"
    path.write_text(json.dumps(pcscf_config(
        interfaces={"lan": {"device": "tap:lan", "addresses": "198.18.1.1/24"} | keys})))
    assert message in rig.edge.run([IMSEDGE, "check", "--config", path]).stderr
