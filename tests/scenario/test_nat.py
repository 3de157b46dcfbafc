"""Phones behind NAT: TS 24.229 annexes F and K, RFC 3948, RFC 5626 and RFC 6223.

A phone here shows a private address in its Via. The interop tests have a real NAT.
"""

import os
import re
import socket
import struct

import pytest

from agents import Peer, Phone, open_socket, transact
from rig import UNPROBED
from sip import parameters
from streams import protection_of

PRIVATE = "192.168.1.2"


def outbound(phone, number, supported="outbound"):
    return {"Supported": supported,
            "Contact": f'<{phone.contact}>;+sip.instance="<urn:uuid:1>";reg-id={number}'}


class NatPhone(Phone):
    """Offers both modes, and sends its ESP inside UDP."""

    def __init__(self, rig, address, port, server_port=7000):
        self.namespace, self.server_port = rig.outside, server_port
        self.plain = Peer(rig.outside, address, port, "198.18.1.1")
        self.address, self.pcscf = address, self.plain.pcscf
        self.name, self.sets, self.headers = f"{address}:{server_port}", [], {}
        self.raw = open_socket(rig.outside, address, 0)
        self.identify(rig.core)
        self.offer_anew()
        rig.keep(self)

    def offer_anew(self):
        self.pairs = [("hmac-sha-1-96", "aes-cbc")]
        super().offer_anew()
        self.offer["port-s"] = self.server_port
        offer = self.security_client.replace("port-s=7000", f"port-s={self.server_port}")
        self.security_client = f"{offer};mod=trans, {offer};mod=UDP-enc-tun"

    def get_challenged(self, protected=False):
        public, self.name = self.name, self.name if protected else f"{PRIVATE}:5060"
        try:
            return super().get_challenged(protected)
        finally:
            self.name = public

    def send_esp(self, packet):
        self.raw.sendto(packet, (self.pcscf, 4500))

    def receive_esp(self):
        packet, source = self.raw.recvfrom(70000)
        assert source == (self.pcscf, 4500)
        return packet


@pytest.mark.parametrize("workers", [1, 3])
def test_aka_phones_behind_one_address_get_tunnels_and_stay_apart(rig, workers):
    public = rig.start(dataplane={"workers": workers}).host("access", 4)
    phones = [NatPhone(rig, public, 30000 + n, 6000 + n).register() for n in range(4)]
    for phone in phones:
        assert parameters(phone.security_server)["mod"] == "UDP-enc-tun"
        assert phone.identity in phone.exchange()[0]["P-Asserted-Identity"]
        near = phone.is_called()[0]
        phone.set = phone.reauthenticate()
        phone.exchange(near.request("BYE"))
    assert all(one["behind_nat"] for one in rig.registrations())


def test_tunnel_follows_the_nats_port_but_not_a_replayed_or_late_packet(rig):
    phone = NatPhone(rig.start(), rig.host("access", 4), 30000).register()
    late = phone.set.seal(phone.request("MESSAGE"))
    old, phone.raw = rig.keep(phone.raw), open_socket(rig.outside, phone.address, 0)
    phone.exchange()
    for _ in range(2):
        old.sendto(late, (phone.pcscf, 4500))
    phone.core.expect("MESSAGE")
    rig.counted("esp_replayed")
    phone.is_reached()
    phone.send_esp(b"\xff")
    phone.exchange()
    assert rig.counter("keep_alives_received") == 1


def test_packet_must_have_its_sas_mode_and_inner_address(rig):
    phone, plain = NatPhone(rig.start(), rig.host("access", 4),
                            30000).register(), rig.phone().register()
    raw = rig.keep(open_socket(rig.outside, phone.address, 0, socket.SOCK_RAW, 50))
    raw.sendto(phone.set.seal(phone.request("MESSAGE")), (phone.pcscf, 0))
    plain.plain.socket.sendto(plain.set.seal(plain.request("MESSAGE")), (phone.pcscf, 4500))
    phone.set.to_ps.source = PRIVATE
    phone.send(phone.request("MESSAGE"))
    rig.counted("esp_selector_mismatch", 3)
    assert not phone.core.has_mail()


def test_tunnel_is_not_chosen_without_nat(rig):
    phone = rig.start().phone()
    phone.security_client = f"{phone.security_client};mod=UDP-enc-tun, {phone.security_client}"
    assert not phone.get_challenged().is_tunnel


def test_nat_without_a_tunnel_offer_is_dropped_and_named(rig):
    phone = rig.start(sip=UNPROBED).phone()
    phone.name = f"{PRIVATE}:5060"
    phone.plain.send(phone.register_request())
    rig.logged(
        f"nat_without_encapsulation (1 time, last with {phone.address}): The phone is behind a NAT")
    assert not phone.plain.has_mail() and not phone.core.has_mail()
    rig.reaches(flows=0, transactions=0)


def test_protected_port_that_a_neighbour_has_is_refused_unless_it_uses_outbound(rig):
    first = NatPhone(rig.start(), rig.host("access", 4), 30000).register()
    second = NatPhone(rig, first.address, 30001)
    second.plain.send(second.register_request({"Via": f"SIP/2.0/UDP {PRIVATE};branch=z9hG4bK1"}))
    assert '301 imsedge "incompatible network address format"' in second.plain.expect(400).lines(
        "Warning")
    first.register()
    second.headers = outbound(second, 1)
    second.register().is_reached()
    first.is_reached()


@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_digest_phones_behind_one_address_stay_apart(rig, transport):
    public = rig.start_fixed(dataplane={"workers": 3}).host("access", 4)
    phones = [
        rig.fixed_phone(transport, public, port=30000 + n, private=PRIVATE).register()
        for n in range(8)]
    for phone in phones:
        received = phone.exchange()[0]
        assert phone.identity in received["P-Asserted-Identity"]
        assert parameters(received.values("Via")[1])["received"] == public
        phone.is_called()  # large, and still by the way that the phone opened
    neighbour = rig.fixed_phone("TCP", public, port=30000)
    neighbour.send(neighbour.request("MESSAGE"))
    rig.counted("unprotected")
    assert rig.counter("connections_opened") == 0


def test_assumed_nat_ties_a_phone_to_its_port_though_its_via_is_public(rig):
    phone = rig.start_fixed({"nat": "assume"}).fixed_phone().register()
    phone.send(phone.request("MESSAGE"), phone.dial())
    rig.counted("unprotected")


def test_dialog_follows_a_phone_that_authenticates_from_a_new_port(rig):
    phone = rig.start_fixed().fixed_phone(private=PRIVATE).register()
    near, far = phone.call()
    old = phone.way
    phone.connect("UDP", 30001)
    register = phone.forwarded(phone.digest_register("01"))
    assert protection_of(register) == "ip-assoc-pending"
    assert transact(phone.core, phone, far.request("INFO"))[0].way is old
    phone.core.accept(register, phone)
    phone.expect(200)
    assert transact(phone.core, phone, far.request("INFO"))[0].way is phone.way
    phone.send(near.request("BYE", {"Route": [re.sub(r";fs=\w+", "", one) for one in near.route]}),
               old)
    rig.counted("unprotected")
    phone.exchange(near.request("BYE"))


def test_each_outbound_flow_has_its_own_token_and_fails_alone(rig):
    phone = rig.start_fixed().fixed_phone("TCP")
    flows = []
    for number in 1, 2:
        phone.complete(request_headers=outbound(phone, number))
        flows.append((phone.way, {"Route": phone.path}))
        assert phone.path.endswith(";ob>")
        phone.connect("TCP")
    for way, route in flows:
        assert phone.is_reached(phone.core.request(phone, "MESSAGE", route))[0].way is way
    flows[0][0].close()
    rig.reaches(connections=2)
    phone.core.refused(phone.core.request(phone, "MESSAGE", flows[0][1]), 430, "flow_gone")
    phone.is_reached(phone.core.request(phone, "MESSAGE", flows[1][1]))


@pytest.mark.parametrize("supported, flows", [("outbound", 2), ("path", 1)])
def test_aka_phone_has_several_flows_only_with_outbound(rig, supported, flows):
    phone, routes = rig.start().phone(), {}
    for number in 1, 2:
        phone.headers = outbound(phone, number, supported)
        phone.register()
        routes[phone.path] = phone.set
    assert len(routes) == len(rig.registrations()) == flows
    for route, phone.set in routes.items():
        assert phone.is_reached(phone.core.request(phone, "MESSAGE",
                                                   {"Route": route}))[0].set is phone.set


@pytest.mark.parametrize("private, value", [(PRIVATE, "17"), (None, "")])
def test_keep_gets_a_value_only_behind_nat(rig, private, value):
    phone = rig.start_fixed(pcscf={"nat_keep_alive": "17s"}).fixed_phone(private=private)
    via = {"Via": f"SIP/2.0/UDP {phone.name};keep;rport;branch=z9hG4bK1"}
    register, ok = phone.complete(headers={"Require": "outbound"}, request_headers=via)
    assert parameters(register.values("Via")[1])["keep"] == ""
    assert parameters(ok["Via"])["keep"] == value
    assert ok.lines("Flow-Timer") == ([value] if private else [])
    invite = phone.invite(via)[1]
    phone.core.answer(invite, 180, {"Via": ", ".join(invite.values("Via"))})
    assert parameters(phone.expect(180)["Via"])["keep"] == value
    assert "keep" not in phone.complete()[1]["Via"]


def test_only_the_preferred_address_of_a_phone_behind_nat_is_registered(rig):
    phone = rig.start_fixed().fixed_phone(private=PRIVATE)
    contacts = ["<sip:a@10.0.0.1>;q=0.5", "<sip:b@10.0.0.2>;q=0.9", "<sip:c@phone.example>",
                "<sip:d@10.0.0.4>;expires=0"]
    register = phone.forwarded(phone.digest_register("", {"Contact": ", ".join(contacts)}))
    assert register.values("Contact") == contacts[1:]


def stun(kind, identity, attributes=b""):
    return struct.pack("!HHI", kind, len(attributes), 0x2112a442) + identity + attributes


@pytest.mark.parametrize("family", [4, 6])
def test_stun_binding_tells_the_phone_its_address(rig, family):
    phone, identity = rig.start_fixed(access=family).fixed_phone(), os.urandom(12)
    phone.way.write(stun(1, identity, b"\x80\x22\x00\x01x\0\0\0"))
    mask = b"\x21\x12\xa4\x42" + identity
    packed = socket.inet_pton(socket.AF_INET if family == 4 else socket.AF_INET6, phone.address)
    assert phone.way.socket.recv(100) == stun(0x101, identity, struct.pack(
        "!4H", 0x20, 4 + len(packed), 1 if family == 4 else 2, 5060 ^ 0x2112)
        + bytes(a ^ b for a, b in zip(packed, mask)))


def test_other_stun_is_refused(rig):
    phone, identity = rig.start_fixed().fixed_phone(), bytes(12)
    for bad in stun(0x101, identity), stun(1, identity) + b"more", stun(1, identity, b"\0\6\0\x09"):
        phone.way.write(bad)
    phone.way.write(stun(1, identity, b"\0\3\0\0"))
    assert phone.way.socket.recv(100) == stun(0x111, identity,
                                              bytes.fromhex("00090004 00000414 000a0002 00030000"))
    rig.counted("stun_malformed", 3)
