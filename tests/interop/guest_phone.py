"""A phone whose IP, ESP, UDP and TCP are the guest's kernel.

Each of its sockets is a socat in the guest, which relays to a socket of the test's on the router.
The guest's policies demand ESP, so whatever arrives on a protected port came inside it.
"""

import socket

from agents import Phone, open_socket
from guest import CONSOLE, ROUTER
from rig import address
from sip import host
from streams import Connection, Datagrams, Switchboard

ALGORITHMS = {"hmac-sha-1-96": "hmac(sha1)", "hmac-md5-96": "hmac(md5)", "aes-cbc": "cbc(aes)",
              "des-ede3-cbc": "cbc(des3_ede)"}
UDP_ENCAP_ESPINUDP = "setsockopt-int=17:100:2"


def algorithms_of(pair, sa):
    (alg, ealg), (key, integrity_key) = pair, sa.keys
    if ealg == "aes-gcm":
        return f"aead rfc4106(gcm(aes)) 0x{key.hex()} 128"
    cipher = f"{ALGORITHMS[ealg]} 0x{key.hex()}" if key else 'cipher_null ""'
    return f"auth-trunc {ALGORITHMS[alg]} 0x{integrity_key.hex()} 96 enc {cipher}"


class Unprotected(Switchboard):
    def __init__(self, way):
        self.open_board(None)
        self.way = self.add(way)


class GuestPhone(Switchboard, Phone):
    """`transport` is UDP, TCP, or mixed: TCP for what is over 1300 bytes."""

    def __init__(self, guest, pairs, transport, family=4, behind_nat=False):
        self.open_board(guest.router)
        self.guest, self.pairs, self.transport = guest, pairs, transport
        self.private = self.address = guest.new_address(family)
        self.pcscf, self.sets, self.set, self.headers = address("access", family, 1), [], None, {}
        self.mode, self.server = "trans", None
        if behind_nat:
            self.address, self.mode = guest.hide(self.private), "UDP-enc-tun"
            # TS 33.203 M.7: inside the tunnel the phone has its public address.
            guest.ip([f"address add {self.address} dev lo"])
            guest.start(f"socat -d -d -u {self.socat('UDP', self.private, 4500, 4500)},"
                        f"{UDP_ENCAP_ESPINUDP} /dev/null", "starting")
        self.name = f"{host(self.address)}:7000"
        self.identify(guest.rig.core)
        self.offer_anew()
        self.plain = guest.rig.keep(
            Unprotected(
                self.connect(self.private, 0, 5060) if transport ==
                "TCP" else self.relay(self.private, 5060, 5060)))
        guest.rig.keep(self)

    def socat(self, kind, local, port, remote_port):
        version = 6 if ":" in local else 4
        return (f"{kind}{version}-CONNECT:{host(self.pcscf)}:{remote_port},"
                f"bind={host(local)}:{port},reuseaddr")

    def relay(self, local, port, remote_port):
        ours = open_socket(self.guest.router, ROUTER, 0)
        number = ours.getsockname()[1]
        self.guest.start(f"socat -d -d -b 65000 {self.socat('UDP', local, port, remote_port)} "
                         f"UDP4-CONNECT:{ROUTER}:{number},bind={CONSOLE}:{number}", "starting")
        return Datagrams(ours, (CONSOLE, number))

    def listener(self):
        opened = open_socket(self.guest.router, ROUTER, 0, socket.SOCK_STREAM)
        opened.listen()
        return opened, f"TCP4:{ROUTER}:{opened.getsockname()[1]},nodelay"

    def connect(self, local, port, remote_port):
        listener, back = self.listener()
        with listener:
            self.guest.start(
                f"socat -d -d -t 0 {self.socat('TCP', local, port, remote_port)},nodelay {back}",
                "starting")
            return Connection(listener.accept()[0])

    def offer_anew(self):
        super().offer_anew()
        self.security_client = ", ".join(f"{one};mod={self.mode}"
                                         for one in self.security_client.split(", "))

    def get_challenged(self, protected=False):
        name, self.name = self.name, self.name if protected else f"{host(self.private)}:5060"
        try:
            return super().get_challenged(protected)
        finally:
            self.name = name

    def install(self, made):
        """The four SAs, each with the policies for its ports (TS 33.203 7.1)."""
        mode = "tunnel" if made.is_tunnel else "transport"
        for sa, direction, ports in [(made.to_ps, "out", (made.uc, made.ps)),
                                     (made.to_pc, "out", (made.us, made.pc)),
                                     (made.to_uc, "in", (made.ps, made.uc)),
                                     (made.to_us, "in", (made.pc, made.us))]:
            outer, inner = (("src {} dst {}" if direction == "out" else "src {1} dst {0}").format(
                own, self.pcscf) for own in (self.private, self.address))
            template = f"{outer} proto esp reqid {sa.spi} mode {mode}"
            yield (
                f"xfrm state add {outer} proto esp spi {sa.spi} reqid {sa.spi} mode {mode} "
                f"replay-window 32 {algorithms_of(made.pair, sa)}" +
                (" encap espinudp 4500 4500 0.0.0.0" * made.is_tunnel))
            for protocol in socket.IPPROTO_UDP, socket.IPPROTO_TCP:
                yield (
                    f"xfrm policy update {inner} proto {protocol} sport {ports[0]} "
                    f"dport {ports[1]} dir {direction} tmpl {template}")

    def take_challenge(self, challenge, keys):
        made = super().take_challenge(challenge, keys)
        self.guest.ip(self.install(made))
        made.tcp = made.udp = None
        if self.transport != "TCP":
            made.udp = self.add(self.relay(self.address, made.uc, made.ps))
            self.add(self.relay(self.address, made.us, made.pc)).set = made
        if self.transport != "UDP" and not self.server:
            self.server, back = self.listener()
            self.listeners[self.server] = None
            version = 6 if ":" in self.address else 4
            self.guest.start(
                f"socat -d -d -t 0 TCP{version}-LISTEN:{made.us},bind={host(self.address)},"
                f"fork,nodelay {back}",
                "listening")
        return made

    def own_connection(self, used):
        if not used.tcp or used.tcp.is_closed:
            used.tcp = self.add(self.connect(self.address, used.uc, used.ps))
            used.tcp.set = used
        return used.tcp

    def send(self, message, on=None):
        """All goes from the client port, but a response to what came over TCP."""
        used, came_by = on or self.set, self.came_by.get(message.status
                                                         and message.values("Via")[0])
        if came_by:
            way = came_by if came_by.transport == "TCP" else used.udp
        elif self.transport == "TCP" or (self.transport == "mixed" and len(bytes(message)) > 1300):
            way = self.own_connection(used)
        else:
            way = used.udp
        super().send(message, way)

    def receive(self):
        message = super().receive()
        message.set = getattr(message.way, "set", None)  # none on a connection that was made to us
        return message
