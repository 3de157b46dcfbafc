"""`device: eth0`: the node shares a link and its addresses with Linux, whose stack is at both ends.
"""

import json
import re
import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, fragment
from scapy.layers.inet6 import (
    ICMPv6EchoReply, ICMPv6EchoRequest, ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6,
    IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, fragment6)
from scapy.layers.l2 import ARP, Ether

from agents import Phone
from harness.node import IMSEDGE, Node
from links import NODE, lay_link, pcscf_config, start_pcscf
from rig import UNPROBED, address, eventually
from sockets import PATIENCE, open_socket
from streams import StreamCore

FAMILIES = pytest.mark.parametrize("family", [4, 6])
DIGEST = {"lan": {"authentication": ["ims-aka", "digest"]}}
# What Linux would count if it saw our packets, or answered them.
DISTURBANCES = ("Tcp.OutRsts Tcp.InSegs Icmp.OutMsgs Ip.ReasmReqds Ip.InUnknownProtos Udp.NoPorts "
                "Icmp6OutDestUnreachs Icmp6OutParmProblems Ip6ReasmReqds Ip6InUnknownProtos "
                "Udp6NoPorts").split()


@pytest.fixture
def lan(rig):
    lay_link(rig)
    return rig


def disturbances(namespace):
    lines = namespace.run(["cat", "/proc/net/snmp"]).stdout.splitlines()
    counts = {f"{names.split(':')[0]}.{name}": value
              for names, values in zip(lines[::2], lines[1::2])
              for name, value in zip(names.split()[1:], values.split()[1:])}
    counts |= dict(map(str.split, namespace.run(["cat", "/proc/net/snmp6"]).stdout.splitlines()))
    return {name: counts[name] for name in DISTURBANCES if counts[name] != "0"}


def interface_of(rig):
    return rig.node.ask("status")["interfaces"][0]


def refusal_of(rig, command="run", launcher=(), **changes):
    path = rig.directory / "refused.yaml"
    path.write_text(json.dumps(pcscf_config(**changes)))
    result = rig.edge.run([*launcher, IMSEDGE, command, "--config", path], PATIENCE)
    assert result.returncode == 1, result
    return result.stderr


def with_only(*capabilities):
    return "setpriv", "--bounding-set", ",".join(["-all", *(f"+{one}" for one in capabilities)])


class Wire:
    """The far end of the link, as a host that Linux there knows nothing of."""

    MAC, ADDRESS = "02:00:00:00:00:77", {4: "198.18.1.9", 6: "2001:db8:1::9"}

    def __init__(self, rig):
        with rig.outside.entered():
            self.socket = rig.keep(socket.socket(socket.AF_PACKET, socket.SOCK_RAW,
                                                 socket.htons(3)))
        self.socket.bind(("lan", 0))
        self.socket.settimeout(PATIENCE)
        self.mac = interface_of(rig)["mac"]

    def ip(self, family):
        return (IP if family == 4 else IPv6)(src=self.ADDRESS[family], dst=NODE[family])

    def send(self, *packets):
        for packet in packets:
            self.socket.send(bytes(Ether(src=self.MAC, dst=self.mac) / packet))

    def introduce(self, family):
        self.send(ARP(hwsrc=self.MAC, psrc=self.ADDRESS[4], pdst=NODE[4]) if family == 4 else
                  self.ip(6) / ICMPv6ND_NS(tgt=NODE[6]) / ICMPv6NDOptSrcLLAddr(lladdr=self.MAC))

    def answers(self, family):
        """All that has come to us, up to the worker's reset of a stray segment. Linux's come first.
        """
        self.send(self.ip(family) / TCP(sport=999, dport=5060, flags="A"))
        frames = []
        while TCP not in (frame := Ether(self.socket.recv(70000))) or frame.dport != 999:
            frames += [frame] * (frame.dst == self.MAC)
        return frames


def in_fragments(header, payload):
    if header.version == 4:
        return fragment(header / payload, 600)
    return fragment6(header / IPv6ExtHdrFragment(id=7) / payload, 648)


@FAMILIES
@pytest.mark.parametrize("workers", [1, 3])
def test_calls_pass_and_linux_hears_nothing_of_them(lan, family, workers):
    """ESP, UDP and TCP each way, with fragments, and with no more rights than a container has."""
    start_pcscf(lan, family, StreamCore, with_only("net_admin", "net_raw"),
                dataplane={"workers": workers},
                interfaces={"lan": DIGEST["lan"] | {"queues": workers}})
    lan.core.listen()
    phone = lan.phone().register()
    phone.call()
    phone.is_called()
    assert phone.exchange(phone.request("MESSAGE", body=bytes(9000)))[0].way.transport == "TCP"
    assert 65280 <= lan.core.ways[-1].remote[1] <= 65535
    for transport in "UDP", "TCP":
        fixed = lan.fixed_phone(transport).register()
        assert fixed.exchange(fixed.request("MESSAGE", body=bytes(9000)))[0].body == bytes(9000)
    assert disturbances(lan.edge) == {}


@FAMILIES
def test_other_ports_stay_linuxs_and_never_reach_a_worker(lan, family):
    start_pcscf(lan, family, sip=UNPROBED)
    far = lan.host("access", family)
    server = lan.keep(open_socket(lan.edge, NODE[family], 3868, socket.SOCK_STREAM))
    server.listen()
    client = lan.keep(open_socket(lan.outside, far, 5060, socket.SOCK_STREAM))
    client.connect((NODE[family], 3868))
    accepted = lan.keep(server.accept()[0])
    resolver = lan.keep(open_socket(lan.edge, NODE[family], 65300))  # ours only for TCP
    answerer = lan.keep(open_socket(lan.outside, far, 5060))
    for _ in range(200):
        client.sendall(b"request")
        assert accepted.recv(100) == b"request"
        answerer.sendto(b"answer", (NODE[family], 65300))
        assert resolver.recv(100) == b"answer"
    assert lan.counter("packets_received") < 50  # ARP or neighbour discovery

    answerer.sendto(bytes(5000), (NODE[family], 65300))
    assert resolver.recv(9000) == bytes(5000)
    eventually(lambda: lan.counter("datagrams_reassembled"))
    with pytest.raises(ConnectionRefusedError):
        lan.keep(open_socket(lan.outside, far, 0, socket.SOCK_STREAM)).connect((NODE[family], 22))
    assert lan.node.causes() == {}


@FAMILIES
def test_only_linux_answers_for_the_address_and_its_ports(lan, family):
    """Also in the forms that the socket's filter cannot tell from ours."""
    wire = Wire(start_pcscf(lan, family))
    lan.keep(open_socket(lan.edge, NODE[family], 22, socket.SOCK_STREAM)).listen()
    ip = wire.ip(family)
    odd = ip if family == 4 else ip / IPv6ExtHdrDestOpt()
    wire.introduce(family)
    wire.send(odd / (ICMP() if family == 4 else ICMPv6EchoRequest()),
              *in_fragments(ip, TCP(sport=1000, dport=22) / bytes(1000)),
              odd / TCP(sport=1001, dport=22))
    frames = wire.answers(family)
    for layer in (ARP, ICMP) if family == 4 else (ICMPv6ND_NA, ICMPv6EchoReply):
        assert sum(layer in frame and getattr(frame, "op", 2) == 2 for frame in frames) == 1
    assert {(frame.dport, str(frame[TCP].flags)) for frame in frames if TCP in frame} == {
        (1000, "SA"), (1001, "SA")}


@FAMILIES
def test_our_unfinished_datagrams_wait_with_us_and_not_in_linux(lan, family):
    wire = Wire(start_pcscf(lan, family))
    wire.send(*in_fragments(wire.ip(family), UDP(sport=5060, dport=5060) / bytes(2000))[:-1])
    lan.counted("fragment_timeout")
    assert disturbances(lan.edge) == {}


@pytest.mark.matrix
@FAMILIES
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_refusal_by_icmp_reaches_us(lan, family, transport):
    """With these timers nothing else would move the request on to the second hop."""
    dead, live = (address("access", family, number) for number in (3, 2))
    lan.host("access", family, 3)
    lan.firewall(f"{'ip' if family == 4 else 'ip6'} daddr {dead} th dport 5060 reject")
    dead, live = (f"[{one}]" if family == 6 else one for one in (dead, live))
    start_pcscf(lan, family, sip=UNPROBED | {"tcp": {"connect_timeout": "5m"}},
                pcscf={"next_hops": [f"sip:{dead};transport={transport}", f"sip:{live}"]})
    lan.phone().register()


def test_esp_stays_linuxs_where_no_phone_may_use_it(lan):
    start_pcscf(lan, interfaces={"lan": {"authentication": ["digest"]}})
    far = lan.host("access", 4)
    for kind, protocol, port in (socket.SOCK_RAW, 50, 0), (socket.SOCK_DGRAM, 0, 4500):
        daemon = lan.keep(open_socket(lan.edge, NODE[4], port, kind, protocol))
        sender = lan.keep(open_socket(lan.outside, far, 0, kind, protocol))
        sender.sendto(b"for Linux's IPsec", (NODE[4], port))
        assert daemon.recv(100).endswith(b"for Linux's IPsec")


def test_hosts_firewall_neither_answers_for_us_nor_can_flush_our_table(lan):
    start_pcscf(lan, interfaces=DIGEST, core=StreamCore)
    rules = ("flush ruleset; table inet host { chain input { type filter hook input priority 0; "
             "meta l4proto { tcp, udp, esp } reject; }; }")
    assert lan.edge.run(["nft", rules]).returncode == 0
    lan.phone().register().exchange()
    lan.fixed_phone("TCP").register().exchange()
    assert disturbances(lan.edge) == {}


def test_nothing_is_left_after_sigkill_and_the_next_run_serves(lan):
    def traces():
        return [lan.edge.run(command.split()).stdout for command in (
            "nft list ruleset", "ss -Htuwa0", "tc qdisc", "ip -o address", "ip -d -o link")]
    before = traces()
    phone = start_pcscf(lan).phone().register()
    assert "flags owner" in traces()[0]
    for kind, port in (socket.SOCK_DGRAM, 5060), (socket.SOCK_STREAM, 65535):
        with pytest.raises(OSError, match="in use"):
            open_socket(lan.edge, NODE[4], port, kind)
    lan.kill()
    assert traces() == before
    lan.revive()
    phone.exchange()


def test_sender_on_the_same_host_is_refused_and_not_ignored(lan):
    start_pcscf(lan)
    for kind in socket.SOCK_DGRAM, socket.SOCK_STREAM:
        local = lan.keep(open_socket(lan.edge, NODE[4], 0, kind))
        with pytest.raises(ConnectionRefusedError):
            local.connect((NODE[4], 5060))
            local.send(b"OPTIONS")
            local.recv(100)


def test_two_nodes_share_an_address_by_their_ports(lan):
    phone = start_pcscf(lan).phone().register()
    (other := lan.directory / "other").mkdir()
    second = Node(lan.edge, other, pcscf_config(
        interfaces={"lan": {"sip_port": 6060, "authentication": ["digest"]}},
        admin={"http": "off"}))
    assert "imsedge_65024_lan" in lan.edge.run(["nft", "list", "tables"]).stdout
    client = lan.keep(open_socket(lan.outside, phone.address, 0, socket.SOCK_STREAM))
    client.connect((NODE[4], 6060))
    phone.call()
    assert second.stop() == 0


def test_addresses_and_mtu_are_linuxs_unless_the_file_chooses(lan):
    lan.edge.ip("link set eth0 mtu 9100\naddress add 198.18.1.200/24 dev eth0\n"
                "address add fe80::1/64 dev eth0 nodad\n"
                "address add 2001:db8:7::1/64 dev eth0 nodad preferred_lft 0")
    start_pcscf(lan)
    assert {"device": "eth0", "addresses": ["198.18.1.1/24", "2001:db8:1::1/64"],
            "mtu": 9000}.items() <= interface_of(lan).items()
    lan.crash(interfaces={"lan": {"addresses": "198.18.1.200", "mtu": 1400}})
    assert {"addresses": ["198.18.1.200/24"], "mtu": 1400}.items() <= interface_of(lan).items()
    lan.core.pcscf = "198.18.1.200"
    lan.keep(Phone(lan.outside, lan.host("access", 4), "198.18.1.200", lan.core)).register()
    lan.keep(open_socket(lan.edge, NODE[4], 5060))  # the other address is not ours


# Linux's routes, the file's gateway, the phone, and who is to get its packets.
ROUTES = {
    "default": ("default via 198.18.1.7", None, "198.19.0.5", "198.18.1.7"),
    "longest": ("default via 198.18.1.6\n198.19.0.0/24 via 198.18.1.7\n"
                "198.19.0.0/16 via 198.18.1.6", None, "198.19.0.5", "198.18.1.7"),
    "metric": ("default via 198.18.1.6 metric 9\ndefault via 198.18.1.7 metric 8", None,
               "198.19.0.5", "198.18.1.7"),
    "table": ("default via 198.18.1.7 table 100", None, "198.19.0.5", "198.18.1.7"),
    "multipath": ("default nexthop via 198.18.1.7 nexthop via 198.18.1.6", None, "198.19.0.5",
                  "198.18.1.7"),
    "gateway off the subnet": ("169.254.1.1 dev eth0\ndefault via 169.254.1.1", None, "198.19.0.5",
                               "169.254.1.1"),
    "on link": ("198.19.0.0/24 dev eth0\ndefault via 198.18.1.6", None, "198.19.0.5", "198.19.0.5"),
    "subnet by gateway": ("198.18.1.128/25 via 198.18.1.7", None, "198.18.1.130", "198.18.1.7"),
    "stated": ("198.19.0.0/24 via 198.18.1.6", "198.18.1.7", "198.19.0.5", "198.18.1.7"),
    "ipv6": ("default via fe80::7 dev eth0", None, "2001:db8:9::5", "fe80::7"),
}


@pytest.mark.matrix
@pytest.mark.parametrize("routes, gateway, far, neighbour", ROUTES.values(), ids=ROUTES)
def test_linuxs_routes_are_followed(lan, routes, gateway, far, neighbour):
    """The far end answers ARP only for the neighbour that is to be used."""
    family = 6 if ":" in far else 4
    lan.edge.ip("\n".join(f"route add {route}" for route in routes.splitlines()))
    start_pcscf(lan, family, interfaces={"lan": {"gateways": gateway}})
    lan.outside.run(["sysctl", "net.ipv4.conf.all.arp_ignore=1",
                     "net.ipv4.conf.all.arp_announce=2"])
    lan.outside.ip(f"address add {neighbour} dev lan" + " nodad" * (family == 6))
    if far != neighbour:
        lan.outside.ip(f"address add {far} dev lo")
    lan.keep(Phone(lan.outside, far, NODE[family], lan.core)).register()


@pytest.mark.parametrize("own, gateway, far", [
    (NODE[4], "169.254.1.1", "198.19.0.5"), (NODE[6], "fe80::7", "2001:db8:9::5")])
def test_lone_address_with_a_gateway_that_only_linuxs_table_knows(lan, own, gateway, far):
    """As a pod has it, with no subnet."""
    family = 6 if ":" in own else 4
    mac = re.search(r"link/ether (\S+)", lan.outside.ip("link show lan"))[1]
    lan.edge.ip(f"address flush dev eth0\naddress add {own} dev eth0{' nodad' * (family == 6)}\n"
                f"route add default via {gateway} dev eth0 onlink\n"
                f"neighbour add {gateway} lladdr {mac} dev eth0 nud permanent")
    start_pcscf(lan, family)
    lan.outside.ip(f"address add {far} dev lo\naddress add fe80::9/64 dev lan nodad")
    lan.keep(Phone(lan.outside, far, own, lan.core)).register().call()


@pytest.mark.parametrize("kind", ["bridge", "macvlan"])
def test_link_on_top_of_another_is_shared_likewise(lan, kind):
    made = {"bridge": "link add eth0 up type bridge\nlink set below master eth0",
            "macvlan": "link add eth0 up link below type macvlan"}[kind]
    lan.edge.ip("address flush dev eth0\nlink set eth0 down\nlink set eth0 name below up")
    lan.edge.ip(f"{made}\naddress add {NODE[4]}/24 dev eth0")
    lan.edge.run(["sysctl", "net.ipv4.conf.all.arp_ignore=1"])
    phone = start_pcscf(lan).phone().register()
    phone.call()
    phone.is_called()
    assert disturbances(lan.edge) == {}


def test_change_in_linux_hinders_no_reload_and_a_lost_address_shows(lan):
    phone = start_pcscf(lan).phone().register()
    lan.edge.ip("route add default via 198.18.1.7\naddress add 2001:db8:7::1/64 dev eth0 nodad")
    lan.reload(log={"level": "warning"})
    phone.exchange()
    for verb, is_up in ("delete", False), ("add", True):
        lan.edge.ip(f"address {verb} 198.18.1.1/24 dev eth0")
        eventually(lambda: interface_of(lan)["up"] == is_up)
    phone.exchange()


MANY_ROUTES = "\n".join(f"route add 198.19.{n}.0/24 via 198.18.1.7" for n in range(64))


@pytest.mark.matrix
@pytest.mark.parametrize("setup, interface, message", [
    ("", {"device": "eth1"}, "has no link 'eth1'. Name one that 'ip address' lists"),
    ("", {"device": "lo"}, "'lo' is no Ethernet link"),
    ("link set eth0 arp off", {}, "'eth0' is no Ethernet link with ARP"),
    ("link set eth0 down", {}, "Run: ip link set eth0 up"),
    ("address flush dev eth0", {}, "Linux has no address on 'eth0' to share"),
    ("", {"addresses": "198.18.1.77/24"}, "Linux does not have 198.18.1.77 on 'eth0'"),
    ("", {"addresses": "198.18.1.1/16"}, "Linux has this address with /24"),
    ("", {"vlan": 100}, "as the device, like eth0.100"),
    (MANY_ROUTES, {}, "over 64 routes of one family on 'eth0'. Name the gateway"),
    ("", {"device": "af_packet:eth0"}, "'addresses' is missing"),
], ids=lambda value: str(value)[:20])
def test_link_that_cannot_be_shared_is_refused_with_the_cure(lan, setup, interface, message):
    lan.edge.ip(setup)
    assert message in refusal_of(lan, "check", interfaces={"lan": interface})


def test_standby_is_refused(lan):
    store = {"backend": "redis", "redis": {"server": "127.0.0.1", "node": "a", "key_file": "key"}}
    assert "could not take over the address of 'lan'" in refusal_of(lan, "check", store=store)


@pytest.mark.parametrize("capabilities, port, message", [
    (["net_raw"], 5060, "device eth0: to share it, this process needs CAP_NET_ADMIN"),
    (["net_admin"], 5060, "device eth0: this process lacks CAP_NET_RAW"),
    (["net_raw", "net_admin"], 443, "Grant CAP_NET_BIND_SERVICE")])
def test_missing_capability_is_named(lan, capabilities, port, message):
    assert message in refusal_of(lan, launcher=with_only(*capabilities),
                                 interfaces={"lan": {"sip_port": port}})


@pytest.mark.parametrize("kind, port", [(socket.SOCK_DGRAM, 5060), (socket.SOCK_STREAM, 5060),
                                        (socket.SOCK_DGRAM, 4500)])
def test_port_that_another_program_has_is_named(lan, kind, port):
    taken = lan.keep(open_socket(lan.edge, "0.0.0.0", port, kind))
    if kind == socket.SOCK_STREAM:
        taken.listen()
    assert f"198.18.1.1:{port}: Address already in use. Stop the program" in refusal_of(lan)


def test_address_that_linux_has_is_refused_on_a_link_that_is_not_shared(lan):
    for own in "198.18.1.1/24", "2001:db8:1::1/64":
        hop = "sip:[2001:db8:1::2]" if ":" in own else "sip:198.18.1.2"
        assert "Write 'device: eth0' to share it" in refusal_of(
            lan, interfaces={"lan": {"device": "af_packet:eth0", "addresses": own}},
            pcscf={"next_hops": [hop]})


def test_doctor_tries_the_fence_and_the_ports_and_disturbs_no_node(lan):
    def findings(*launcher):
        told = lan.edge.run([*launcher, IMSEDGE, "doctor", "--json", "--config", lan.node.config])
        return {one["check"]: one["result"] for one in json.loads(told.stdout)["findings"]
                if one["check"] in ("nftables", "ports")}
    phone = start_pcscf(lan).phone().register()
    assert findings() == {"nftables": "ok", "ports": "warning"}
    phone.exchange()
    lan.node.stop()
    assert findings() == {"nftables": "ok", "ports": "ok"}
    assert findings(*with_only("net_raw")) == {"nftables": "fault", "ports": "ok"}
