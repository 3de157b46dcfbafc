"""TCP's corners, with segments that scapy makes and reads."""

import socket

import pytest
from scapy.layers.inet import ICMP, IP, TCP

from agents import SDP, open_socket
from esp import GCM, SHA1_AES
from rig import eventually
from sip import Message, request

PING, PONG = b"\r\n\r\n", b"\r\n"
OPTIONS = [("MSS", 1460), ("WScale", 4), ("SAckOK", b"")]


class Talker:
    """One end of a connection, by hand. Linux is kept from resetting it."""

    def __init__(self, rig, side="access", address=None):
        self.address = address or rig.host(side, 4)
        self.pcscf = "198.18.1.1" if side == "access" else "198.18.2.1"
        rig.firewall("tcp flags & rst == rst meta mark 0 drop", "output")
        self.raw = rig.keep(open_socket(rig.outside, self.address, 0, socket.SOCK_RAW, 6))
        self.raw.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 1)
        self.port, self.remote_port, self.seq, self.ack, self.window = 40000, 5060, 1000, 0, 4000

    def transmit(self, segment):
        packet = bytes(IP(src=self.address, dst=self.pcscf) / segment)
        self.raw.sendto(packet[20:], (self.pcscf, 0))

    def next_segment(self):
        return IP(self.raw.recv(70000))[TCP]

    def send(self, flags="A", data=b"", **fields):
        self.transmit(TCP(**{"sport": self.port, "dport": self.remote_port, "seq": self.seq,
                             "ack": self.ack, "flags": flags, "window": self.window} | fields)
                      / data)

    def write(self, data):
        self.send(data=data)
        self.seq += len(data)

    def receive(self, wanted=lambda segment: True):
        """Passes over retransmissions and delayed ACKs, which depend on the machine's speed."""
        while not ((segment := self.next_segment()).dport == self.port and wanted(segment)):
            continue
        return segment

    def read(self):
        segment = self.receive(lambda one: one.payload and one.seq == self.ack)
        self.ack = (self.ack + len(segment.payload)) % 2 ** 32
        self.send()
        return bytes(segment.payload)

    def connect(self, options=OPTIONS):
        self.send("S", options=options)
        answer = self.receive(lambda segment: segment.flags == "SA")
        assert answer.ack == self.seq + 1
        self.seq, self.ack = answer.ack, (answer.seq + 1) % 2 ** 32
        self.send()
        return answer

    def pings(self):
        self.write(PING)
        assert self.read() == PONG

    def question(self, size):
        """A request whose answer is somewhat over this size."""
        return bytes(request("REGISTER", "sip:a", f"{self.address}:5060", {
            "From": f"<sip:{'a' * size}@b>;tag=1", "To": "<sip:a@b>", "Max-Forwards": "0"}))


@pytest.fixture
def talker(rig):
    return Talker(rig.start_fixed(device="tap"))


@pytest.mark.parametrize("options, answered, window", [
    (OPTIONS, {"MSS": 1460, "WScale": 3, "SAckOK": b""}, 32768), ([], {"MSS": 1460}, 65535)])
def test_options_are_answered_only_if_offered(talker, options, answered, window):
    assert {name: value for name, value in talker.connect(options).options
            if name != "NOP"} == answered
    talker.write(PING)
    assert talker.receive(lambda segment: segment.payload).window == window


def test_peers_mss_and_scaled_window_limit_what_is_sent(talker):
    talker.window = 50  # 800 bytes
    talker.connect([("MSS", 400), ("WScale", 4)])
    talker.write(talker.question(1000))
    sizes = [len(talker.receive(lambda one: one.seq == (talker.ack + at) % 2 ** 32
                                and one.payload).payload) for at in (0, 400)]
    assert sizes == [400, 400]
    assert talker.receive(lambda segment: segment.payload).seq == talker.ack  # no third, but again


def test_zero_window_is_probed_and_sending_goes_on_when_it_opens(talker):
    talker.window = 0
    talker.connect()
    talker.write(talker.question(10))
    for _ in range(2):
        assert talker.receive(
            lambda one: one.payload or one.seq != talker.ack).seq == talker.ack - 1
        talker.send()
    talker.window = 1000
    talker.send()
    assert Message.parse(talker.read()).status == 483


def answer_to_duplicate_acks(talker, count):
    """On a new connection with several segments in flight. A byte out of order follows them, which
    is acknowledged at once, so that some answer comes without a timer."""
    talker.port += 1
    talker.connect([("MSS", 200)])
    talker.write(talker.question(1000))
    talker.receive(lambda segment: segment.flags.P)
    for _ in range(count):
        talker.send()
    talker.send(data=b"x", seq=talker.seq + 10)
    answer = talker.receive()
    talker.send("R")
    return answer


def test_three_duplicate_acks_bring_a_fast_retransmission_and_two_do_not(rig, talker):
    answer_to_duplicate_acks(talker, 2)
    assert rig.counter("tcp_fast_retransmissions") == 0

    def resends_at_once():
        before = rig.counter("tcp_fast_retransmissions")
        answer = answer_to_duplicate_acks(talker, 3)
        return ((answer.seq, len(answer.payload)) == (talker.ack, 200)
                and rig.counter("tcp_fast_retransmissions") == before + 1)

    # If the timer comes first, a connection shows nothing either way, and another is tried.
    eventually(resends_at_once, lambda: "no connection was mended at the third duplicate")


def test_data_out_of_order_is_kept_and_reported(talker):
    talker.connect()
    data, start = talker.question(300), talker.seq
    for first, last, blocks in [(300, len(data), (300, len(data))), (100, 200, (100, 200, 300)),
                                (150, 320, (100, len(data)))]:
        talker.send(data=data[first:last], seq=start + first)
        ack = talker.receive(lambda segment: segment.flags == "A")
        assert ack.ack == start
        assert dict(ack.options)["SAck"][:len(blocks)] == tuple(start + at for at in blocks)
    talker.send(data=data[:120])
    talker.seq += len(data)
    assert Message.parse(talker.read())["From"] == Message.parse(data)["From"]


@pytest.mark.parametrize("flags, shift", [("R", {"seq": 5}), ("S", {"seq": 5}),
                                          ("A", {"ack": 9}), ("A", {"ack": -2 ** 20})],
                         ids=["reset", "syn", "ack-of-the-unsent", "ancient-ack"])
def test_blind_attack_gets_a_challenge_and_changes_nothing(rig, talker, flags, shift):
    talker.connect()
    talker.send(flags, b"junk" if flags == "A" else b"",
                **{name: (getattr(talker, name) + by) % 2 ** 32 for name, by in shift.items()})
    challenge = talker.receive(lambda segment: segment.flags == "A")
    assert (challenge.seq, challenge.ack) == (talker.ack, talker.seq)
    rig.counted("tcp_suspect")
    talker.pings()


def test_exact_reset_ends_the_connection_and_later_segments_are_reset(rig, talker):
    talker.connect()
    talker.send("R")
    rig.counted("connection_reset")
    talker.write(PING)
    assert talker.receive(lambda segment: segment.flags == "R").seq == talker.ack
    rig.counted("tcp_stray")


@pytest.mark.parametrize("fields, cause", [
    ({"chksum": 1}, "bad_checksum"), ({"dataofs": 4}, "tcp_malformed"),
    ({"dataofs": 15}, "tcp_malformed"), ({"dataofs": 6}, "tcp_malformed")])
def test_malformed_segment_is_dropped(rig, talker, fields, cause):
    talker.connect()
    talker.send(data=b"\x02\x09ab", **fields)
    rig.counted(cause)
    talker.pings()


def test_syn_flood_gets_cookies_and_a_real_peer_still_connects(rig):
    talker = Talker(rig.start_fixed(device="tap", limits={"connections": 144}))
    for port in range(1000, 1300):
        talker.port = port
        talker.send("S")
        talker.receive()
    rig.reaches(connections=100)
    assert rig.counter("syn_cookies_sent") == 200
    talker.port = 2000
    talker.send(data=PING, ack=12345)
    rig.counted("tcp_stray")
    talker.connect([("MSS", 1250), ("WScale", 2)])
    talker.write(talker.question(1300))
    assert len(talker.read()) == 1200
    assert rig.counter("connections_accepted") == 1


def test_icmp_refusal_of_our_syn_brings_the_fall_back_at_once(rig):
    phone = rig.start_fixed(dataplane={"workers": 3},
                            sip={"tcp": {"connect_timeout": "10m"}}).fixed_phone().register()
    talker = Talker(rig, "core", phone.core.address)
    phone.send(phone.request("MESSAGE", body=SDP))
    syn = talker.next_segment().underlayer
    icmp = rig.keep(open_socket(rig.outside, talker.address, 0, socket.SOCK_RAW, 1))
    for error in 1, 0:
        quoted = syn.copy()
        quoted.seq ^= error
        icmp.sendto(bytes(ICMP(type=3, code=2) / bytes(quoted)[:28]), (talker.pcscf, 0))
        rig.counted("tcp_stray")
    assert phone.core.expect("MESSAGE").way is phone.core.udp
    eventually(lambda: rig.counter("udp_fallbacks") == 1)


class ProtectedTalker(Talker):
    """From the phone's client port, inside scapy's ESP."""

    def __init__(self, rig, phone):
        super().__init__(rig, address=phone.address)
        self.phone, self.set = phone, phone.set
        self.port, self.remote_port = phone.set.uc, phone.set.ps

    def transmit(self, segment):
        self.phone.send_esp(self.set.to_ps.seal_packet(segment))

    def next_segment(self):
        packet = self.phone.raw.recv(70000)
        self.size = len(packet)
        return self.set.to_uc.open_packet(packet[20:])[TCP]


@pytest.mark.parametrize("pair", [SHA1_AES, GCM], ids="/".join)
def test_mss_allows_for_esp_on_a_small_mtu(rig, pair):
    phone = rig.start(interfaces={"access": {"mtu": 1280}}).phone(pairs=[pair]).register()
    talker = ProtectedTalker(rig, phone)
    mss = dict(talker.connect().options)["MSS"]
    talker.write(talker.question(1100))
    assert len(talker.read()) == mss
    assert 1280 - 16 < talker.size <= 1280
    assert rig.counter("datagrams_fragmented") == 0


def test_tcp_inside_esp_must_be_between_the_agreed_ports(rig):
    talker = ProtectedTalker(rig, rig.start().phone().register())
    talker.send("S", dport=5060)
    talker.send("S", sport=talker.port + 1)
    rig.counted("esp_selector_mismatch", 2)


def test_unprotected_segment_cannot_touch_a_protected_connection(rig):
    talker = ProtectedTalker(rig, rig.start().phone().register())
    talker.connect()
    Talker.transmit(talker, TCP(sport=talker.port, dport=5064, seq=talker.seq, flags="R"))
    rig.counted("tcp_stray")
    talker.pings()


def test_connection_ends_with_its_sa(rig):
    phone = rig.start().phone().register()
    talker = ProtectedTalker(rig, phone)
    talker.connect()
    rig.reaches(connections=1)
    phone.offer_anew()
    new = phone.get_challenged()
    phone.send(phone.protected_register(), new)
    phone.core.accept(phone.core.expect("REGISTER"), phone)
    assert talker.receive().flags == "RA"
    rig.reaches(connections=0)


def test_idle_connection_inside_esp_outlasts_the_limit_for_unused_ones(rig):
    phone = rig.start(sip={"tcp": {"unused_timeout": "200ms"}}).phone().register()
    talker = ProtectedTalker(rig, phone)
    talker.connect()
    rig.fixed_phone("TCP").way.await_close()
    talker.pings()
