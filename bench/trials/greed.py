"""One phone or one peer tries to fill the message memory, and the others must not notice."""

import re
import select
import socket
import time
from collections import Counter
from dataclasses import dataclass

from harness.node import Node, say
from trials.stand import Load, Report, Stand

MIX = "call=400,call-in=400,emergency=10,sms=50,sms-in=50,refresh=70,register=20"
DOMAIN = "ims.example.org"
FAR_END, SOS = f"sip:+15550009999@{DOMAIN}", "urn:service:sos"
EDGE, GREEDY, QUIET = "198.18.3.1", "198.18.3.2", "198.18.3.3"
# A response echoes From, and is kept for 64*T1.
PADDING = 18_000
# Requests a second. A phone's are within overload.phone_rate, and a peer has no rate by default.
PHONE_RATE, PEER_RATE = 900, 1500
EMERGENCY_EVERY, QUIET_EVERY = 4, 50


@dataclass(frozen=True)
class Plan:
    phones: int
    rate: int
    seconds: int
    memory: int  # MiB

    @property
    def subscribers(self) -> int:
        """Some register during the trial."""
        return self.phones + self.phones // 4


FULL = Plan(phones=20_000, rate=1_000, seconds=60, memory=512)
QUICK = Plan(phones=400, rate=100, seconds=4, memory=16)


class Sender:
    """Sends requests over UDP, and counts its final responses by status and cause."""

    def __init__(self, stand: Stand, address: str, user: str):
        stand.lab.ip(f"address add {address}/24 dev extra1")
        with stand.lab.entered():
            self.socket = stand.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind((address, 5060))
        self.address, self.user, self.sent = address, user, 0
        self.outcomes: Counter[str] = Counter()
        self.unanswered: dict[int, bytes] = {}

    def send(self, method: str, uri: str, padding: int = 0) -> None:
        self.sent += 1
        to = self.user if method == "REGISTER" else uri
        lines = [f"{method} {uri} SIP/2.0",
                 f"Via: SIP/2.0/UDP {self.address};branch=z9hG4bK{self.sent}", "Max-Forwards: 70",
                 f"From: <{self.user}>;tag=1;x=x{'x' * padding}", f"To: <{to}>",
                 f"Call-ID: {self.sent}@{self.address}", f"CSeq: 1 {method}",
                 f"Contact: <sip:{self.address}>", "Content-Length: 0", "", ""]
        self.unanswered[self.sent] = "\r\n".join(lines).encode()
        self.socket.sendto(self.unanswered[self.sent], (EDGE, 5060))

    def retransmit(self) -> None:
        """By timer E, for a few seconds."""
        for interval in 0.5, 1, 2:
            if not self.unanswered:
                return
            for request in self.unanswered.values():
                self.socket.sendto(request, (EDGE, 5060))
            self.listen(time.monotonic() + interval)

    def listen(self, until: float) -> None:
        while select.select([self.socket], [], [], max(0, until - time.monotonic()))[0]:
            message = self.socket.recv(65535)
            final = re.match(rb"SIP/2\.0 [2-6].*?branch=z9hG4bK(\d+)", message, re.DOTALL)
            if final and self.unanswered.pop(int(final[1]), None):
                cause = re.search(rb'\r\nWarning: 399 imsedge "(\w+)', message)
                self.outcomes[(cause[1] if cause else message[8:11]).decode()] += 1


def start(stand: Stand, plan: Plan) -> tuple[Node, Load]:
    """The lab's phones are on memif and have no ESP. The greedy sender has a veth of its own."""
    stand.edge.join("extra0", stand.lab, "extra1")
    stand.edge.ip("link set extra0 mtu 9000")
    stand.lab.ip("link set extra1 mtu 9000")
    stand.config["interfaces"]["access"]["authentication"] = ["giba"]
    stand.config["interfaces"].setdefault("extra", {}).update(
        device="af_packet:extra0", addresses=[f"{EDGE}/24"], mtu=9000)
    stand.config["limits"] = {"message_memory": plan.memory}
    node = stand.start_node()
    load = stand.start_load(phones=plan.subscribers, registered=plan.phones,
                            giba=True, rate=plan.rate, poisson=True, scenario=MIX, hold=1000,
                            warmup=0, seconds=1, rounds=plan.seconds + 3, progress=True)
    load.await_line("round 1:")
    return node, load


def flood(plan: Plan, rate: int, greedy: Sender, quiet: Sender | None = None) -> None:
    began = time.monotonic()
    for number in range(plan.seconds * rate):
        greedy.send("MESSAGE", FAR_END if number % EMERGENCY_EVERY else SOS, PADDING)
        if quiet and not number % QUIET_EVERY:
            quiet.send("MESSAGE", FAR_END)
            quiet.listen(0)
        greedy.listen(began + number / rate)
    if quiet:
        quiet.retransmit()


def judge(plan: Plan, node: Node, load: Load, greedy: Sender) -> Report:
    used = round(100 * node.ask("status")["message_bytes"] / (plan.memory << 20))
    result = load.result()
    report = Report(details=result | {"node_causes": node.causes(), "greedy": greedy.outcomes})
    report.note("the greedy sender's requests", greedy.sent)
    report.note("of which served", greedy.outcomes["200"])
    report.at_least("of which beyond its share", greedy.outcomes["share_exceeded"], 1)
    report.at_least("message memory in use, %", used, 70)
    report.at_most("refusals for a full table", node.causes().get("message_memory_full", 0), 0)
    report.check_completed("calls", result, "call", "call-in", "emergency")
    report.check_completed("messages and registrations", result,
                           "sms", "sms-in", "refresh", "register")
    report.check_messages(result)
    return report


def greedy_phone(quick: bool) -> Report:
    plan = QUICK if quick else FULL
    say(f"greedy-phone: {PHONE_RATE} large requests a second for {plan.seconds} s")
    with Stand() as stand:
        stand.config["interfaces"]["extra"] = {"authentication": ["giba"]}
        stand.config["pcscf"]["access"] = ["access", "extra"]
        node, load = start(stand, plan)
        last_subscriber = f"sip:+1555{100100 + plan.subscribers:07}@{DOMAIN}"
        greedy = Sender(stand, GREEDY, last_subscriber)
        greedy.send("REGISTER", f"sip:{DOMAIN}")
        greedy.retransmit()
        if not greedy.outcomes.pop("200", 0):
            raise RuntimeError(f"the greedy phone could not register: {greedy.outcomes}")
        flood(plan, PHONE_RATE, greedy)
        return judge(plan, node, load, greedy)


def greedy_peer(quick: bool) -> Report:
    plan = QUICK if quick else FULL
    say(f"greedy-peer: {PEER_RATE:,} large requests a second for {plan.seconds} s")
    with Stand() as stand:
        peers = [{"name": name, "sources": [address], "domains": [f"{name}.example.net"],
                  "next_hops": [f"sip:{address}"]}
                 for name, address in (("greedy", GREEDY), ("quiet", QUIET))]
        stand.config["ibcf"] = {"inside": "core", "outside": "extra", "peers": peers,
                                "next_hops": stand.config["pcscf"]["next_hops"]}
        node, load = start(stand, plan)
        greedy = Sender(stand, GREEDY, "sip:+4930100@greedy.example.net")
        quiet = Sender(stand, QUIET, "sip:+4930200@quiet.example.net")
        flood(plan, PEER_RATE, greedy, quiet)
        report = judge(plan, node, load, greedy)
    report.details["quiet"] = quiet.outcomes
    report.at_most("the other peer's requests not served", quiet.sent - quiet.outcomes["200"], 0)
    return report
