"""Agents with TCP and TLS beside UDP. The TCP is Linux's, and the TLS is Python's."""

import re
import select
import socket
import ssl
import subprocess

from agents import DOMAIN, Core, Handset
from reception import ROUTINE, routine_answer
from sip import Agent, Message, host
from sockets import PATIENCE, Connection, open_socket

P256 = "ec", "-pkeyopt", "ec_paramgen_curve:P-256"


class Datagrams:
    transport, is_closed = "UDP", False

    def __init__(self, opened, remote):
        self.socket, self.remote, self.waiting = opened, remote, None

    def write(self, data):
        self.socket.sendto(data, self.remote)

    def fill(self):
        self.waiting = Message.parse(self.socket.recv(70000))

    def pop(self):
        message, self.waiting = self.waiting, None
        return message

    def close(self):
        self.socket.close()


def over(transport, message):
    """A request with this transport in its top Via."""
    if message.status:
        return message
    return message.changed({"Via": [re.sub("^SIP/2.0/...", f"SIP/2.0/{transport}", line, 1)
                                    if number == 0 else line
                                    for number, line in enumerate(message.lines("Via"))]})


class Switchboard(Agent):
    """Receives on all its ways. A response goes back as its request came; all else by `way`."""

    takes_tcp = False  # until it is told to listen
    scripted, name = ROUTINE, None

    def open_board(self, namespace):
        self.namespace, self.ways, self.listeners, self.came_by = namespace, [], {}, {}

    def close(self):
        for closable in *self.ways, *self.listeners:
            closable.close()

    def add(self, way):
        self.ways.append(way)
        return way

    def listen(self, port=5060, context=None, buffer=None):
        listener = open_socket(self.namespace, self.address, port, socket.SOCK_STREAM, 0, buffer)
        listener.listen(64)
        self.listeners[listener] = context
        return listener

    def dial(self, port=5060, context=None, local_port=0):
        opened = open_socket(self.namespace, self.address, local_port, socket.SOCK_STREAM)
        opened.connect((self.pcscf, port))
        if context:
            opened = context.wrap_socket(opened, server_hostname=f"pcscf.{DOMAIN}")
        return self.add(Connection(opened))

    def accept_on(self, listener):
        opened, context = listener.accept()[0], self.listeners[listener]
        opened.settimeout(PATIENCE)
        return self.add(Connection(context.wrap_socket(opened, True) if context else opened))

    def send(self, message, way=None):
        way = way or self.came_by.get(message.status and message.values("Via")[0]) or self.way
        way.write(bytes(over(way.transport, message)))

    def receive(self):
        while True:
            for way in self.ways:
                while message := way.pop():
                    if answer := routine_answer(message.raw, self.name, self.scripted):
                        way.write(bytes(answer))
                        continue
                    message.way = way
                    if not message.status:
                        assert message.values("Via")[0].startswith(f"SIP/2.0/{way.transport} ")
                        self.came_by[message.values("Via")[0]] = way
                    return message
            ways = {way.socket: way for way in self.ways if not way.is_closed}
            ready = select.select([*ways, *self.listeners], [], [], PATIENCE)[0]
            assert ready, "nothing came"
            if ready[0] in ways:
                ways[ready[0]].fill()
            else:
                self.accept_on(ready[0])


class StreamCore(Switchboard, Core):
    def __init__(self, namespace, *arguments):
        Core.__init__(self, namespace, *arguments)
        self.open_board(namespace)
        self.udp = self.way = self.add(Datagrams(self.socket, (self.pcscf, 5060)))

    def route_over(self, transport, port=5060):
        uri = f"{host(self.address)}:{port};transport={transport};lr"
        self.service_route, self.record_route = f"<sip:orig@{uri}>", f"<sip:scscf@{uri}>"

    def ask_for_digest(self, register):
        self.send(register.response(401, {
            "WWW-Authenticate": f'Digest realm="{DOMAIN}", nonce="bm9uY2U=", algorithm=MD5'}))


class FixedPhone(Switchboard, Handset):
    """One without ESP. With `private` it is as if behind a NAT, and has that in its Via."""

    def __init__(self, namespace, address, pcscf, core, transport="UDP", port=5060, private=None,
                 context=None):
        self.open_board(namespace)
        self.address, self.pcscf, self.headers, self.context = address, pcscf, {}, context
        self.name = f"{private}:5060" if private else f"{host(address)}:{port}"
        self.identify(core)
        self.connect(transport, port)

    def connect(self, transport, port=0):
        if transport == "UDP":
            opened = open_socket(self.namespace, self.address, port)
            self.way = self.add(Datagrams(opened, (self.pcscf, 5060)))
        else:
            self.way = self.dial(5061, self.context) if transport == "TLS" else self.dial()
        return self.way

    def pcscf_name(self):
        return f"{host(self.pcscf)}:{5061 if self.way.transport == 'TLS' else 5060}"

    def digest_register(self, response="", headers=None, user=None):
        return self.bare_register({
            "Authorization": f'Digest username="{user or self.imsi}@{DOMAIN}", realm="{DOMAIN}", '
                             f'uri="sip:{DOMAIN}", nonce="", response="{response}"'
        } | self.headers | (headers or {}))

    def forwarded(self, register):
        self.send(register)
        return self.core.expect("REGISTER")

    def complete(self, expires=600, headers=None, request_headers=None):
        """Returns the REGISTER as the core got it, and the 200."""
        register = self.forwarded(self.digest_register("0123", request_headers))
        self.core.accept(register, self, expires, headers)
        return register, self.expect(200)

    def register(self):
        self.core.ask_for_digest(self.forwarded(self.digest_register()))
        self.expect(401)
        self.complete()
        return self


def protection_of(register):
    found = re.findall('integrity-protected="([^"]*)"', register["Authorization"])
    assert len(found) < 2
    return found[0] if found else None


class Authority:
    """Makes certificates with the openssl command."""

    def __init__(self, directory, name="ca"):
        self.directory, self.name = directory, name
        self.certificate, self.key = self.make(name, "-addext", "keyUsage=keyCertSign,cRLSign")

    def make(self, name, *arguments, key=P256):
        files = [str(self.directory / f"{name}.{suffix}") for suffix in ("pem", "key")]
        subprocess.run(["openssl", "req", "-x509", "-newkey", *key, "-nodes",
                        "-subj", f"/CN={name}", "-days", "2",
                        "-out", files[0], "-keyout", files[1], *arguments],
                       check=True, capture_output=True)
        return files

    def issue(self, name, names, key=P256):
        return self.make(f"{self.name}-{name}", "-CA", self.certificate, "-CAkey", self.key,
                         "-addext", f"subjectAltName={names}",
                         "-addext", "basicConstraints=critical,CA:FALSE", key=key)

    def edge_section(self, **more):
        certificate, key = self.issue("edge", f"DNS:pcscf.{DOMAIN},IP:198.18.1.1")
        return {"certificate": certificate, "key": key, "ca": self.certificate} | more

    def client(self, files=None, version=None):
        context = ssl.create_default_context(cafile=self.certificate)
        if files:
            context.load_cert_chain(*files)
        if version:
            context.minimum_version = context.maximum_version = version
        return context

    def server(self, names):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.certificate)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_cert_chain(*self.issue("server", names))
        return context
