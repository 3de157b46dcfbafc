"""Kamailio's I-CSCF and S-CSCF behind the node, and phones that do what those ask of them."""

import base64
import hashlib
import re
import shutil
from pathlib import Path

import dnsmasq
from agents import DOMAIN, Phone
from esp import SaSet
from harness.node import start_until_ready
from hss import CX, THREE_GPP, Hss, Subscriber
from rig import Rig, address, eventually
from sip import Message, unique, uri_of

HOSTS = {"icscf": 2, "scscf": 3, "hss": 4}
ICSCF_TABLES = {
    "nds_trusted_domains": f"id(int) trusted_domain(string)\n1:{DOMAIN}\n",
    "s_cscf": f"id(int) name(string) s_cscf_uri(string)\n1:scscf:sip\\:scscf.{DOMAIN}\\:6060\n",
    "s_cscf_capabilities": "id(int) id_s_cscf(int) capability(int)\n1:1:0\n"}


def md5(*parts: str | bytes) -> str:
    return hashlib.md5(b":".join(part.encode() if isinstance(part, str) else part
                                 for part in parts)).hexdigest()


class KamailioIms:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        names = {f"{name}.{DOMAIN}": address("core", 4, number) for name, number in HOSTS.items()}
        (rig.directory / "hosts").write_text(
            "".join(f"{at} {name}\n" for name, at in names.items()))
        dnsmasq.serve(rig, *(f"host-record={name},{at}" for name, at in names.items()))
        rig.start(pcscf={"next_hops": [f"sip:icscf.{DOMAIN}:4060"]}).core.close()
        rig.host("core", 4, HOSTS["scscf"])
        self.hss = rig.keep(Hss(rig.outside, rig.host("core", 4, HOSTS["hss"])))
        for role in "icscf", "scscf":
            self.start(role)
        eventually(lambda: len(self.hss.peers) == 2, self.logs)
        rig.restart()  # a check that came before its hop was listening would stay unanswered

    def start(self, role: str) -> None:
        directory = self.rig.directory / role
        tables = shutil.copytree("/usr/share/kamailio/dbtext/kamailio", directory / "tables")
        for name, rows in ICSCF_TABLES.items():
            (tables / name).write_text(rows)
        (directory / "cdp.xml").write_text(
            f'<DiameterPeer FQDN="{role}.{DOMAIN}" Realm="{DOMAIN}" Vendor_Id="{THREE_GPP}" '
            'Product_Name="cdp" AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="2" '
            'Workers="1" QueueLength="32" TransactionTimeout="30">'
            f'<Peer FQDN="hss.{DOMAIN}" Realm="{DOMAIN}" port="3868"/>'
            f'<Auth id="{CX}" vendor="{THREE_GPP}"/><SupportedVendor vendor="{THREE_GPP}"/>'
            f'<DefaultRoute FQDN="hss.{DOMAIN}" metric="1"/></DiameterPeer>')
        with_our_names = ["unshare", "--mount", "sh", "-ec",
                          'mount --bind "$0" /etc/hosts; exec "$@"', self.rig.directory / "hosts"]
        start_until_ready(self.rig.outside, [
            *with_our_names, "kamailio", "-DD", "-E", "-Y", directory,
            "-A", f'DATABASE="text://{tables}"', "-A", f'DIAMETER="{directory}/cdp.xml"',
            "-f", Path(__file__).parent / "ims" / f"{role}.cfg"], directory / "kamailio.log")

    def logs(self) -> str:
        return "".join(path.read_text() for path in self.rig.directory.glob("*/kamailio.log"))

    def phone(self) -> "AkaPhone":
        """One that the HSS knows, and that has not registered."""
        phone = self.rig.keep(AkaPhone(self.rig, self.hss))
        self.hss.subscribers.append(
            Subscriber(phone.impi, f"sip:{phone.impi}", [phone.identity, f"tel:{phone.number}"]))
        return phone


class AkaPhone(Phone):
    """It answers challenges by RFC 3310, and finds in the HSS what a SIM would compute."""

    def __init__(self, rig: Rig, hss: Hss) -> None:
        super().__init__(rig.outside, rig.host("access", 4), address("access", 4, 1), rig.core)
        self.hss, self.impi = hss, f"{self.imsi}@{DOMAIN}"
        self.headers = {"Supported": "path, sec-agree"}
        self.service_route: list[str] = []
        self.notifies: list[Message] = []

    def receive(self) -> Message:
        """A NOTIFY may come between any two messages. It is answered, and kept."""
        while (message := super().receive()).method == "NOTIFY":
            self.take_notify(message)
        return message

    def take_notify(self, notify: Message) -> None:
        assert notify.method == "NOTIFY", notify
        self.send(notify.response(200), notify.set)
        if notify["CSeq"] not in (one["CSeq"] for one in self.notifies):
            self.notifies.append(notify)

    def notified(self, text: bytes) -> Message:
        """Waits for a NOTIFY whose body has this."""
        while not (found := [one for one in self.notifies if text in one.body]):
            self.take_notify(super().receive())
        return found[0]

    def challenged(self, expires: int) -> tuple[SaSet, dict[str, str]]:
        """Sends a REGISTER, inside ESP if it can. Returns the temporary set and the challenge."""
        self.offer_anew()
        headers = {"Expires": str(expires)}
        sender = self if self.set else self.plain
        sender.send(self.protected_register(headers | {"Authorization": self.authorization})
                    if self.set else self.register_request(headers))
        while (response := sender.receive()).status == 100:
            pass
        assert response.status == 401, response
        challenge = dict(re.findall(r'(\w+)="([^"]*)"', response["WWW-Authenticate"]))
        vector = self.hss.vectors[base64.b64decode(challenge["nonce"])]
        self.core.keys += [vector.ck, vector.ik]  # which the rig looks for in the node's log
        assert not {"ck", "ik"} & set(challenge)
        return self.take_challenge(response, (vector.ck, vector.ik)), challenge

    def authenticate(self, expires: int = 600, res: bytes | None = None) -> Message:
        """Both REGISTERs. Returns the final response, which must come in the new set."""
        new, challenge = self.challenged(expires)
        nonce, cnonce = challenge["nonce"], unique("cnonce")
        res = res or self.hss.vectors[base64.b64decode(nonce)].res
        digest = md5(md5(self.impi, DOMAIN, res), nonce, "00000001", cnonce, "auth",
                     md5("REGISTER", f"sip:{DOMAIN}"))
        self.authorization = (
            f'Digest username="{self.impi}", realm="{DOMAIN}", uri="sip:{DOMAIN}", '
            f'nonce="{nonce}", response="{digest}", algorithm=AKAv1-MD5, qop=auth, '
            f'nc=00000001, cnonce="{cnonce}"')
        self.send(self.protected_register(
            {"Expires": str(expires), "Authorization": self.authorization}), new)
        while (response := self.receive()).status == 100:
            pass
        assert response.set is new
        if response.status == 200:
            self.set, self.service_route = new, response.values("Service-Route")
        return response

    def registered(self) -> "AkaPhone":
        response = self.authenticate()
        assert response.status == 200, response
        return self

    def request(self, method: str = "INVITE", headers: dict | None = None,
                body: bytes = b"") -> Message:
        route = ", ".join([f"<sip:{self.pcscf_name()};lr>", *self.service_route])
        return super().request(method, {"Route": route} | (headers or {}), body)

    def subscribe(self) -> None:
        """To its own registration state, as in TS 24.229 5.1.1.3."""
        self.send(self.calling(self.identity, {
            "Event": "reg", "Accept": "application/reginfo+xml", "Expires": "600000"},
            method="SUBSCRIBE"))
        self.expect(200)


def identities(message: Message, header: str) -> list[str]:
    return [uri_of(value) for value in message.values(header)]
