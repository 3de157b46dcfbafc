"""An IBCF whose core and peers are on one link and one subnet, and reach it at one address."""

import json
import re

import pytest

from agents import DOMAIN, transact
from border import EVERYTHING, PEER_DOMAIN, Crossing, Network
from dnsmasq import serve
from harness.node import IMSEDGE, Node
from links import NODE, lay_link, pcscf_config
from rig import UNPROBED, merged

CORE, SCSCF, PEER = "198.18.1.2", "198.18.1.3", "198.18.1.50"
PEER_SETTINGS = {"name": "peer", "sources": [PEER], "domains": [PEER_DOMAIN],
                 "next_hops": [f"sip:{PEER}"], "hide_also": EVERYTHING}


def config(peer=None, top=None, **ibcf):
    return merged(pcscf_config(pcscf=None, sip=UNPROBED | {"radio_timers": None}, ibcf={
        "inside": "lan", "outside": "lan", "next_hops": [f"sip:{CORE}"],
        "peers": [PEER_SETTINGS | (peer or {})]} | ibcf), top or {})


def of_our_network(rig, number):
    network = rig.peer("access", kind=Network, number=number)
    network.domain, network.recorded[1] = DOMAIN, f"<sip:scscf.{DOMAIN};lr>"
    network.agent, network.contact = "10.9.0.7:5070", "sip:user@10.9.0.7:5070"
    return network


def start(rig, **changes):
    lay_link(rig)
    rig.config = config(**changes)
    rig.core, peer = of_our_network(rig, 2), rig.peer("access", kind=Network, number=50)
    rig.node = Node(rig.edge, rig.directory, rig.config)
    return rig.core, peer


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("inside_prefixes", [None, ["198.18.1.0/28"]])
def test_calls_cross_both_ways_and_our_network_stays_hidden(rig, workers, inside_prefixes):
    """The prefix covers our own address, which is no secret all the same."""
    core, peer = start(rig, inside_prefixes=inside_prefixes,
                       top={"dataplane": {"workers": workers}})
    for caller, callee in (core, peer), (peer, core):
        call = Crossing(caller, callee).connect()
        seen = [call.invite if callee is peer else call.answer, call.exchange(core, "INFO")[1],
                call.exchange(peer, "BYE")[2]]
        assert not re.findall(rf"{CORE}\b|10\.9\.|scscf\.{DOMAIN}", repr(seen))
        assert f"@{NODE[4]}:5060" in call.dialogs[peer].route[0]


def test_what_lies_behind_our_own_entry_in_a_route_is_hidden(rig):
    core, peer = start(rig, inside_prefixes=["198.18.1.0/28"])
    back = f"<sip:{NODE[4]};lr>"
    route = Crossing(core, peer, {"Route": [f"<sip:{PEER};lr>", back, "<sip:as.internal;lr>"]
                                  }).invite.values("Route")
    assert route[1] == back and "tokenized-by" in route[2] and len(route) == 3


def test_only_the_configured_hops_are_the_core_until_the_file_says_more(rig):
    _, peer = start(rig)
    scscf = of_our_network(rig, 3)
    scscf.send(scscf.request(f"sip:callee@{PEER_DOMAIN}"))
    rig.counted("unknown_peer")
    rig.reload(ibcf={"core_prefixes": [CORE, SCSCF]})
    Crossing(scscf, peer).connect()


def test_answer_counts_only_from_the_side_that_was_asked(rig):
    core, peer = start(rig)
    for caller, callee in (peer, core), (core, peer):
        call = Crossing(caller, callee)
        caller.send(call.invite.response(486))
        call.connect()


def test_peer_cannot_route_a_request_to_another_host_of_the_subnet(rig):
    _, peer = start(rig)
    peer.refused(peer.request(f"sip:callee@{DOMAIN}", "MESSAGE", {"Route": f"<sip:{SCSCF};lr>"}),
                 403, "route_forbidden")


def test_peers_name_that_leads_into_the_core_is_not_followed(rig):
    lay_link(rig)
    core = rig.core = of_our_network(rig, 2)
    serve(rig, f"host-record=sbc.{PEER_DOMAIN},{CORE}", f"host-record=sbc.example.org,{PEER}",
          "local=/example.net/")
    peer = rig.peer("access", kind=Network, number=50)
    rig.node = Node(rig.edge, rig.directory, config({"next_hops": [
        f"sip:sbc.{PEER_DOMAIN}:5060", "sip:sbc.example.org:5060"]}))
    transact(core, peer, core.request(f"sip:callee@{PEER_DOMAIN}", "MESSAGE"))


def test_reload_that_would_drop_a_hop_from_the_core_is_refused(rig):
    start(rig)
    rig.node.config.write_text(json.dumps(config(next_hops=[f"sip:{SCSCF}"])))
    assert f"{CORE} would no longer count as the core" in rig.refusal("reload")


@pytest.mark.parametrize("sender", ["core", "peer"])
def test_explain_finds_a_source_on_each_side(rig, sender):
    core, peer = start(rig)
    network, domain = (core, PEER_DOMAIN) if sender == "core" else (peer, DOMAIN)
    (path := rig.directory / "invite").write_bytes(bytes(
        network.request(f"sip:callee@{domain}", headers={"Via": "SIP/2.0/UDP a;branch=z9hG4bK1"})))
    told = rig.edge.run([IMSEDGE, "explain", "--config", rig.node.config, "--from", sender, path])
    assert f"{PEER if sender == 'core' else CORE}:5060" in told.stdout, told


@pytest.mark.parametrize("changes, message", [
    ({"peer": {"sources": ["198.18.1.0/24"]}}, "the peer 'peer' shares addresses with the core"),
    ({"core_prefixes": ["198.18.1.0/26"]}, "the peer 'peer' shares addresses with the core"),
    ({"peer": {"next_hops": [f"sip:{CORE}:5070"]}}, "shares addresses with the core"),
    ({"core_prefixes": [SCSCF]}, f"the next hop {CORE} is outside core_prefixes"),
    ({"next_hops": [f"sip:icscf.{DOMAIN}"]}, "both inside and outside needs core_prefixes"),
    ({"top": {"pcscf": {"access": "lan", "core": "lan", "next_hops": [f"sip:{CORE}"]}}},
     "an interface that the P-CSCF does not use"),
    ({"core_prefixes": ["198.18.1.0/24"], "peer": {"sources": ["192.0.2.1"], "next_hops": [
        f"sip:sbc.{PEER_DOMAIN}"]}}, "a prefix covers the whole shared subnet"),
], ids=lambda value: str(value)[:40])
def test_sides_that_cannot_be_told_apart_are_named(rig, changes, message):
    lay_link(rig)
    (path := rig.directory / "checked.yaml").write_text(json.dumps(config(**changes)))
    assert message in rig.edge.run([IMSEDGE, "check", "--config", path]).stderr
