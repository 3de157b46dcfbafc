"""An IBCF between our core and some peers, each of which plays a whole network."""

import json
import re

from agents import DOMAIN, Element, transact
from rig import address, eventually, merged
from sip import Dialog, host, request, unique
from streams import Datagrams, Switchboard

EVERYTHING = ["Contact", "Call-ID", "Warning", "P-Charging-Vector", "others"]
SECRETS = re.compile(r"198\.18\.2\.|2001:db8:2:|10\.9\.|\w\.ims\.example\.org|\.internal", re.I)
PEER_DOMAIN = "peer.example.net"


class Network(Element):
    """Its last proxy has the socket. Behind that are another proxy, and a user agent."""

    def __init__(self, namespace, own, port, ibcf):
        super().__init__(namespace, own, port, ibcf)
        self.keys = []
        is_ours = "198.18.2." in own or ":2::" in own
        self.domain = DOMAIN if is_ours else PEER_DOMAIN
        self.agent = "10.9.0.7:5070" if is_ours else "203.0.113.7:5070"
        self.contact = f"sip:user@{self.agent};transport=udp"
        self.recorded = [f"<sip:edge@{self.name};lr>", f"<sip:scscf.{self.domain};lr;did=1.2>"]

    def vias(self):
        return [f"SIP/2.0/UDP {sent_by};branch={unique('z9hG4bK')}"
                for sent_by in (self.name, f"scscf.{self.domain}", self.agent)]

    def request(self, uri, method="INVITE", headers=None, body=b""):
        return request(method, uri, self.name, {
            "Via": self.vias(), "From": f"<sip:caller@{self.domain}>;tag={unique('caller')}",
            "To": f"<{uri}>", "Call-ID": f"{unique('call')}@{self.agent.split(':')[0]}",
            "Record-Route": self.recorded if method in ("INVITE", "SUBSCRIBE") else None,
            "Contact": f"<{self.contact}>;audio"} | (headers or {}), body)

    def answer(self, invite, status, headers=None, tag="callee", body=b""):
        response = invite.response(status, {
            "Record-Route": self.recorded[::-1] + invite.lines("Record-Route") if status < 300
            else None, "Contact": f"<{self.contact}>"} | (headers or {}), tag, body)
        self.send(response)
        return response


class StreamNetwork(Switchboard, Network):
    def __init__(self, namespace, *arguments):
        Network.__init__(self, namespace, *arguments)
        self.open_board(namespace)
        self.way = self.add(Datagrams(self.socket, (self.pcscf, 5060)))

    def records_itself_over(self, transport, port):
        self.recorded[0] = f"<sip:edge@{self.address}:{port};transport={transport};lr>"


class Crossing:
    """An INVITE that has reached the other network."""

    def __init__(self, caller, callee, headers=None, body=b"", uri=None):
        self.caller, self.callee = caller, callee
        self.sent = caller.request(uri or f"sip:callee@{callee.domain}", "INVITE", headers, body)
        caller.send(self.sent)
        caller.expect(100)
        self.invite = callee.expect("INVITE")

    def respond(self, status, *arguments, **options):
        self.response = self.callee.answer(self.invite, status, *arguments, **options)
        self.answer = self.caller.expect(status)
        if status >= 300:
            self.callee.expect("ACK")
            self.caller.send(self.sent.hop_request("ACK", self.answer["To"]))
            return self
        self.dialogs = {self.caller: Dialog(self.caller.name, self.sent, self.answer, True),
                        self.callee: Dialog(self.callee.name, self.invite, self.response, False)}
        self.dialogs[self.callee].route = self.response.values("Record-Route")
        for party, dialog in self.dialogs.items():  # its own proxies take theirs off
            dialog.route = [one for one in dialog.route if one not in party.recorded]
        return self

    def connect(self, *arguments, **options):
        self.respond(200, *arguments, **options)
        self.caller.send(self.within(self.caller, "ACK"))
        self.ack = self.callee.expect("ACK")
        return self

    def other(self, party):
        return self.callee if party is self.caller else self.caller

    def within(self, party, method, headers=None):
        dialog = self.dialogs[party]
        return dialog.request(method, {"Via": party.vias()} | (headers or {}))

    def exchange(self, party, method, headers=None):
        """Returns the request as it was sent and as it came, and the response as it came."""
        sent = self.within(party, method, headers)
        return sent, *transact(party, self.other(party), sent)


def echoed(message):
    return [message.values(name) for name in ("Via", "Call-ID", "CSeq")] + [message["From"]]


class Border:
    def __init__(self, rig):
        self.rig = rig
        rig.links = {"core": "core1", "border": "border1"}

    def start(self, *others, family=4, ibcf=None, top=None, kind=Network, **peer):
        """Returns our network and the peers. Each further one is `peer3`, `peer4` and so on."""
        settings = [merged({
            "name": f"peer{number}", "sources": [address("border", family, number)],
            "domains": [PEER_DOMAIN if number == 2 else f"peer{number}.example.net"],
            "next_hops": [f"sip:{host(address('border', family, number))}"]}, changes)
            for number, changes in enumerate([peer, *others], 2)]
        self.rig.start(core=Network, **{"pcscf": None, "ibcf": merged({
            "inside": "core", "outside": "border", "next_hops": ["sip:198.18.2.2"],
            "inside_prefixes": ["10.9.0.0/16"], "peers": settings}, ibcf or {})} | (top or {}))
        peers = [self.network(number, family, kind) for number in range(2, 3 + len(others))]
        for network, one in zip(peers, settings):
            network.domain = (one.get("domains") or [PEER_DOMAIN])[0]
        return self.rig.core, *peers

    def network(self, number, family=4, kind=Network, side="border"):
        return self.rig.keep(kind(self.rig.outside, self.rig.host(side, family, number), 5060,
                                  address(side, family, 1)))

    def records(self, count):
        path = self.rig.directory / "state/calls.jsonl"
        eventually(lambda: path.exists() and path.read_text().count("\n") >= count)
        records = [json.loads(line) for line in path.read_text().splitlines()]
        assert len(records) == count
        return records
