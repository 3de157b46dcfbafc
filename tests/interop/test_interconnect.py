"""SIPp -- Kamailio -- IBCF == IBCF -- Kamailio -- SIPp, with tshark on the link in the middle."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import quote, unquote

import pytest

from agents import PATIENCE
from border import EVERYTHING
from harness.namespace import stop
from harness.node import Node, start_until_ready
from rig import STILL, Rig, eventually
from sip import Message, parameters, unique, uri_of

FILES = Path(__file__).parent / "interconnect"
DOMAINS = {1: "a.example", 2: "b.example"}
INSIDE = re.compile(r"10\.[12]\.0\.|\w\.[ab]\.example")
ABOUT_TCP_SEQUENCE = str(0x02000000)  # a group of tshark's remarks
VARIANTS = pytest.mark.parametrize("also, transport", [
    pytest.param([], "udp", id="routes-udp"), pytest.param(EVERYTHING, "tcp", id="everything-tcp")])


class Network(Rig):
    """The IBCF is 10.N.0.1 and 198.18.3.N, Kamailio 10.N.0.2, and the phones follow."""

    def __init__(self, directory, number):
        super().__init__(directory / DOMAINS[number])
        self.directory.mkdir()
        self.number, self.domain, self.prefix = number, DOMAINS[number], f"10.{number}.0."
        self.proxy, self.secrets, self.phones, self.calls = self.prefix + "2", [], [], []
        self.edge.join("core0", self.outside, "core1")
        self.outside.ip(f"address add {self.proxy}/24 dev core1")

    def start(self, transport, rotation, **peer):
        far = 3 - self.number
        self.add_secret()
        self.node = Node(self.edge, self.directory, {
            "node": {"network": self.domain},
            "dataplane": {"hugepages": False, "buffers": 1024, "workers": 2},
            "interfaces": {
                "core": {"device": "af_packet:core0", "addresses": [f"{self.prefix}1/24"]},
                "border": {"device": "af_packet:border0",
                           "addresses": [f"198.18.3.{self.number}/24"]}},
            "sip": {"timers": STILL},
            "dns": {"servers": ["127.0.0.1"]},
            "ibcf": {"inside": "core", "outside": "border", "next_hops": [f"sip:{self.proxy}"],
                     "keys": {"file": "keys", "rotation": rotation}, "peers": [{
                         "name": "far", "sources": [f"198.18.3.{far}"], "domains": [DOMAINS[far]],
                         "next_hops": [f"sip:198.18.3.{far};transport={transport}"],
                         "hide_topology": True} | peer]}})
        defined = [f"OWN={self.proxy}", f'IBCF="sip:{self.prefix}1"', f'DOMAIN="{self.domain}"',
                   f'INSIDE="^{self.prefix}"',
                   rf'SERVICE_ROUTE="Service-Route: <sip:orig@{self.proxy};lr>\r\n"']
        start_until_ready(self.outside, [
            "kamailio", "-DD", "-E", "-Y", self.directory, "-f", FILES / "proxy.cfg",
            *(f"-A{one}" for one in defined)], self.directory / "kamailio.log")

    def add_secret(self):
        self.secrets.insert(0, f"{self.number}{len(self.secrets)}" * 32 + "\n")
        (self.directory / "keys").write_text(
            "imsedge hiding keys, format 1\n" + "".join(self.secrets))

    def phone(self, name, home=None):
        self.phones.append(self.keep(Phone(self, name, home or self)))
        return self.phones[-1].register()

    def check(self):
        for phone in self.phones:
            phone.check_exit()
        self.reaches(border_calls=0)
        assert not self.node.causes()
        self.check_exit()
        assert "ERROR" not in (self.directory / "kamailio.log").read_text()

    def records(self):
        lines = (self.directory / "state/calls.jsonl").read_text().splitlines()
        return [tuple(json.loads(line)[name] for name in (
            "direction", "call_id", "calling", "status", "ended_by")) for line in lines]


class Phone:
    """One SIPp. We tell it what its user does, and read in its trace what it receives."""

    def __init__(self, network, name, home):
        self.network, self.user = network, f"sip:{name}@{home.domain}"
        self.address = f"{network.prefix}{next(network.hosts)}"
        self.host, self.contact = f"{name}.{network.domain}", f"sip:{name}@{self.address}:5060"
        self.trace, self.taken = network.directory / f"{self.address}.trace", set()
        keys = {"user": self.user, "domain": home.domain, "host": self.host,
                "contact": self.contact, "proxy": network.proxy}
        network.outside.ip(f"address add {self.address}/24 dev core1")
        with self.trace.with_suffix(".log").open("w") as log:
            self.process = network.outside.start([
                "sipp", "-sf", FILES / "phone.xml", "-i", self.address, "-p", "5060", "-nostdin",
                "-trace_msg", "-message_file", self.trace,
                *(word for pair in keys.items() for word in ("-key", *pair))], log, log)
        with network.outside.entered():
            self.socket = socket.socket(type=socket.SOCK_DGRAM)
        eventually(lambda: f"{self.address}:5060" in network.outside.run(["ss", "-lun"]).stdout,
                   self.trace.with_suffix(".log").read_text)

    def close(self):
        self.socket.close()

    def check_exit(self):
        """SIPp waits for its calls to end, and fails if one has strayed from the scenario."""
        self.process.send_signal(signal.SIGUSR1)
        assert self.process.wait(PATIENCE) == 0, self.trace.read_text()

    def do(self, act, call_id, headers=None):
        cue = Message(f"DO{act} sip:phone SIP/2.0", [
            ("Call-ID", call_id), ("CSeq", f"0 DO{act}"), ("To", unique("phone")),
            *(headers or {}).items()])
        self.socket.sendto(bytes(cue), (self.address, 5060))

    def expect(self, method, status=None):
        """The first such request or response that has not been expected before."""
        def find():
            trace = self.trace.read_bytes()
            for found in re.finditer(rb"message received \[(\d+)\] bytes :\n\n", trace):
                data = trace[found.end():][:int(found[1])]
                if found.end() not in self.taken and len(data) == int(found[1]):
                    message = Message.parse(data)
                    if (message["CSeq"].split()[1], message.status) == (method, status):
                        self.taken.add(found.end())
                        return message
        return eventually(find, lambda: f"no {method} {status} in {self.trace.read_text()}")

    def register(self):
        self.do("REGISTER", f"{unique('register')}@{self.host}")
        self.registration = self.expect("REGISTER", 200)
        return self


class Call:
    """It has rung reliably at each of `callees`."""

    def __init__(self, caller, *callees, uri=None, headers=None):
        self.caller, self.ids, self.invites = caller, {caller: f"{unique('c')}@{caller.host}"}, {}
        caller.do("DIAL", self.ids[caller],
                  {"Target": f"<{uri or callees[0].user}>"} | (headers or {}))
        for callee in callees:
            self.invites[callee] = callee.expect("INVITE")
            self.ids[callee] = self.invites[callee]["Call-ID"]
            self.do(callee, "RING")
            early, prack = caller.expect("INVITE", 183), callee.expect("PRACK")
            assert prack["RAck"].split()[0] == early["RSeq"] and prack.uri == callee.contact
            caller.expect("PRACK", 200)
        self.callee = callees[0]
        self.invite = self.invites[self.callee]

    def do(self, phone, act, headers=None):
        """Returns the other party."""
        phone.do(act, self.ids[phone], headers)
        return self.callee if phone is self.caller else self.caller

    def connect(self):
        self.answer = self.do(self.callee, "ANSWER").expect("INVITE", 200)
        self.callee.expect("ACK")
        return self

    def exchange(self, phone, act, method, status=200, headers=None):
        other = self.do(phone, act, headers)
        received = other.expect(method)
        assert (received.uri, received["Call-ID"]) == (other.contact, self.ids[other])
        phone.expect(method, status)
        if method == "INVITE":
            other.expect("ACK")
        return received

    def reinvite(self):
        for phone in self.caller, self.callee:
            self.exchange(phone, "REINVITE", "INVITE")
        return self

    def hang_up(self, phone):
        """Notes the record that is due in each network."""
        self.exchange(phone, "HANGUP", "BYE")
        if self.caller.network is not self.callee.network:
            for direction, party in ("out", self.caller), ("in", self.callee):
                party.network.calls.append((direction, self.ids[party], self.caller.user, 200,
                                            "caller" if phone is self.caller else "callee"))


class Interconnect:
    def __init__(self, directory, a, b):
        self.directory, self.networks, self.capture = directory, (a, b), directory / "border.pcap"
        a.edge.join("border0", b.edge, "border0")

    def start(self, also, transport="udp", rotation="24h", **peer):
        """A token lasts 60 rotations, which at a second each is twice our patience."""
        self.also = also
        self.recorder = start_until_ready(
            self.networks[0].edge, ["dumpcap", "-q", "-P", "-i", "border0", "-w", self.capture],
            self.directory / "dumpcap.log", "File:")
        for network in self.networks:
            network.start(transport, rotation, **peer, hide_also=also)
        return self.networks

    def await_next_period(self):
        before = {one.node: one.node.report("reload-keys")["period"] for one in self.networks}
        eventually(lambda: all(node.report("reload-keys")["period"] > period
                               for node, period in before.items()))

    def change_secrets(self):
        for network in self.networks:
            before = network.node.report("reload-keys")["secret"]
            network.add_secret()
            assert network.node.report("reload-keys")["secret"] != before

    def dissect(self):
        """Once a last frame of our own is in the file, all that came before it is too."""
        with self.networks[0].edge.entered(), socket.socket(socket.AF_PACKET,
                                                            socket.SOCK_RAW) as link:
            link.sendto(b"\2" * 12 + b"\x88\xb5the last frame", ("border0", 0))
        eventually(lambda: b"the last frame" in self.capture.read_bytes())
        stop(self.recorder)
        fields = ["_ws.malformed", "_ws.expert.group", "sip.Request-Line", "sip.Status-Line",
                  "sip.msg_hdr"]
        packets = json.loads(subprocess.check_output(
            ["tshark", "-n", "-r", self.capture, "-T", "json", *(f"-e{one}" for one in fields)],
            env=os.environ | {"WIRESHARK_CONFIG_DIR": str(self.directory)}))
        return [[value for packet in packets for value in packet["_source"]["layers"].get(one, [])]
                for one in fields]

    def check(self, methods, roaming=()):
        """A phone's address or name may show only where the settings leave it."""
        for network in self.networks:
            network.check()
            assert sorted(network.records()) == sorted(network.calls)
        malformed, remarks, requests, statuses, heads = self.dissect()
        assert not malformed and set(remarks) <= {ABOUT_TCP_SEQUENCE}
        assert {line.split()[0] for line in requests} == {"INVITE", "PRACK", "ACK", "BYE", *methods}
        assert len(heads) == len(requests + statuses)
        text = unquote("\n".join(requests + statuses + [
            head.partition("\r\n\r\n")[0] for head in heads]))
        for phone in (phone for network in self.networks for phone in network.phones):
            if "Contact" not in self.also or phone in roaming:
                text = text.replace(phone.contact, "")
            if "Call-ID" not in self.also:
                text = text.replace(f"@{phone.host}", "")
        assert not [line for line in text.splitlines() if INSIDE.search(line)]


@pytest.fixture
def link(tmp_path):
    with contextlib.closing(Network(tmp_path, 1)) as a, \
            contextlib.closing(Network(tmp_path, 2)) as b:
        yield Interconnect(tmp_path, a, b)


@VARIANTS
def test_forked_calls_outlive_a_period_and_a_secret(link, also, transport):
    a, b = link.start(also, transport, rotation="1s")
    alice, desk, mobile = a.phone("alice"), b.phone("bob"), b.phone("bob")
    first = Call(alice, desk, mobile).connect()
    mobile.expect("CANCEL"), mobile.expect("ACK")
    assert (first.ids[alice] != first.ids[desk]) == ("Call-ID" in also)
    link.await_next_period()
    first.reinvite()

    second = Call(alice, mobile, desk)
    link.change_secrets()
    second.connect()
    desk.expect("CANCEL"), desk.expect("ACK")
    third = Call(desk, alice).connect()
    for call, phone in (first, alice), (second, mobile), (third, alice):
        call.reinvite().hang_up(phone)
    link.check([])


def transfer(call, target, uri, replaces=None):
    """The caller refers the callee, which calls whatever it was told to, and reports."""
    refer = call.exchange(call.caller, "REFER", "REFER", 202, {
        "Refer-To": f"<{uri}?Replaces={quote(replaces)}>" if replaces else f"<{uri}>"})
    uri, _, replaces = uri_of(refer["Refer-To"]).partition("?Replaces=")
    new = Call(call.callee, target, uri=uri,
               headers={"Replaces": unquote(replaces)} if replaces else None).connect()
    assert call.exchange(call.callee, "NOTIFY", "NOTIFY").body.startswith(b"SIP/2.0 200")
    call.hang_up(call.caller)
    return new


def transfer_attended(link, transferor, transferee, target, meanwhile=lambda: None):
    held, consultation = Call(transferor, transferee).connect(), Call(transferor, target).connect()
    meanwhile()
    tags = ";to-tag={};from-tag={}".format(
        *(parameters(consultation.answer[name])["tag"] for name in ("To", "From")))
    # A Contact that is not hidden is an address that the other network has no route to.
    uri = uri_of(consultation.answer["Contact"]) if "Contact" in link.also else target.user
    new = transfer(held, target, uri, consultation.ids[transferor] + tags)
    assert new.invite["Replaces"] == consultation.ids[target] + tags
    consultation.hang_up(target)
    new.hang_up(transferee)


@VARIANTS
def test_transfers_find_their_target_and_its_dialog_in_either_network(link, also, transport):
    a, b = link.start(also, transport, rotation="1s")
    alice, anne, bob, bea = a.phone("alice"), a.phone("anne"), b.phone("bob"), b.phone("bea")
    call = Call(alice, bob).connect()
    link.change_secrets()
    transfer(call, anne, anne.user).hang_up(anne)
    transfer_attended(link, alice, bob, anne)
    transfer_attended(link, alice, bob, bea)
    transfer_attended(link, alice, anne, bob, link.await_next_period)
    link.check(["REFER", "NOTIFY"])


def test_replaces_finds_a_dialog_from_before_a_new_secret(link):
    a, b = link.start(EVERYTHING)
    transfer_attended(link, a.phone("alice"), a.phone("anne"), b.phone("bob"), link.change_secrets)
    link.check([])


def test_roaming_phone_is_called_along_its_path_and_calls_along_its_service_route(link):
    visited, home = link.start([one for one in EVERYTHING if one != "Call-ID"], trusted=True)
    roamer, bob = visited.phone("roamer", home), home.phone("bob")
    assert roamer.registration.values("Path")[-1] == f"<sip:{visited.proxy};lr>"
    route = roamer.registration.values("Service-Route")
    assert home.prefix not in repr(roamer.registration)
    link.change_secrets()

    Call(bob, roamer).connect().reinvite().hang_up(roamer)
    call = Call(roamer, bob, headers={"Route": ", ".join([f"<sip:{visited.proxy};lr>", *route])})
    assert call.invite["Subject"] == "originating"  # Kamailio has seen its own Service-Route
    call.connect().reinvite().hang_up(roamer)
    link.check(["REGISTER"], roaming=[roamer])
