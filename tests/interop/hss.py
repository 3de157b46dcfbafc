"""As much of an HSS as Kamailio's CSCFs need: Cx (TS 29.229) over TCP, with one S-CSCF."""

import os
import socket
import socketserver
import struct
import threading
from dataclasses import dataclass, field

from agents import DOMAIN
from sockets import open_socket

SCSCF = f"sip:scscf.{DOMAIN}:6060"
THREE_GPP, CX = 10415, 16777216
REQUEST, VENDOR_SPECIFIC, MANDATORY = 0x80, 0x80, 0x40
CAPABILITIES, WATCHDOG, UAR, SAR, LIR, MAR = 257, 280, 300, 301, 302, 303
SUCCESS, SUBSEQUENT_REGISTRATION, USER_UNKNOWN = 2001, 2002, 5001
CODES = {
    "User-Name": 1, "Host-IP-Address": 257, "Auth-Application-Id": 258,
    "Vendor-Specific-Application-Id": 260, "Session-Id": 263, "Origin-Host": 264, "Vendor-Id": 266,
    "Result-Code": 268, "Product-Name": 269, "Auth-Session-State": 277, "Origin-Realm": 296,
    "Experimental-Result": 297, "Experimental-Result-Code": 298,
    # From here on they are 3GPP's.
    "Public-Identity": 601, "Server-Name": 602, "User-Data": 606, "SIP-Number-Auth-Items": 607,
    "SIP-Authentication-Scheme": 608, "SIP-Authenticate": 609, "SIP-Authorization": 610,
    "SIP-Auth-Data-Item": 612, "SIP-Item-Number": 613, "Confidentiality-Key": 625,
    "Integrity-Key": 626}


def avp(name: str, value: int | str | bytes) -> bytes:
    data = (value.to_bytes(4, "big") if isinstance(value, int)
            else value.encode() if isinstance(value, str) else value)
    flags = MANDATORY
    if CODES[name] > 600:
        flags, data = flags | VENDOR_SPECIFIC, THREE_GPP.to_bytes(4, "big") + data
    header = struct.pack("!II", CODES[name], flags << 24 | 8 + len(data))
    return header + data + bytes(-len(data) % 4)


def read_avps(data: bytes) -> dict[str, bytes]:
    found = {}
    while data:
        code, word = struct.unpack_from("!II", data)
        length = word & 0xffffff
        found[code] = data[12 if word >> 24 & VENDOR_SPECIFIC else 8:length]
        data = data[length + -length % 4:]
    return {name: found[code] for name, code in CODES.items() if code in found}


def experimental(code: int) -> bytes:
    return avp("Experimental-Result",
               avp("Vendor-Id", THREE_GPP) + avp("Experimental-Result-Code", code))


@dataclass
class Vector:
    """Drawn at random, since no CSCF runs Milenage. The nonce stands for RAND and AUTN."""

    nonce: bytes = field(default_factory=lambda: os.urandom(32))
    res: bytes = field(default_factory=lambda: os.urandom(8))
    ck: bytes = field(default_factory=lambda: os.urandom(16))
    ik: bytes = field(default_factory=lambda: os.urandom(16))


@dataclass
class Subscriber:
    impi: str
    barred_impu: str
    impus: list[str]

    def profile(self) -> str:
        identities = "".join(
            f"<PublicIdentity><BarringIndication>{int(impu == self.barred_impu)}"
            f"</BarringIndication><Identity>{impu}</Identity></PublicIdentity>"
            for impu in [self.barred_impu, *self.impus])
        return (f'<?xml version="1.0" encoding="UTF-8"?><IMSSubscription><PrivateID>{self.impi}'
                f"</PrivateID><ServiceProfile>{identities}</ServiceProfile></IMSSubscription>")


class Connection(socketserver.StreamRequestHandler):
    server: "Hss"

    def handle(self) -> None:
        while len(header := self.rfile.read(20)) == 20:
            length, command = (int.from_bytes(header[at:at + 3], "big") for at in (1, 5))
            body = self.server.answer(command, read_avps(self.rfile.read(length - 20)))
            self.wfile.write(struct.pack("!IB", 1 << 24 | 20 + len(body), header[4] & ~REQUEST)
                             + header[5:] + body)


class Hss(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, namespace, address: str) -> None:
        super().__init__((address, 3868), Connection, bind_and_activate=False)
        self.socket.close()
        self.socket = open_socket(namespace, address, 3868, socket.SOCK_STREAM)
        self.server_activate()
        self.address = address
        self.peers: set[str] = set()
        self.subscribers: list[Subscriber] = []
        self.vectors: dict[bytes, Vector] = {}  # by nonce
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answer(self, command: int, request: dict[str, bytes]) -> bytes:
        origin = avp("Origin-Host", f"hss.{DOMAIN}") + avp("Origin-Realm", DOMAIN)
        cx = avp("Vendor-Specific-Application-Id",
                 avp("Vendor-Id", THREE_GPP) + avp("Auth-Application-Id", CX))
        if command == CAPABILITIES:
            return (avp("Result-Code", SUCCESS) + origin
                    + avp("Host-IP-Address", b"\0\1" + socket.inet_aton(self.address))
                    + avp("Vendor-Id", 0) + avp("Product-Name", "hss") + cx)
        if command not in (UAR, SAR, LIR, MAR):
            if command == WATCHDOG:  # so that peer has taken our capabilities
                self.peers.add(request["Origin-Host"].decode())
            return avp("Result-Code", SUCCESS) + origin
        return (avp("Session-Id", request["Session-Id"]) + cx + avp("Auth-Session-State", 1)
                + origin + self.answer_cx(command, request["Public-Identity"].decode()))

    def answer_cx(self, command: int, impu: str) -> bytes:
        user = next((one for one in self.subscribers if impu in [one.barred_impu, *one.impus]),
                    None)
        if not user:
            return experimental(USER_UNKNOWN)
        if command == UAR:
            return experimental(SUBSEQUENT_REGISTRATION) + avp("Server-Name", SCSCF)
        success = avp("Result-Code", SUCCESS)
        if command == LIR:
            return success + avp("Server-Name", SCSCF)
        if command == SAR:
            return success + avp("User-Name", user.impi) + avp("User-Data", user.profile())
        vector = Vector()
        self.vectors[vector.nonce] = vector
        item = (avp("SIP-Item-Number", 1) + avp("SIP-Authentication-Scheme", "Digest-AKAv1-MD5")
                + avp("SIP-Authenticate", vector.nonce) + avp("SIP-Authorization", vector.res)
                + avp("Confidentiality-Key", vector.ck) + avp("Integrity-Key", vector.ik))
        return (success + avp("User-Name", user.impi) + avp("Public-Identity", impu)
                + avp("SIP-Number-Auth-Items", 1) + avp("SIP-Auth-Data-Item", item))
