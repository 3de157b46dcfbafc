"""The phone's IPsec: scapy's ESP, keyed as TS 33.203 annex I says."""

import hashlib
import hmac
import struct

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation

SHA1_AES = ("hmac-sha-1-96", "aes-cbc")
GMAC = ("aes-gmac", "null")
GCM = ("null", "aes-gcm")
PAIRS = [(alg, ealg) for alg in ("hmac-sha-1-96", "hmac-md5-96")
         for ealg in ("aes-cbc", "des-ede3-cbc", "null")] + [GCM, GMAC]


def salt(ck, ik, code, label):
    return hmac.digest(ck + ik, bytes([code]) + label + struct.pack("!H", len(label)),
                       hashlib.sha256)[-4:]


def ip_header(source, destination, **fields):
    if ":" in source:
        return IPv6(src=source, dst=destination, nh=fields.get("proto", 17))
    return IP(src=source, dst=destination, **fields)


class Sa:
    """One direction. A packet is its bytes from the SPI on."""

    def __init__(self, pair, ck, ik, spi, source, destination, tunnel=False):
        alg, ealg = pair
        self.spi, self.source, self.destination = spi, source, destination
        self.sequence = 0
        cipher, key = {"null": ("NULL", None), "aes-cbc": ("AES-CBC", ck),
                       "des-ede3-cbc": ("3DES", ck + ck[:8]),
                       "aes-gcm": ("AES-GCM", ck + salt(ck, ik, 0x59, b"AES_GCM_SALT"))}[ealg]
        integrity, integrity_key = {
            "hmac-md5-96": ("HMAC-MD5-96", ik),
            "hmac-sha-1-96": ("HMAC-SHA1-96", ik + bytes(4))}.get(alg, ("NULL", None))
        self.scapy = SecurityAssociation(ESP, spi=spi, crypt_algo=cipher, crypt_key=key,
                                         auth_algo=integrity, auth_key=integrity_key)
        self.keys = key, integrity_key
        if tunnel:
            self.scapy.tunnel_header = IP(src=source, dst=destination)
        # Scapy has no GMAC. RFC 4543 is its null framing with an IV and a tag added.
        self.gmac = (AESGCM(ik), salt(ck, ik, 0x58, b"AES_GMAC_SALT")) if pair == GMAC else None

    def seal(self, ports, payload, sequence=None):
        return self.seal_packet(UDP(sport=ports[0], dport=ports[1]) / payload, sequence)

    def seal_packet(self, transport, sequence=None):
        if sequence is None:
            sequence = self.sequence = self.sequence + 1
        plain = ip_header(self.source, self.destination,
                          proto=6 if isinstance(transport, TCP) else 17) / transport
        plain = type(plain)(bytes(plain))
        packet = bytes(self.scapy.encrypt(plain, seq_num=sequence)[ESP])
        if self.gmac:
            iv = struct.pack("!Q", sequence)
            packet = packet[:8] + iv + packet[8:]
            packet += self.gmac[0].encrypt(self.gmac[1] + iv, b"", packet)
        return packet

    def open_packet(self, packet):
        """Returns it with an IP header, having checked the ICV."""
        if self.gmac:
            self.gmac[0].decrypt(self.gmac[1] + packet[8:16], packet[-16:], packet[:-16])
            packet = packet[:8] + packet[16:-16]
        outer = ip_header(self.source, self.destination, proto=50) / packet
        return self.scapy.decrypt(type(outer)(bytes(outer)))

    def read_datagram(self, opened):
        """Returns the ports and the payload, having checked the UDP checksum."""
        datagram = bytes(opened.payload)
        ports = struct.unpack("!HH", datagram[:4])
        rebuilt = ip_header(self.source, self.destination) / UDP(sport=ports[0], dport=ports[1])
        assert bytes(rebuilt / datagram[8:]).endswith(datagram)
        return ports, datagram[8:]


class SaSet:
    """`ours` and `theirs` are the parameters of Security-Client and Security-Server."""

    def __init__(self, pair, ck, ik, phone, pcscf, ours, theirs):
        self.uc, self.us = int(ours["port-c"]), int(ours["port-s"])
        self.pc, self.ps = int(theirs["port-c"]), int(theirs["port-s"])
        self.pair, self.is_tunnel = pair, theirs["mod"] == "UDP-enc-tun"
        self.to_ps, self.to_pc = (Sa(pair, ck, ik, int(theirs[spi]), phone, pcscf, self.is_tunnel)
                                  for spi in ("spi-s", "spi-c"))
        self.to_us, self.to_uc = (Sa(pair, ck, ik, int(ours[spi]), pcscf, phone, self.is_tunnel)
                                  for spi in ("spi-s", "spi-c"))

    def seal(self, message, sequence=None):
        return self.to_ps.seal((self.uc, self.ps), bytes(message), sequence)

    def refuse_connection(self, opened):
        """The sealed reset, if this is TCP."""
        if TCP not in opened:
            return None
        syn = opened[TCP]
        assert (syn.flags, syn.sport, syn.dport) == ("S", self.pc, self.us)
        return self.to_pc.seal_packet(
            TCP(sport=self.us, dport=self.pc, flags="RA", seq=0, ack=(syn.seq + 1) % 2**32))
