"""Ethernet, ARP, neighbour discovery, ICMP, fragments and routing, with frames made by scapy."""

import random
import socket
import time

import pytest
from scapy.layers.inet import ICMP, IP, UDP, fragment
from scapy.layers.inet6 import (
    ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6MLDMultAddrRec, ICMPv6MLQuery2, ICMPv6MLReport2,
    ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptDstLLAddr, ICMPv6NDOptSrcLLAddr, ICMPv6PacketTooBig, IPv6,
    IPv6ExtHdrDestOpt, IPv6ExtHdrFragment)
from scapy.layers.l2 import ARP, Dot1Q, Ether

from agents import PATIENCE, Core, Phone
from esp import ip_header
from harness.node import Node
from rig import address, eventually

OUR_MAC = "02:00:00:00:00:77"
SOL_PACKET, PACKET_AUXDATA = 263, 8


class Wire:
    """The raw end of the access link."""

    def __init__(self, rig, vlan=None):
        with rig.outside.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        self.socket.bind((rig.links["access"], 0))
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.settimeout(PATIENCE)
        self.mac = rig.node.report("status")["interfaces"][0]["mac"]
        self.vlan = vlan
        rig.keep(self.socket)

    def send(self, packet, to=None):
        frame = Ether(src=OUR_MAC, dst=to or self.mac)
        self.socket.send(bytes((frame / Dot1Q(vlan=self.vlan) if self.vlan else frame) / packet))

    def next(self, layer, wanted=lambda frame: True):
        """The node's next frame with this layer. Linux reports its VLAN tag apart."""
        while True:
            data, extra, _, _ = self.socket.recvmsg(70000, 64)
            frame = Ether(data)
            if frame.src == self.mac and layer in frame and wanted(frame):
                assert int.from_bytes(extra[0][2][16:18], "little") == (self.vlan or 0)
                return frame


def pieces(source, destination, payload, size, identification=7):
    """ESP in fragments."""
    if ":" not in source:
        whole = IP(src=source, dst=destination, proto=50, id=identification) / payload
        return fragment(whole, size)
    return [IPv6(src=source, dst=destination)
            / IPv6ExtHdrFragment(nh=50, id=identification, offset=at // 8,
                                 m=at + size < len(payload)) / payload[at:at + size]
            for at in range(0, len(payload), size)]


@pytest.mark.parametrize("device", ["af_packet", "tap"])
@pytest.mark.parametrize("vlan", [None, 100])
def test_arp_discovery_and_echo_are_answered(rig, vlan, device):
    wire = Wire(rig.start(device, interfaces={"access": {"vlan": vlan}}), vlan)
    wire.send(ARP(hwsrc=OUR_MAC, psrc="198.18.1.9", pdst="198.18.1.1"), "ff:ff:ff:ff:ff:ff")
    reply = wire.next(ARP, lambda frame: frame.op == 2)
    assert (reply.hwsrc, reply.psrc, reply.dst) == (wire.mac, "198.18.1.1", OUR_MAC)
    wire.send(IP(src="198.18.1.9", dst="198.18.1.1") / ICMP(id=5) / b"odd")
    assert bytes(wire.next(ICMP)[ICMP]) == bytes(ICMP(type=0, id=5) / b"odd")

    ours = IPv6(src="2001:db8:1::9", dst="2001:db8:1::1")
    wire.send(IPv6(src=ours.src, dst="ff02::1:ff00:1") / ICMPv6ND_NS(tgt=ours.dst)
              / ICMPv6NDOptSrcLLAddr(lladdr=OUR_MAC), "33:33:ff:00:00:01")
    advertisement = wire.next(ICMPv6ND_NA, lambda frame: frame.S)
    assert (advertisement.tgt, advertisement.lladdr) == (ours.dst, wire.mac)
    assert advertisement.hlim == 255
    wire.send(ours / IPv6ExtHdrDestOpt() / ICMPv6EchoRequest(data=b"odd"))
    expected = IPv6(src=ours.dst, dst=ours.src) / ICMPv6EchoReply(data=b"odd")
    assert bytes(wire.next(ICMPv6EchoReply)[IPv6]) == bytes(expected)


def test_orphaned_fragments_meet_our_limits_and_not_the_kernels(rig):
    """These would fill the 4 MB in which Linux joins fragments."""
    wire = Wire(rig.start())
    phone = rig.phone().register()
    orphan = bytearray(bytes(Ether(src=OUR_MAC, dst=wire.mac) / IP(
        src="198.18.1.99", dst="198.18.1.1", proto=17, flags="MF", id=0) / bytes(1480)))
    checksum = int.from_bytes(orphan[24:26], "big")
    for number in range(1, 3001):
        orphan[18:20] = number.to_bytes(2, "big")
        orphan[24:26] = ((checksum - number) % 0xffff).to_bytes(2, "big")
        wire.socket.send(orphan)
    eventually(lambda: rig.node.report("status")["fragments"])
    assert largest_frame_of_a_big_message(rig, phone)


def test_frame_on_another_vlan_is_not_ours(rig):
    wire = Wire(rig.start("tap", interfaces={"access": {"vlan": 100}}))
    for number, wire.vlan in enumerate([None, 101, 100]):
        wire.send(IP(src="198.18.1.9", dst="198.18.1.1") / ICMP(id=number))
    wire.next(ARP, lambda frame: frame.pdst == "198.18.1.9")
    wire.send(ARP(op=2, hwsrc=OUR_MAC, psrc="198.18.1.9", hwdst=wire.mac, pdst="198.18.1.1"))
    assert wire.next(ICMP)[ICMP].id == 2


def test_neighbour_that_moves_is_followed(rig):
    wire, moved = Wire(rig.start(dataplane={"workers": 3})), "02:00:00:00:00:78"
    four = IP(src="198.18.1.9", dst="198.18.1.1")
    six = IPv6(src="2001:db8:1::9", dst="2001:db8:1::1")
    wire.send(ARP(hwsrc=OUR_MAC, psrc=four.src, pdst=four.dst))
    wire.send(ARP(hwsrc=moved, psrc=four.src, pdst=four.src), "ff:ff:ff:ff:ff:ff")
    wire.send(four / ICMP())
    assert wire.next(ICMP).dst == moved
    wire.send(six / ICMPv6ND_NS(tgt=six.dst) / ICMPv6NDOptSrcLLAddr(lladdr=OUR_MAC))
    for override, mac in (0, OUR_MAC), (1, moved):
        wire.send(six / ICMPv6ND_NA(tgt=six.src, O=override) / ICMPv6NDOptDstLLAddr(lladdr=moved))
        wire.send(six / ICMPv6EchoRequest())
        assert wire.next(ICMPv6EchoReply).dst == mac


def test_neighbour_whose_queue_overflows_is_asked_beyond_its_three_probes(rig):
    wire = Wire(rig.start())
    echo = bytes(Ether(src=OUR_MAC, dst=wire.mac) / IP(src="198.18.1.9", dst="198.18.1.1") / ICMP())
    while "neighbour_unreachable" not in rig.node.causes():
        for _ in range(32):
            wire.socket.send(echo)
        time.sleep(0.01)
    assert "neighbours_full" in rig.node.causes()
    assert "(neighbours_full)" in str(rig.node.ask("status")["warnings"])
    for _ in range(8):  # the entry after this one has had one probe at most
        wire.next(ARP, lambda frame: frame.pdst == "198.18.1.9")


def test_neighbours_of_one_link_cannot_crowd_out_others(rig):
    wire = Wire(rig.start(limits={"neighbours": 4}))
    strangers = [f"198.18.1.{number}" for number in range(100, 110)]
    for stranger in strangers:
        wire.send(ARP(hwsrc=OUR_MAC, psrc=stranger, pdst=stranger), "ff:ff:ff:ff:ff:ff")
    phone = rig.phone()
    phone.plain.refused(phone.register_request({"Contact": "<"}), 400, "bad_contact")
    for stranger in strangers:
        wire.send(ARP(hwsrc=OUR_MAC, psrc=stranger, pdst="198.18.1.1"))
    rig.reaches(neighbours=4)
    phone.register()


def test_link_that_comes_back_is_announced_and_one_that_goes_is_named(rig):
    rig.start().edge.ip("link set access0 down")
    rig.logged("the link of access is down")
    assert not rig.node.report("status")["interfaces"][0]["up"]
    wire = Wire(rig)
    rig.edge.ip("link set access0 up")
    assert wire.next(ARP).pdst == "198.18.1.1"
    reports = [wire.next(ICMPv6MLReport2)]
    assert wire.next(ICMPv6ND_NA).O
    wire.send(IPv6(src="fe80::9", dst="ff02::1", hlim=1) / ICMPv6MLQuery2(), "33:33:00:00:00:01")
    for report in *reports, wire.next(ICMPv6MLReport2):
        expected = ICMPv6MLReport2(records=[ICMPv6MLDMultAddrRec(rtype=2, dst="ff02::1:ff00:1")])
        assert bytes(report[IPv6]).endswith(
            bytes(IPv6(src=report[IPv6].src, dst="ff02::16") / expected)[40:])
    rig.edge.ip("link delete core0")
    rig.logged("the link of core has been deleted")


def test_smaller_mtu_of_the_kernels_link_is_obeyed(rig):
    rig.start().edge.ip("link set access0 mtu 1400")
    rig.restart()
    assert largest_frame_of_a_big_message(rig, rig.phone().register()) == 1396


def test_frame_that_a_lowered_mtu_refuses_holds_up_no_other(rig):
    wire = Wire(rig.start())
    wire.send(ARP(hwsrc=OUR_MAC, psrc="198.18.1.9", pdst="198.18.1.1"))
    rig.edge.ip("link set access0 mtu 1000")
    echo = IP(src="198.18.1.9", dst="198.18.1.1") / ICMP(id=1)
    for piece in *fragment(echo / bytes(1400), 800), echo / b"small":
        wire.send(piece)
    assert bytes(wire.next(ICMP)[ICMP].payload) == b"small"
    rig.counted("frame_too_large")


def test_bad_packets_are_dropped_under_their_causes(rig):
    wire = Wire(rig.start("tap"))
    four = IP(src="198.18.1.9", dst="198.18.1.1")
    six = IPv6(src="2001:db8:1::9", dst="2001:db8:1::1")
    sip = UDP(sport=5060, dport=5060)
    cases = {
        "bad_checksum": [IP(src=four.src, dst=four.dst, chksum=1) / sip, four / ICMP(chksum=1),
                         four / UDP(dport=5060, chksum=1) / b"x", six / UDP(dport=5060, chksum=0)],
        "ip_malformed": [IP(src=source, dst=four.dst) / sip
                         for source in ("198.18.1.1", "224.0.0.1", "0.0.0.0")]
        + [IP(src=four.src, dst=four.dst, ihl=4) / sip,
           IPv6(src="::ffff:198.18.2.2", dst=six.dst) / sip],
        "frame_truncated": [IP(src=four.src, dst=four.dst, len=900) / sip,
                            IPv6(src=six.src, dst=six.dst, plen=900) / sip],
        "udp_malformed": [four / UDP(dport=5060, len=7), four / UDP(dport=5060, len=900)],
        "icmp_malformed": [IPv6(src=six.src, dst=six.dst, hlim=64) / ICMPv6ND_NS(tgt=six.dst),
                           four / ICMP(type=3, code=4) / IP(src="198.18.1.50", dst="198.18.1.9")],
        "frame_malformed": [ARP(hwtype=6, pdst=four.dst, psrc=four.src, hwsrc=OUR_MAC)],
        "neighbour_unreachable": [four / ICMP()],
        "no_route": [IP(src="192.0.2.9", dst=four.dst) / ICMP()],
    }
    for cause, packets in cases.items():
        for packet in packets:
            wire.send(packet)
        rig.counted(cause, len(packets))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("family", [4, 6])
def test_fragments_are_joined_in_any_order(rig, family, workers):
    phone = rig.start("tap", family, dataplane={"workers": workers}).phone().register()
    wire, generator = Wire(rig), random.Random(family)
    shapes = [(2000, 1400), (2000, 64), (20000, 1232), (60000, 552)]
    for number, (length, size) in enumerate(shapes):
        body = generator.randbytes(length)
        parts = pieces(phone.address, phone.pcscf,
                       phone.set.seal(phone.request("MESSAGE", body=body)), size, number)
        generator.shuffle(parts)
        for part in [parts[0], *parts] if number else sorted(parts, key=len):
            wire.send(part)
        assert rig.core.expect("MESSAGE").body == body
    rig.counted("fragment_duplicate", 3)
    rig.reaches(fragments=0)


@pytest.mark.parametrize("family", [4, 6])
def test_overlapping_and_missing_fragments_yield_nothing(rig, family):
    phone = rig.start("tap", family).phone().register()
    wire = Wire(rig)
    packet = phone.set.seal(phone.request("MESSAGE", body=bytes(1000)))
    first, *rest = pieces(phone.address, phone.pcscf, packet, 800)
    for part in first, pieces(phone.address, phone.pcscf, packet, 400)[1], *rest:
        wire.send(part)
    rig.counted("fragment_invalid")
    rig.counted("fragment_timeout")
    rig.reaches(fragments=0)
    phone.exchange()


def test_half_of_a_datagram_is_not_joined_to_a_later_one_with_its_identification(rig):
    phone = rig.start().phone().register()
    wire = Wire(rig)
    lost, later = (
        pieces(phone.address, phone.pcscf, phone.set.seal(phone.request("MESSAGE", body=body)), 800)
        for body in (b"a" * 1000, b"b" * 1000))
    others = [bytes(Ether(src=OUR_MAC, dst=wire.mac) / piece)
              for piece in pieces(phone.address, phone.pcscf, bytes(32), 16, identification=8)]
    wire.send(lost[0])
    for lot in range(1, 12):
        for frame in others * 200:
            wire.socket.send(frame)
        eventually(lambda: rig.counter("datagrams_reassembled") >= 200 * lot)
    for piece in later:
        wire.send(piece)
    assert rig.core.expect("MESSAGE").body == b"b" * 1000
    rig.counted("fragment_timeout")


def test_stray_fragments_cannot_crowd_out_a_real_message(rig):
    phone = rig.start("tap", dataplane={"buffers": 1024}).phone().register()
    wire = Wire(rig)
    for number in range(700):
        wire.send(IP(src="198.18.1.9", dst=phone.pcscf, proto=50, id=number, flags="MF") / bytes(8))
        if number % 100 == 0:
            phone.call()
    phone.call()
    causes = rig.node.causes()
    assert causes.get("fragment_evicted", 0) + causes.get("fragment_timeout", 0) >= 700 - 512
    assert rig.node.report("status")["fragments"] <= 512


def largest_frame_of_a_big_message(rig, phone):
    phone.is_reached(rig.core.request(phone, "MESSAGE", body=bytes(1400)))  # it refuses TCP
    wire = Wire(rig)
    message, _ = phone.is_reached(rig.core.request(phone, "MESSAGE", body=bytes(5000)))
    assert message.body == bytes(5000)
    layer = IPv6ExtHdrFragment if ":" in phone.address else IP
    return len(wire.next(layer)) - 14


@pytest.mark.parametrize("family, mtu, largest", [(4, 700, 700), (6, 1300, 1296)])
def test_fragmenting_comes_after_esp_and_obeys_the_mtu(rig, family, mtu, largest):
    addresses = [f"{address('access', family, 1)}/{24 if family == 4 else 64}"]
    rig.start(access=family, interfaces={"access": {"mtu": mtu, "addresses": addresses}})
    assert largest_frame_of_a_big_message(rig, rig.phone().register()) == largest


@pytest.mark.parametrize("family, mtu, largest", [(4, 1000, 996), (4, 68, 572), (6, 1280, 1280)])
def test_too_big_lowers_the_path_mtu_for_every_worker(rig, family, mtu, largest):
    rig.start(access=family, dataplane={"workers": 3})
    phones, wire = [rig.phone().register() for _ in range(4)], Wire(rig)
    router = phones[0]
    too_big = ICMP(type=3, code=4, nexthopmtu=mtu) if family == 4 else ICMPv6PacketTooBig(mtu=mtu)
    for phone in phones[1:]:
        wire.send(ip_header(router.address, phone.pcscf, proto=1 if family == 4 else 58) / too_big
                  / ip_header(phone.pcscf, phone.address, proto=50) / bytes(8))
        eventually(lambda: largest_frame_of_a_big_message(rig, phone) == largest)
    assert largest_frame_of_a_big_message(rig, router) >= 1496


@pytest.mark.parametrize("far, gateway", [("198.19.0.5", "198.18.1.2"),
                                          ("2001:db8:9::5", "fe80::2")])
def test_phone_behind_a_gateway_is_reached_through_it(rig, far, gateway):
    family = 6 if ":" in far else 4
    rig.start(interfaces={"access": {"gateways": [gateway]}})
    rig.host("access", family, 2)
    if family == 6:
        rig.outside.ip(f"address add {gateway}/64 dev access1 nodad")
    rig.outside.run(["sysctl", "net.ipv4.conf.all.arp_ignore=1"])
    rig.outside.ip(f"address add {far} dev lo")
    phone = rig.keep(Phone(rig.outside, far, address("access", family, 1), rig.core))
    phone.register().call()


@pytest.mark.parametrize("workers", [1, 3])
def test_both_sides_on_one_interface_and_address(rig, workers):
    rig.start(dataplane={"workers": workers}, interfaces={"core": None},
              pcscf={"core": "access", "next_hops": ["sip:198.18.1.2"]})
    core = rig.core = rig.peer("access", kind=Core, number=2)
    phone, stranger = rig.phone().register(), rig.peer("access")
    phone.call()
    phone.is_called()
    stranger.send(core.request(phone, "MESSAGE"))
    rig.counted("unprotected")
    phone.is_reached()


def test_core_prefixes_shut_out_the_rest_of_the_core_link(rig):
    phone = rig.start(pcscf={"core_prefixes": ["198.18.2.0/30"]}).phone().register()
    rig.peer("core").send(rig.core.request(phone, "MESSAGE"))
    rig.counted("no_role")
    phone.is_reached()


def test_core_address_on_the_access_link_earns_no_trust(rig, phone, core):
    wire = Wire(rig)
    wire.send(IP(src=core.address, dst="198.18.1.1") / UDP(sport=5060, dport=5060)
              / bytes(core.request(phone, "MESSAGE")))
    rig.counted("unprotected")
    wire.send(IP(src=core.address, dst="198.18.2.1") / UDP(sport=5060, dport=5060)
              / bytes(core.request(phone, "MESSAGE")))
    phone.exchange()


def test_missing_link_is_named_at_start(rig):
    rig.start().check_exit()
    rig.node = None
    rig.edge.ip("link delete core0")
    with pytest.raises(RuntimeError, match="af_packet:core0: this network namespace has no such"):
        Node(rig.edge, rig.directory, rig.config)
