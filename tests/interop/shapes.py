"""Phones with the habits of four common kinds. The messages are our own."""

import itertools
import re

from agents import DOMAIN
from guest_phone import GuestPhone
from sip import Message, split_list

MD5, SHA1, AES, DES = "hmac-md5-96", "hmac-sha-1-96", "aes-cbc", "des-ede3-cbc"
TAGS = (';+sip.instance="<urn:gsma:imei:00000000-000101-0>";+g.3gpp.smsip;audio;'
        '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"')


def moved(message, name, after):
    rest = [pair for pair in message.headers if pair[0] != name]
    at = max((i + 1 for i, pair in enumerate(rest) if pair[0] == after), default=0)
    return Message(message.start, rest[:at] + [
        (name, line) for line in message.lines(name)] + rest[at:], message.body)


def reordered(value):
    return ",".join(";".join([entry.split(";")[0], *sorted(entry.split(";")[1:])])
                    for entry in split_list(value))


class Shaped(GuestPhone):
    separator, register_tags, reorders = ",", "", False

    def __init__(self, guest, family):
        super().__init__(guest, list(itertools.product(*self.algorithms)), self.transport, family)
        self.call_id = f"{self.call_id}@{self.address}"  # IPv6 without brackets

    def offer_anew(self):
        super().offer_anew()
        fields = {name.replace("-", "_"): value for name, value in self.offer.items()}
        self.security_client = self.separator.join(
            self.template.format(alg=alg, ealg=ealg, **fields) for alg, ealg in self.pairs)

    def register_request(self, headers=None, response=""):
        return self.habit(super().register_request({
            "Contact": f"<{self.contact}>{TAGS}{self.register_tags}", "Supported":
            "path, sec-agree", "P-Access-Network-Info":
            "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101", "Allow":
            "INVITE,ACK,CANCEL,BYE,UPDATE,PRACK,MESSAGE,REFER,NOTIFY,INFO,OPTIONS", "User-Agent":
            "a phone with a long name " * 8} | (headers or {}), response))

    def take_challenge(self, challenge, keys):
        made = super().take_challenge(challenge, keys)
        if self.reorders:
            self.security_server = reordered(self.security_server)
        return made

    def send(self, message, on=None):
        if message.method not in (None, "REGISTER", "CANCEL"):
            message = self.habit(message.changed({
                "Security-Verify": self.security_server, "Require": "sec-agree, precondition",
                "Proxy-Require": "sec-agree"}))
        super().send(message, on)

    def habit(self, message):
        return message


class Iphone(Shaped):
    transport, algorithms, reorders = "UDP", ([MD5, SHA1], [AES, "null"]), True
    template = ("ipsec-3gpp;alg={alg};ealg={ealg};mod=trans;port-c={port_c};port-s={port_s};"
                "prot=esp;spi-c={spi_c};spi-s={spi_s}")

    def habit(self, message):
        if message.method == "INVITE":
            message = message.changed({"P-Preferred-Identity": f"tel:{self.number}",
                                       "Contact": f"<sip:{self.name}>{TAGS}"})
        return moved(message, "Via", "Authorization")


class Samsung(Shaped):
    transport, algorithms, separator = "mixed", ([MD5], [DES, AES, "null"]), ", "
    template = ("ipsec-3gpp;prot=esp;mod=trans;spi-c={spi_c};spi-s={spi_s};port-c={port_c};"
                "port-s={port_s};alg={alg};ealg={ealg}")

    def habit(self, message):
        changes = {"Via": message["Via"] + ";rport;keep", "Route": message.values("Route")}
        if message.method == "INVITE":
            changes |= {"From": re.sub("<.*>", f"<tel:{self.number}>", message["From"]),
                        "P-Preferred-Identity": f"<tel:{self.number}>"}
        return message.changed(changes)


class Pixel(Shaped):
    transport, algorithms, reorders = "TCP", ([MD5, SHA1], [AES, DES, "null"]), True
    register_tags = ";reg-id=1"
    template = ("ipsec-3gpp;alg={alg};prot=esp;mod=trans;ealg={ealg};spi-c={spi_c};spi-s={spi_s};"
                "port-c={port_c};port-s={port_s}")

    def habit(self, message):
        if message.method == "INVITE":
            message = message.changed({
                "Contact": f"<sip:6f1c0e9a-0000-4000-8000-000000000001@{self.name};transport=tcp>"})
        return moved(message.changed({"Content-Length": str(len(message.body))}), "Content-Length",
                     "To")


class Qualcomm(Shaped):
    transport, algorithms = "mixed", ([MD5, SHA1], [DES, AES, "null"])
    template = ("ipsec-3gpp; alg={alg}; ealg={ealg}; spi-c={spi_c}; spi-s={spi_s}; "
                "port-c={port_c}; port-s={port_s}")
    COMPACT = {"Via": "v", "From": "f", "To": "t", "Call-ID": "i", "Contact": "m", "Supported": "k"}

    def habit(self, message):
        start = message.start
        if message.method == "INVITE":
            start = f"INVITE tel:0100202;phone-context={DOMAIN} SIP/2.0"
        return Message(start, [
            (self.COMPACT.get(name, name), value) for name, value in message.headers], message.body)
