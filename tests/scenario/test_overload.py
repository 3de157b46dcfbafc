"""Shedding, the limits on one sender, and RFC 7339.

A backlog is made by stopping the node while frames queue for it, so speed plays no part. With a
limit of 256, the first 64 frames are then judged with 128 behind them, and every frame after the
192nd meets the triage.
"""

import contextlib
import json
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment
from scapy.layers.l2 import ARP, Ether
from scapy.utils import wrpcap

from agents import DOMAIN, SDP
from border import Crossing
from esp import SHA1_AES
from harness.node import LAB, Node, memif_arguments, memif_config
from rig import address, eventually
from sip import Message, parameters, unique
from streams import over
from test_network import OUR_MAC, Wire, pieces
from test_tcp_segments import ProtectedTalker

SOS = "urn:service:sos"
SMALL = {"backlog": 256, "patience": "0ms"}
OFFER = ';oc;oc-algo="loss"'


@contextlib.contextmanager
def stopped(rig):
    process = rig.node.process
    process.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: all(stat.read_text().rpartition(") ")[2][0] == "T"
                               for stat in Path(f"/proc/{process.pid}/task").glob("*/stat")))
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def drained(rig, requests):
    """Waits until so many have been dropped or received, and returns the causes."""
    def is_done():
        report = rig.node.ask("counters")
        return report["counters"]["requests_received"] + report["causes"]["overload_dropped"] >= (
            requests) and not rig.node.ask("status")["backlog"]
    eventually(is_done)
    return rig.node.causes()


def with_offer(message, offer=OFFER):
    first, *others = message.lines("Via")
    return message.changed({"Via": [first + offer, *others]})


def asking(request, reduction, sequence, validity=60000, status=200):
    """A response in which the next hop asks us to hold requests back."""
    ours, *others = request.lines("Via")
    assert ours.endswith(OFFER)
    return request.response(status, {"Via": [
        f'{ours.removesuffix(OFFER)};oc={reduction};oc-algo="loss";oc-validity={validity};'
        f"oc-seq={sequence}", *others]})


@pytest.mark.parametrize("device, family, crypto, pair", [
    ("af_packet", 4, "auto", SHA1_AES), ("af_packet", 6, "openssl", SHA1_AES),
    ("af_packet", 6, "auto", ("null", "aes-gcm")), ("tap", 4, "auto", SHA1_AES)])
def test_overload_sheds_new_calls_and_spares_emergency_priority_and_dialogs(rig, device, family,
                                                                            crypto, pair):
    rig.start(device, family, overload=SMALL, dataplane={"crypto": crypto}, pcscf={
        "emergency": {"numbers": {"112": SOS}, "next_hops": ["sip:198.18.2.5"]},
        "priority": {"dial_strings": {"*272": "ets.0"}},
        "users": {f"chief@{DOMAIN}": {"priorities": ["wps.2"]}}})
    ecscf, home = rig.hop(5), rig.hop(6)
    crowd, caller, chief = (rig.phone(pairs=(pair,)) for _ in range(3))
    chief.imsi = "chief"
    crowd.register()
    for phone in caller, chief:
        phone.register(headers={"Service-Route": home.service_route})
        phone.core = home
    dialogs = [caller.call()[0] for _ in range(2)]
    before = rig.counter("requests_received")

    def send_what_must_pass(dialog):
        for uri in SOS, "tel:112", f"tel:1{'-' * 150}12", "tel:*272555":
            caller.send(caller.calling(uri, body=SDP))
        chief.send(chief.request(headers={"Resource-Priority": "wps.2"}, body=SDP))
        caller.send(dialog.request("INVITE", body=SDP))

    calls = [crowd.request(headers={"Resource-Priority": "wps.2"}, body=SDP) for _ in range(230)]
    with stopped(rig):
        send_what_must_pass(dialogs[0])
        for call in calls:
            crowd.send(call)
        send_what_must_pass(dialogs[1])
    for hop, count in (ecscf, 6), (home, 6):
        for _ in range(count):
            hop.expect("INVITE")
    causes = drained(rig, before + 242)
    assert causes["overloaded"] >= 20 and causes["overload_dropped"] >= 40
    assert rig.node.ask("status")["fragments"] == 0
    assert any(one["cause"] == "overload_dropped"
               for one in rig.node.report("why", crowd.imsi, "--limit", "300")["incidents"])

    refusals = [crowd.expect(503) for _ in range(20)]
    waits = {int(refusal["Retry-After"]) for refusal in refusals}
    assert len(waits) > 5 and waits <= set(range(5, 61))
    assert refusals[0].cause == "overloaded"
    crowd.send(calls[0].hop_request("ACK", refusals[0]["To"]))
    caller.send(dialogs[0].request("BYE"))
    home.expect("BYE")
    assert rig.node.causes() == causes


def test_overload_spares_a_dialog_that_is_known_only_to_the_last_run(rig):
    rig.start(overload=SMALL)
    home, crowd, caller = rig.hop(6), rig.phone(), rig.phone()
    crowd.register()
    caller.register(headers={"Service-Route": home.service_route})
    caller.core = home
    dialog = caller.call()[0]
    rig.restart()
    calls = [crowd.request(body=SDP) for _ in range(230)]
    with stopped(rig):
        for call in calls:
            crowd.send(call)
        caller.send(dialog.request("INVITE", body=SDP))
    home.expect("INVITE")
    assert drained(rig, 231)["overload_dropped"] >= 20


def test_overload_of_several_workers_spares_each_ones_emergencies_and_dialogs(rig):
    """The one that reads the device sheds its own phones' calls, and hands the others' on."""
    rig.start(overload=SMALL, dataplane={"workers": 3},
              pcscf={"emergency": {"next_hops": ["sip:198.18.2.5"]}})
    ecscf, home = rig.hop(5), rig.hop(6)
    crowd, callers = [rig.phone().register() for _ in range(6)], [rig.phone() for _ in range(6)]
    for caller in callers:
        caller.register(headers={"Service-Route": home.service_route})
        caller.core = home
    dialogs = [caller.call()[0] for caller in callers]
    before = rig.counter("requests_received")
    with stopped(rig):
        for phone in crowd * 50:
            phone.send(phone.request(body=SDP))
        for caller, dialog in zip(callers, dialogs):
            caller.send(caller.calling(SOS, body=SDP))
            caller.send(dialog.request("BYE"))
    for _ in callers:
        ecscf.expect("INVITE"), home.expect("BYE")
    assert drained(rig, before + 312).keys() & {"overloaded", "overload_dropped"}
    assert rig.counter("packets_handed_over")


def test_request_on_a_connection_is_refused_and_never_dropped(rig):
    rig.start_fixed(overload=SMALL | {"backlog": 512, "refusals": 0})
    wired, crowd = rig.fixed_phone("TCP").register(), rig.fixed_phone().register()
    sent = [wired.request() for _ in range(5)]
    before = rig.counter("requests_received")
    with stopped(rig):
        for number in range(1100):
            crowd.send(crowd.request("MESSAGE"))
            if number == 500:
                wired.way.write(b"".join(bytes(over("TCP", one)) for one in sent))
    assert [wired.expect(503)["Call-ID"] for _ in sent] == [one["Call-ID"] for one in sent]
    assert drained(rig, before + 1105)["overload_dropped"]


class TcpCaller(ProtectedTalker):
    """Its INVITEs have two segments each, which go only when the test says so."""

    def __init__(self, rig, home, has_call=False):
        phone = rig.phone()
        phone.register(headers={"Service-Route": home.service_route})
        phone.core = home
        if has_call:
            phone.call()
        super().__init__(rig, phone)
        self.connect()
        self.start = self.seq

    def queue(self, uri="tel:+15550109999"):
        """Returns what sends it, each time."""
        data, at = bytes(over("TCP", self.phone.calling(uri, body=bytes(1500)))), self.seq
        self.seq += len(data)
        return lambda: (self.send("A", data[:1200], seq=at),
                        self.send("PA", data[1200:], seq=at + 1200))

    def has_nothing_taken(self):
        """A segment from the past draws an ACK, which would list what is held out of order."""
        self.send(data=b"x", seq=self.start - 1)
        answer = self.receive()
        return answer.ack == self.start and not answer.options

    def is_answered(self):
        return Message.parse(self.read()).status in (100, 503)


@pytest.mark.parametrize("device", ["af_packet", "tap"])
def test_call_by_tcp_inside_esp_is_put_off_briefly_unless_more_waits_behind_it(rig, device):
    rig.start(device, overload=SMALL | {"backlog": 512, "refusals": 0},
              pcscf={"emergency": {"next_hops": ["sip:198.18.2.5"]}})
    ecscf, home, crowd = rig.hop(5), rig.hop(6), rig.phone().register()
    patient, lucky, urgent, frightened = (TcpCaller(rig, home) for _ in range(4))
    busy = TcpCaller(rig, home, has_call=True)

    def send_in_overload(*senders):
        """With a backlog that is long enough to shed by, and not full."""
        flood = [crowd.request(body=SDP) for _ in range(420)]
        before = rig.counter("packets_received")
        with stopped(rig):
            for call in flood:
                crowd.send(call)
            for send in senders:
                send()
        eventually(lambda: rig.counter("packets_received") >= before + 420 + 2 * len(senders)
                   and not rig.node.ask("status")["backlog"])

    waiting, repeated, abandoned = patient.queue(), lucky.queue(), frightened.queue()
    send_in_overload(waiting, repeated, busy.queue(), urgent.queue(SOS),
                     abandoned, frightened.queue(SOS))
    put_off_until = time.monotonic() + 2.5
    assert busy.is_answered()
    assert urgent.phone.identity in ecscf.expect("INVITE")["From"]
    assert patient.has_nothing_taken() and lucky.has_nothing_taken()
    repeated()
    assert Message.parse(lucky.read()).status == 100

    send_in_overload(abandoned)
    if time.monotonic() > put_off_until + 10:  # on a machine so slow, it has been put off anew
        abandoned()
    assert frightened.phone.identity in ecscf.expect("INVITE")["From"]

    time.sleep(max(0, put_off_until - time.monotonic()))
    send_in_overload(waiting)
    if time.monotonic() > put_off_until + 10:
        waiting()
    assert patient.is_answered()


@pytest.mark.parametrize("transport", [[], ["--tcp"]], ids=["udp", "tcp"])
def test_calls_that_a_pause_has_heaped_up_on_memif_come_again_and_are_answered(rig, transport):
    rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory) | {
        "overload": {"backlog": 256, "patience": "0ms", "refusals": 0}})
    load = rig.edge.start(
        [LAB, "load", *memif_arguments(rig.directory), *transport, "--json", "--progress",
         *"--phones 1000 --concurrency 16 --rate 400 --warmup 0 --seconds 1 --rounds 2".split()],
        subprocess.PIPE, subprocess.PIPE)
    assert any(line.startswith("offering") for line in load.stderr)
    with stopped(rig):
        assert any(line.startswith("round 2") for line in load.stderr)
    result = json.loads(load.communicate(timeout=120)[0])
    calls = result["scenarios"]["call"]
    assert calls["completed"] + calls["deferred"] == 800 and not result["faults"], result
    assert rig.node.causes()["overload_dropped"] >= 100


def test_strangers_go_before_registered_phones(rig):
    rig.start(overload=SMALL, interfaces={"access": {"authentication": ["giba"]}})
    home, phone, stranger = rig.hop(6), rig.plain_phone().register(), rig.plain_phone()
    phone.send(phone.bare_register())
    rig.core.accept(rig.core.expect("REGISTER"), phone,
                    headers={"Service-Route": home.service_route})
    phone.expect(200)
    phone.core = home
    with stopped(rig):
        for number in range(400):
            stranger.send(stranger.bare_register())
            if number == 300:
                phone.send(phone.request())
    home.expect("INVITE")
    assert drained(rig, 403)["overload_dropped"] >= 200


def test_digest_answer_and_emergency_registration_pass_a_storm_of_strangers(rig):
    rig.start_fixed(overload=SMALL)
    phone, caller, stranger = (rig.fixed_phone() for _ in range(3))
    rig.core.ask_for_digest(phone.forwarded(phone.digest_register()))
    phone.expect(401)
    spared = {phone: phone.digest_register("0123"),
              caller: caller.digest_register(headers={"Contact": f"<{caller.contact}>; sos"})}
    with stopped(rig):
        for number in range(400):
            stranger.send(stranger.digest_register())
            for sender in spared if number == 300 else ():
                sender.send(spared[sender])
    missing = {register["Call-ID"] for register in spared.values()}
    while missing:
        missing.discard(rig.core.expect("REGISTER")["Call-ID"])
    assert drained(rig, 403)["overload_dropped"] >= 200


def test_burst_that_the_backlog_holds_is_not_shed(rig):
    phone = rig.start(overload={"backlog": 512, "patience": "10s"}).phone().register()
    with stopped(rig):
        for _ in range(350):
            phone.send(phone.request("MESSAGE"))
    eventually(lambda: rig.counter("requests_forwarded") == 352)
    assert not rig.node.causes().keys() & {"overloaded", "overload_dropped"}


def test_start_under_load_waits_for_arp_and_loses_nothing(rig):
    wire = Wire(rig.start(overload={"patience": "10s"}))
    ip = IP(src="198.18.1.9", dst="198.18.1.1")
    echo = bytes(Ether(src=OUR_MAC, dst=wire.mac) / ip / ICMP())
    with stopped(rig):
        for _ in range(600):
            wire.socket.send(echo)
    wire.next(ARP, lambda frame: frame.pdst == ip.src)
    eventually(lambda: rig.counter("packets_received") >= 600)
    wire.send(ARP(op="is-at", hwsrc=OUR_MAC, psrc=ip.src, pdst=ip.dst))
    eventually(lambda: rig.counter("packets_sent") >= 600 or rig.node.causes())
    assert not rig.node.causes()


def test_border_sheds_and_tells_a_peer_that_offers_overload_control(border, rig):
    core, peer = border.start(top={"overload": SMALL})
    callee = f"sip:callee@{DOMAIN}"
    Crossing(peer, core).respond(486)  # so that both are known to ARP
    with stopped(rig):
        peer.send(peer.request(SOS))
        for _ in range(250):
            peer.send(with_offer(peer.request(callee, headers={"Resource-Priority": "ets.0"})))
    assert core.expect("INVITE").uri == SOS
    peer.expect(100)
    refusal = peer.expect(503)
    assert refusal.cause == "overloaded" and "Retry-After" not in refusal
    assert parameters(refusal.values("Via")[0])["oc-algo"] == '"loss"'


@pytest.mark.parametrize("family, trusted", [(4, False), (6, True)])
def test_border_drops_new_calls_unparsed_and_spares_the_others(border, rig, family, trusted):
    core, peer = border.start(family=family, trusted=trusted, top={"overload": SMALL}, ibcf={
        "priority": {"dial_strings": {"*272": "ets.0"}}})
    callee, call = f"sip:callee@{DOMAIN}", Crossing(peer, core).connect()
    late = {"X-Padding": "x" * 1600, "RESOURCE-priority": "ets.0"}  # in the second fragment
    spared = [peer.request(SOS), peer.request("tel:*272555"), call.within(peer, "INVITE"),
              *[peer.request(callee, headers=late)] * trusted]
    before = rig.counter("requests_received")
    with stopped(rig):
        for _ in range(250):
            peer.send(peer.request(callee, headers=None if trusted else late))
        for request in spared:
            peer.send(request)
    missing = {request["Call-ID"] for request in spared}
    while missing:
        missing.discard(core.expect("INVITE")["Call-ID"].removeprefix("peer~"))
    assert drained(rig, before + 250 + len(spared))["overload_dropped"] >= 40
    assert rig.node.ask("status")["fragments"] == 0


def test_calls_for_phones_are_dropped_unless_the_core_gives_them_priority(rig):
    rig.start(overload=SMALL)
    crowd, chief = rig.phone().register(), rig.phone().register()
    before = rig.counter("requests_received")
    with stopped(rig):
        for _ in range(250):
            rig.core.send(rig.core.request(crowd))
        rig.core.send(rig.core.request(chief, headers={"Resource-Priority": "ets.0"}))
    chief.expect("INVITE")
    assert drained(rig, before + 251)["overload_dropped"] >= 40


def test_rate_of_a_phone_is_limited_until_a_reload_lifts_it(rig):
    rig.start(overload={"phone_rate": 1, "burst": "1s"})
    phone = rig.phone().register()
    with stopped(rig):
        for _ in range(3):
            phone.send(phone.request("MESSAGE"))
    refusal = phone.expect(503)
    assert refusal.cause == "phone_rate_exceeded" and "Retry-After" in refusal
    rig.reload(overload={"phone_rate": 0})
    forwarded = rig.counter("requests_forwarded")
    for _ in range(5):
        phone.send(phone.request("MESSAGE"))
    eventually(lambda: rig.counter("requests_forwarded") == forwarded + 5)


def test_one_source_cannot_take_the_connections_of_the_others(rig):
    rig.start_fixed(overload={"connections_per_source": 2})
    greedy = rig.fixed_phone("TCP")
    greedy.dial()
    eventually(lambda: rig.counter("connections_accepted") == 2)
    with pytest.raises(ConnectionRefusedError):
        greedy.dial()
    rig.counted("source_connections_full")
    greedy.way.close()
    rig.reaches(connections=1)
    greedy.dial()


def test_stray_fragments_of_one_prefix_do_not_push_out_a_slow_invite(rig):
    phone = rig.start(access=6).phone().register()
    wire, ours = Wire(rig), address("access", 6, 1)
    first, last = pieces(phone.address, ours, phone.set.seal(phone.request(body=SDP)), 1400)
    wire.send(first)
    frame = bytearray(bytes(IPv6(src="2001:db8:9::", dst=ours) / IPv6ExtHdrFragment(nh=50, m=1)
                            / bytes(8)))
    head = bytes.fromhex(wire.mac.replace(":", "") + "02000000007786dd")
    for number in range(600):
        frame[22:24] = number.to_bytes(2, "big")
        wire.socket.send(head + frame)
    wire.send(last)
    assert rig.core.expect("INVITE").body == SDP
    assert rig.node.causes()["fragment_evicted"] >= 600 - 128


def test_overload_control_is_for_one_hop_and_tshark_reads_it(border, rig, tmp_path):
    core, peer = border.start(hide_topology=True)
    vias = peer.vias()
    call = Crossing(peer, core, {"Via": [vias[0] + ';oc;oc-algo="rate,loss"', *vias[1:]]})
    ours, *theirs = call.invite.values("Via")
    assert ours.endswith(OFFER) and theirs == vias
    planted = [via + ";OC=100;oc-validity=9999;oc-seq=9.1" for via in vias]
    core.send(call.invite.response(180, {"Via": [ours, *planted]}))
    ringing = peer.expect(180)
    top, *others = ringing.values("Via")
    assert others == vias[1:]
    values = re.fullmatch(r';oc=0;oc-algo="loss";oc-validity=0;oc-seq=(\d{1,12}\.\d{1,5})',
                          top.removeprefix(vias[0]))

    capture = tmp_path / "oc.pcap"
    wrpcap(str(capture), [IP(src="192.0.2.1", dst="192.0.2.2") / UDP(sport=5060, dport=5060)
                          / message.raw for message in (call.invite, ringing)])
    fields = [word for name in ("oc", "oc_val", "oc_algo", "oc_validity", "oc_seq")
              for word in ("-e", f"sip.Via.{name}")]
    read = subprocess.run(["tshark", "-n", "-r", capture, "-T", "fields", *fields], check=True,
                          capture_output=True, text=True, timeout=120).stdout.splitlines()
    assert [line.split("\t")[1:] for line in read] == [
        ["", '"loss"', "", ""], ["0", '"loss"', "0", values[1]]]


def test_hop_that_asks_for_less_is_passed_over_for_another(border, rig):
    core, first = border.start(next_hops=["sip:198.18.3.2", "sip:198.18.3.9"],
                               sources=["198.18.3.0/24"])
    second, callee = border.network(9), f"sip:callee@{first.domain}"

    def tell(hop, *values, sender=None):
        core.send(core.request(callee, "MESSAGE", {"Call-ID": unique("told")}))
        (sender or hop).send(asking(hop.expect("MESSAGE"), *values))
        core.expect(200)

    tell(first, 100, "1.0", sender=second)  # not its to say
    tell(first, 100, "2.0")
    tell(second, 100, "1.0")
    refusal = core.refused(core.request(callee, "MESSAGE"), 503, "next_hop_overloaded")
    assert "Retry-After" not in refusal and rig.counter("requests_throttled") == 3
    Crossing(core, first, {"Resource-Priority": "ets.0"})
