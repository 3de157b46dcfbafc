"""The core and the phones. Their IP, UDP, ARP and neighbour discovery are Linux's."""

import os
import select
import socket
import struct

from esp import SHA1_AES, SaSet
from reception import ROUTINE, Reception
from sip import Agent, Dialog, Message, host, parameters, request, serial, unique
from sockets import PATIENCE, open_socket

DOMAIN = "ims.example.org"
# As text, which is how SIPp takes them, K is 16 times "k" and OP 16 times "o".
K, OPC = "6b" * 16, "e1640746f104acad88e6efa67216b31f"
SDP = b"v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\n" + b"a=filler:to make it two fragments\r\n" * 50


class Peer(Agent):
    """Plain SIP over a UDP socket."""

    def __init__(self, namespace, address, port, pcscf):
        self.socket = open_socket(namespace, address, port)
        self.address, self.port, self.pcscf = address, port, pcscf
        self.name = f"{host(address)}:{port}"

    def close(self):
        self.socket.close()

    def send(self, message):
        self.socket.sendto(bytes(message), (self.pcscf, 5060))

    def receive(self):
        data, source = self.socket.recvfrom(70000)
        assert source[:2] == (self.pcscf, 5060)
        return Message.parse(data)

    def has_mail(self):
        return bool(select.select([self.socket], [], [], 0)[0])


class Element(Peer):
    """A peer with a reception, which the rig starts."""

    takes_tcp = True

    def __init__(self, namespace, *arguments):
        super().__init__(namespace, *arguments)
        self.socket = Reception(namespace, self.socket, self.name, self.takes_tcp)

    def attend(self, scripted):
        self.scripted = scripted
        self.socket.start(scripted)

    def send(self, message):
        self.socket.send(message, (self.pcscf, 5060))

    def has_mail(self):
        return self.socket.has_mail()


class Core(Element):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.service_route = f"<sip:orig@{self.name};lr>"
        self.record_route = f"<sip:scscf@{self.name};lr>"
        self.keys, self.ignores = [], ""

    def receive(self):
        while (message := super().receive()).method == self.ignores:
            pass
        return message

    def challenge(self, register):
        ck, ik = os.urandom(16), os.urandom(16)
        self.keys += [ck, ik]
        self.send(register.response(401, {
            "WWW-Authenticate": f'Digest realm="{DOMAIN}", nonce="bm9uY2U=", ck="{ck.hex()}", '
                                f'algorithm=AKAv1-MD5, ik="{ik.hex()}"'}))
        return ck, ik

    def accept(self, register, phone, expires=600, headers=None):
        phone.path = register["Path"]
        self.send(register.response(200, {
            "Contact": f"{register['Contact']};expires={expires}" if expires else None,
            "Path": register["Path"], "Service-Route": self.service_route,
            "P-Associated-URI": f'"Lab Phone" <{phone.identity}>, <tel:{phone.number}>',
        } | (headers or {})))

    def request(self, phone, method="INVITE", headers=None, body=b""):
        return request(method, phone.contact, self.name, {
            "Route": phone.path, "From": f"<sip:far@{DOMAIN}>;tag={unique('far')}",
            "To": f"<{phone.identity}>", "Record-Route": self.record_route,
            "Contact": f"<sip:far@{self.name}>", "P-Called-Party-ID": f"<tel:{phone.number}>",
        } | (headers or {}), body)

    def answer(self, invite, status, headers=None, tag="callee", body=b""):
        response = invite.response(status, {
            "Record-Route": [self.record_route, *invite.lines("Record-Route")],
            "Contact": f"<sip:far@{self.name}>"} | (headers or {}), tag, body)
        self.send(response)
        return response


class Handset:
    """What phones with and without ESP have in common."""

    def identify(self, core):
        self.core = core
        self.imsi = unique("001010000")
        self.number = "+1555" + self.imsi[-7:]
        self.identity = f"sip:{self.number}@{DOMAIN}"
        self.contact = f"sip:{self.imsi}@{self.name}"
        self.call_id = unique("registration")
        self.home = DOMAIN

    def bare_register(self, headers=None):
        return request("REGISTER", f"sip:{self.home}", self.name, {
            "From": f"<sip:{self.imsi}@{DOMAIN}>;tag=1", "To": f"<sip:{self.imsi}@{DOMAIN}>",
            "Call-ID": self.call_id, "Contact": f"<{self.contact}>", "Expires": "600000",
        } | (headers or {}))

    def request(self, method="INVITE", headers=None, body=b""):
        return request(method, f"sip:far@{DOMAIN}", self.name, {
            "Route": f"<sip:{self.pcscf_name()};lr>, {self.core.service_route}",
            "From": f"<{self.identity}>;tag={unique('near')}", "To": f"<sip:far@{DOMAIN}>",
            "Contact": f"<{self.contact}>"} | (headers or {}), body)

    def calling(self, uri, headers=None, body=b"", method="INVITE"):
        message = self.request(method, {"To": f"<{uri}>"} | (headers or {}), body)
        message.start = f"{method} {uri} SIP/2.0"
        return message

    def place(self, message, at=None):
        """Sends an INVITE, and returns it as the core or another hop got it."""
        self.send(message)
        self.expect(100)
        return (at or self.core).expect("INVITE")

    def asserted(self, headers=None):
        return self.exchange(self.request("MESSAGE", headers))[0]

    def invite(self, headers=None, body=b""):
        """Returns the INVITE as it was sent, and as the core got it."""
        sent = self.request("INVITE", headers, body)
        return sent, self.place(sent)

    def is_invited(self, headers=None, body=b""):
        sent = self.core.request(self, "INVITE", headers, body)
        self.core.send(sent)
        self.core.expect(100)
        return sent, self.expect("INVITE")

    def answer(self, invite, status, headers=None, tag="callee", body=b""):
        response = invite.response(status, {"Contact": f"<{self.contact}>"} | (headers or {}), tag,
                                   body)
        self.send(response)
        return response

    def call(self):
        """Makes a call, and returns the phone's and the core's view of it."""
        sent, invite = self.invite(body=SDP)
        answer = self.core.answer(invite, 200, body=SDP)
        ok = self.expect(200)
        assert invite.body == ok.body == SDP
        near = Dialog(self.name, sent, ok, True)
        self.send(near.request("ACK"))
        self.core.expect("ACK")
        return near, Dialog(self.core.name, invite, answer, False)

    def is_called(self):
        sent, invite = self.is_invited(body=SDP)
        answer = self.answer(invite, 200, body=SDP)
        ok = self.core.expect(200)
        assert invite.body == ok.body == SDP
        far = Dialog(self.core.name, sent, ok, True)
        far.route.remove(self.core.record_route)
        self.core.send(far.request("ACK"))
        self.expect("ACK")
        return Dialog(self.name, invite, answer, False), far

    def exchange(self, message=None):
        """A request to the core and its 200. As the next thing that either end receives, it also
        shows that nothing else has got through."""
        return transact(self, self.core, message or self.request("MESSAGE"))

    def is_reached(self, message=None):
        return transact(self.core, self, message or self.core.request(self, "MESSAGE"))


def first_to_hear(hops):
    ready = select.select([hop.socket for hop in hops], [], [], PATIENCE)[0]
    return next(hop for hop in hops if hop.socket in ready)


def transact(sender, receiver, message):
    sender.send(message)
    received = receiver.expect(message.method)
    assert received["CSeq"] == message["CSeq"]
    receiver.send(received.response(200))
    response = sender.expect(200)
    assert response["CSeq"] == message["CSeq"]
    return received, response


class PlainPhone(Element, Handset):
    def __init__(self, namespace, address, port, pcscf, core):
        super().__init__(namespace, address, port, pcscf)
        self.identify(core)

    def attend(self, scripted):
        super().attend(ROUTINE)  # the node has no such request for a phone

    def pcscf_name(self):
        return f"{host(self.pcscf)}:5060"

    def register(self, expires=600):
        self.send(self.bare_register(None if expires else {"Expires": "0"}))
        self.core.accept(self.core.expect("REGISTER"), self, expires)
        self.expect(200)
        return self


class Phone(Agent, Handset):
    def __init__(self, namespace, address, pcscf, core, pairs=(SHA1_AES,)):
        self.plain = Peer(namespace, address, 5060, pcscf)
        self.raw = open_socket(namespace, address, 0, socket.SOCK_RAW, 50)
        self.address, self.pcscf, self.pairs = address, pcscf, pairs
        self.name = f"{host(address)}:7000"
        self.identify(core)
        self.sets, self.set, self.headers = [], None, {}
        self.offer_anew()

    def close(self):
        self.plain.close()
        self.raw.close()

    def pcscf_name(self):
        return f"{host(self.pcscf)}:5064"

    def offer_anew(self):
        number = next(serial)
        self.offer = {"spi-c": 3000000000 + 2 * number, "spi-s": 3000000001 + 2 * number,
                      "port-c": 7001 + number % 50000, "port-s": 7000}
        fields = "".join(f";{name}={value}" for name, value in self.offer.items())
        self.security_client = ", ".join(
            f"ipsec-3gpp;alg={alg};ealg={ealg}{fields}" for alg, ealg in self.pairs)

    def send_esp(self, packet):
        self.raw.sendto(packet, (self.pcscf, 0))

    def send(self, message, on=None):
        self.send_esp((on or self.set).seal(message))

    def receive_esp(self):
        packet = self.raw.recv(70000)
        return packet if ":" in self.address else packet[(packet[0] & 15) * 4:]

    def receive(self):
        """It has no TCP, and says so, as a phone's kernel does for a closed port."""
        while True:
            packet = self.receive_esp()
            (spi,) = struct.unpack("!I", packet[:4])
            used = next(one for one in reversed(self.sets) if one.to_us.spi == spi)
            opened = used.to_us.open_packet(packet)
            if not (reset := used.refuse_connection(opened)):
                break
            self.send_esp(reset)
        ports, payload = used.to_us.read_datagram(opened)
        assert ports == (used.pc, used.us)
        message = Message.parse(payload)
        message.set, message.esp = used, packet
        return message

    def register_request(self, headers=None, response=""):
        return self.bare_register({
            "Authorization": f'Digest username="{self.imsi}@{DOMAIN}", realm="{DOMAIN}", '
                             f'uri="sip:{DOMAIN}", nonce="", response="{response}"',
            "Require": "sec-agree", "Proxy-Require": "sec-agree",
            "Security-Client": self.security_client} | self.headers | (headers or {}))

    def protected_register(self, headers=None, response="0123456789abcdef"):
        return self.register_request({"Security-Verify": self.security_server} | (headers or {}),
                                     response)

    def take_challenge(self, challenge, keys):
        """Makes the temporary set from the entry of Security-Server with the highest q."""
        self.security_server = challenge["Security-Server"]
        best = max(map(parameters, challenge.values("Security-Server")),
                   key=lambda p: float(p["q"]))
        self.pair = best["alg"], best["ealg"]
        self.sets.append(SaSet(self.pair, *keys, self.address, self.pcscf, self.offer, best))
        return self.sets[-1]

    def get_challenged(self, protected=False):
        sender = self if protected else self.plain
        sender.send(self.protected_register() if protected else self.register_request())
        keys = self.core.challenge(self.core.expect("REGISTER"))
        return self.take_challenge(sender.expect(401), keys)

    def complete(self, on, expires=600, headers=None, request_headers=None):
        self.send(self.protected_register(request_headers), on)
        self.core.accept(self.core.expect("REGISTER"), self, expires, headers)
        ok = self.expect(200)
        assert ok.set is on
        return ok

    def register(self, expires=600, headers=None):
        self.offer_anew()
        self.set = self.get_challenged()
        self.complete(self.set, expires, headers)
        return self

    def reauthenticate(self, expires=600):
        """Returns the new set, without starting to use it."""
        self.offer_anew()
        new = self.get_challenged(protected=True)
        self.complete(new, expires)
        return new

    def deregister(self):
        self.offer_anew()
        self.complete(self.set, 0, request_headers={"Expires": "0"})
