"""Next hops and DNS fail in every way: what users see, and what the node says of its health."""

import re
import socket
import struct
import threading

import pytest

from agents import SDP, Core, first_to_hear, open_socket
from border import Crossing
from health import Health
from prometheus import fetch
from rig import UNPROBED, address, eventually
from sip import host


@pytest.fixture
def health(rig):
    return Health(rig)


def states(rig):
    return {(hop["address"], hop["transport"]): hop["state"]
            for hop in rig.node.ask("hops")["hops"]}


def start_with_first_hop(rig, family=4, **changes):
    """The rig's core is the second. Returns the first one's address."""
    first = address("core", family, 3)
    rig.start(core_family=family, dataplane={"workers": 3}, **changes, pcscf={
        "reg_event": False,
        "next_hops": [f"sip:{host(one)}" for one in (first, address("core", family, 2))]})
    return first


def send_register(rig):
    phone = rig.phone()
    phone.plain.send(phone.register_request())


ICMP_ERRORS = [(4, None), (6, None), (4, "icmp type host-unreachable"),
               (4, "icmp type admin-prohibited"), (6, "icmpv6 type no-route")]


@pytest.mark.parametrize("family, error", ICMP_ERRORS)
def test_hop_that_is_gone_is_left_at_once(rig, health, family, error):
    """No timer runs out here, so only the ICMP error can have moved the request."""
    first = start_with_first_hop(rig, family, sip=UNPROBED)
    rig.host("core", family, 3)
    if error:
        rig.firewall(f"ip{'6' * (family == 6)} daddr {first} udp dport 5060 reject with {error}")
    for _ in range(6):
        send_register(rig)
        rig.core.expect("REGISTER")
        health.shows("hop_failing", saying=first)
    assert rig.counter("failovers") == 1


def test_hop_that_was_gone_is_back_with_its_first_answer(rig, health):
    start_with_first_hop(rig, sip={"health_checks": {"interval": "300ms", "failures": 100}})
    first = rig.host("core", 4, 3)
    send_register(rig)
    rig.core.expect("REGISTER")
    rig.logged("is unreachable, says ICMP")
    hop = rig.keep(Core(rig.outside, first, 5060, "198.18.2.1"))
    eventually(lambda: states(rig)[first, "udp"] == "up")
    health.shows()
    send_register(rig)
    hop.expect("REGISTER")


def internet_checksum(data):
    data += bytes(len(data) % 2)
    return 0xffff - sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xffff


def test_icmp_error_counts_only_if_it_quotes_the_request(rig):
    first = start_with_first_hop(rig, sip=UNPROBED)
    hop, raw = rig.hop(3), rig.keep(open_socket(rig.outside, first, 0, socket.SOCK_RAW, 1))
    send_register(rig)
    request = bytes(hop.expect("REGISTER"))
    start = request.index(b";branch=z9hG4bK") + len(";branch=z9hG4bK")

    def refuse(quoted, port=5060, kind=3):
        body = struct.pack("!BBHIBBH4s4s4H", 0x45, 0, 0, 0, 64, 17, 0, socket.inet_aton(hop.pcscf),
                           socket.inet_aton(first), 5060, port, 0, 0) + quoted[:500]
        head = bytes([kind, 3 * (kind == 3)])
        raw.sendto(head + struct.pack("!HI", internet_checksum(head + body), 0) + body,
                   (hop.pcscf, 0))

    refuse(b"")
    refuse(request[:start + 20])
    refuse(request[:start + 10] + b"0" * 16 + request[start + 26:])
    refuse(request, port=5061)
    refuse(request, kind=11)
    rig.node.ctl("calls")
    assert rig.counter("failovers") == 0
    refuse(request)
    rig.core.expect("REGISTER")


def test_last_hop_that_is_restarting_still_gets_the_request(rig):
    rig.start(sip={"timers": {"t1": "200ms"}} | UNPROBED, pcscf={"next_hops": ["sip:198.18.2.3"]})
    own = rig.host("core", 4, 3)
    send_register(rig)
    rig.logged("is unreachable, says ICMP")
    rig.keep(Core(rig.outside, own, 5060, "198.18.2.1")).expect("REGISTER")


@pytest.mark.parametrize("value, rests", [
    ("300", True), ("120 (in a meeting);duration=3600", True), ("9" * 30, True),
    (None, False), ("0", False), ("soon", False), ("-5", False), ("", False)])
def test_hop_that_refuses_rests_for_its_retry_after(rig, health, value, rests):
    first = start_with_first_hop(rig, sip={"health_checks": {"interval": "50ms", "failures": 100}})
    hop = rig.hop(3)
    send_register(rig)
    hop.send(hop.expect("REGISTER").response(503, {"Retry-After": value}))
    rig.core.expect("REGISTER")
    if rests:
        eventually(lambda: states(rig).get((first, "udp")) == "resting")
    health.shows(*["hop_failing"] * rests)
    for _ in range(6):
        send_register(rig)
        (rig.core if rests else hop).expect("REGISTER")


@pytest.mark.parametrize("command", [["resume"], ["resume", "peer2"], ["reload"]])
def test_operator_ends_a_rest_which_fails_no_health_check(rig, border, command):
    core, peer, backup = border.start({}, backups=["peer3"], top={"sip": UNPROBED})
    core.send(core.request(f"sip:callee@{peer.domain}"))
    core.expect(100)
    peer.answer(peer.expect("INVITE"), 503, {"Retry-After": "3600"})
    peer.expect("ACK")
    backup.answer(backup.expect("INVITE"), 100)
    rig.logged("has sent Retry-After")
    rig.node.ctl("resume", "peer3")
    assert "resting" in states(rig).values()
    assert 'peer="peer2"} 1' in re.search(r"^imsedge_hop_up.*peer2.*", fetch(rig, "/metrics")[1],
                                          re.M)[0]
    rig.node.ctl(*command)
    rig.node.ctl("calls")
    Crossing(core, peer).connect()


def test_resting_peer_comes_after_its_backup_until_its_time_is_up(rig, border):
    core, peer, backup = border.start({}, backups=["peer3"], top={"sip": UNPROBED})

    def refused(by, headers=None):
        by.answer(by.expect("INVITE"), 503, headers)
        by.expect("ACK")

    def call():
        core.send(core.request(f"sip:callee@{peer.domain}"))
        core.expect(100)

    held = Crossing(core, peer).connect()
    call()
    refused(peer, {"Retry-After": "3"})
    backup.expect("INVITE")
    rig.logged("has sent Retry-After")
    rig.node.ctl("calls")
    call()
    refused(backup)
    peer.expect("INVITE")
    held.exchange(core, "BYE")
    eventually(lambda: "resting" not in states(rig).values())
    rig.node.ctl("calls")
    call()
    peer.expect("INVITE")


def test_retry_after_inside_a_dialog_is_about_that_dialog(rig, border):
    core, peer, _ = border.start({}, backups=["peer3"], top={"sip": UNPROBED})
    call = Crossing(core, peer).connect()
    core.send(call.within(core, "INFO"))
    peer.send(peer.expect("INFO").response(503, {"Retry-After": "300"}))
    core.expect(500)
    rig.node.ctl("calls")
    Crossing(core, peer)


class HungCore(Core):
    """Its kernel takes connections, and nothing reads them."""

    takes_tcp = False

    def __init__(self, namespace, own, *arguments):
        super().__init__(namespace, own, *arguments)
        self.listener = open_socket(namespace, own, 5060, socket.SOCK_STREAM)
        self.listener.listen(8)

    def recover(self):
        with self.socket.lock:
            self.socket.listeners.append(self.listener)

    def close(self):
        super().close()
        self.listener.close()


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
@pytest.mark.parametrize("checks", [True, False])
def test_hop_whose_tcp_hangs_gets_large_requests_over_udp(rig, health, method, checks):
    rig.start(core=HungCore, pcscf={"reg_event": False}, sip={
        "timers": {"t1": "100ms"}, "health_checks": {"interval": "2s", "enabled": checks}})
    core, phone = rig.core, rig.phone().register()

    def transport_taken():
        phone.send(sent := phone.request(method, None, SDP))
        while (received := core.receive())["Call-ID"] != sent["Call-ID"]:
            pass
        core.answer(received, 200)
        while phone.receive().status != 200:
            pass
        return received.values("Via")[0].split()[0].rpartition("/")[2]

    assert transport_taken() == "UDP"
    health.shows("hop_failing", saying="198.18.2.2:5060 over tcp")
    assert (transport_taken(), rig.counter("udp_fallbacks")) == ("UDP", 1)
    if checks:
        eventually(lambda: states(rig).get(("198.18.2.2", "udp")) == "up")
        core.recover()
        health.shows()
        assert transport_taken() == "TCP"


def encoded(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


TYPES = {"A": 1, "AAAA": 28, "SRV": 33, "NAPTR": 35}
RCODES = {"SERVFAIL": 2, "REFUSED": 5, "silence": None}
# Doing without any one record sends a request elsewhere.
ZONE = {
    ("NAPTR", "icscf.example.org"): struct.pack("!HH", 1, 1) + b"\1s\7SIP+D2U\0"
    + encoded("_chosen._udp.example.org"),
    ("SRV", "_chosen._udp.example.org"): struct.pack("!3H", 0, 0, 4060) + encoded("a.example.org"),
    ("A", "a.example.org"): socket.inet_aton("198.18.2.3"),
    ("AAAA", "a.example.org"): socket.inet_pton(socket.AF_INET6, "2001:db8:2::3"),
    ("A", "icscf.example.org"): socket.inet_aton("198.18.2.2")}


class NameServer:
    """Its records live for a second. `faults` has a way to fail for some of their types."""

    def __init__(self, rig):
        self.socket, self.faults = open_socket(rig.edge, "127.0.0.1", 53), {}
        self.zone = {(TYPES[kind], encoded(name)): data for (kind, name), data in ZONE.items()}
        self.thread = threading.Thread(target=self.serve, daemon=True)
        self.socket.settimeout(None)
        self.thread.start()

    def serve(self):
        while (received := self.socket.recvfrom(2000))[0]:
            query, asker = received
            end = query.index(0, 12) + 5
            kind = query[end - 3]
            code = self.faults.get(kind, 0)
            data = b"" if code != 0 else self.zone.get((kind, query[12:end - 4]), b"")
            record = b"\xc0\x0c" + struct.pack("!HHIH", kind, 1, 1, len(data)) + data
            if code is not None:
                head = query[:2] + struct.pack("!5H", 0x8180 | code, 1, bool(data), 0, 0)
                self.socket.sendto(head + query[12:end] + record * bool(data), asker)

    def close(self):
        self.socket.sendto(b"", self.socket.getsockname())
        self.thread.join()
        self.socket.close()


@pytest.mark.matrix
@pytest.mark.parametrize("way", RCODES)
@pytest.mark.parametrize("kind", TYPES)
def test_last_good_answer_serves_while_dns_fails_for_one_type(rig, health, kind, way):
    server = rig.keep(NameServer(rig))
    rig.start(dns={"timeout": "100ms"}, pcscf={"next_hops": ["sip:icscf.example.org"]},
              sip={"health_checks": {"interval": "100ms", "failures": 100}})
    hops = [rig.hop(3, 4060),
            rig.keep(Core(rig.outside, rig.host("core", 6, 3), 4060, "2001:db8:2::1"))]
    both = {("198.18.2.3", "udp"), ("2001:db8:2::3", "udp")}
    eventually(lambda: set(states(rig)) == both)
    health.shows()

    server.faults[TYPES[kind]] = RCODES[way]
    health.shows("dns_failing", saying="icscf.example.org")
    phone, takers = rig.phone(), set()
    for number in range(40):
        phone.imsi = f"user{number}"
        phone.plain.send(phone.register_request())
        taker = first_to_hear([*hops, rig.core])
        takers.add(taker)
        taker.expect("REGISTER")
    assert takers == set(hops)

    # "No such record" is an answer.
    del server.zone[TYPES["AAAA"], encoded("a.example.org")]
    server.faults.clear()
    health.shows()
    eventually(lambda: set(states(rig)) == {("198.18.2.3", "udp")})
