"""Peers over TCP and TLS."""

import contextlib
import ssl

import pytest

from agents import DOMAIN
from border import EVERYTHING, PEER_DOMAIN, SECRETS, Crossing, StreamNetwork
from streams import Authority

CERTIFIED = f"ibcf.{PEER_DOMAIN}"


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


def call_both_ways(core, peer, transport):
    for caller, callee in (peer, core), (core, peer):
        call = Crossing(caller, callee).connect()
        outside = [call.invite if caller is core else call.answer,
                   call.exchange(core, "INFO")[1], call.exchange(peer, "BYE")[2]]
        assert {one.way.transport for one in outside} == {transport}
        assert not SECRETS.search(repr(outside))
        assert f"transport={transport.lower()}" in call.dialogs[peer].route[0]
        assert "transport" not in call.dialogs[core].route[0]


def test_peer_over_tcp_meets_a_core_over_udp_and_a_stranger_is_not_served(border):
    core, peer = border.start(kind=StreamNetwork, next_hops="sip:198.18.3.2;transport=tcp",
                              hide_topology=True, hide_also=EVERYTHING,
                              top={"dataplane": {"workers": 3}})
    peer.records_itself_over("tcp", 5060)
    peer.listen()
    peer.way = peer.dial()
    call_both_ways(core, peer, "TCP")
    with pytest.raises(OSError):
        stranger = border.network(99, kind=StreamNetwork)
        stranger.dial().socket.recv(1)
    assert border.rig.node.causes()["unknown_peer"]


def start_certified(border, ca):
    core, peer = border.start(
        kind=StreamNetwork, sources=None, certificate=CERTIFIED, hide_topology=True,
        hide_also=EVERYTHING, next_hops="sip:198.18.3.2:5061;transport=tls",
        top={"dataplane": {"workers": 3}, "interfaces": {"border": {
            "tls": ca.edge_section(client_certificates="required")}}})
    peer.records_itself_over("tls", 5061)
    return core, peer


def test_peer_is_known_by_its_certificate_from_any_address(border, ca):
    core, peer = start_certified(border, ca)
    client = ca.client(ca.issue("peer", f"DNS:{CERTIFIED}"))
    peer.listen(5061, ca.server(f"DNS:{CERTIFIED}"))
    peer.way = peer.dial(5061, client)
    call_both_ways(core, peer, "TLS")
    moved = border.network(77, kind=StreamNetwork)
    moved.way = moved.dial(5061, client)
    Crossing(moved, core).respond(486)
    assert [(one["from_peer"], one["to_peer"]) for one in border.records(3)].count(
        ("peer2", None)) == 2


def test_address_or_another_certificate_does_not_make_a_certified_peer(border, ca):
    core, peer = start_certified(border, ca)
    peer.send(peer.request(f"sip:a@{DOMAIN}"))
    border.rig.counted("unknown_peer")
    with contextlib.suppress(OSError):
        peer.send(peer.request(f"sip:a@{DOMAIN}"),
                  peer.dial(5061, ca.client(ca.issue("other", "DNS:ibcf.other.example.net"))))
    border.rig.counted("unknown_peer", 2)

    listener = peer.listen(5061, ca.server("DNS:ibcf.other.example.net,IP:198.18.3.2"))
    core.send(core.request(f"sip:a@{PEER_DOMAIN}", "MESSAGE"))
    with pytest.raises(ssl.SSLError):
        peer.accept_on(listener)
    assert core.receive().status >= 500
