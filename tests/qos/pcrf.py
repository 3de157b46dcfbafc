"""A PCRF on Debian's freeDiameter. See bridge.c."""

import functools
import ipaddress
import json
import queue
import socket
import subprocess
import threading

from agents import PATIENCE
from harness.node import ROOT, start_until_ready
from policy_server import Component, PolicyServer, Request

REALM, RX, AA, STR = "epc.example.org", 16777236, 265, 275
STATUSES = ["ENABLED-UPLINK", "ENABLED-DOWNLINK", "ENABLED", "DISABLED", "REMOVED"]
KINDS = ["AUDIO", "VIDEO", "DATA", "APPLICATION", "CONTROL", "TEXT", "MESSAGE"]
ACCESS = {"lte": (5, 1004), "nr": (8, 1006), "wlan": (6, 0), "umts": (0, 1000)}


class Avps(list):
    def all(self, name):
        return [Avps(value) if isinstance(value, list)
                else bytes.fromhex(value) if isinstance(value, str) else value
                for key, value in self if key == name]

    def get(self, name):
        (value,) = self.all(name) or [None]
        return value

    def text(self, name):
        return self.get(name) and self.get(name).decode()


def hexed(avps):
    return [[name, hexed(value) if isinstance(value, list) else value.hex()
             if isinstance(value, bytes) else value] for name, value in avps]


@functools.cache
def credentials(directory):
    """freeDiameter does not start without them, though no connection here has TLS."""
    def openssl(arguments):
        subprocess.run(["openssl", *arguments.split()], cwd=directory, check=True,
                       capture_output=True)

    openssl(f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out "
            f"certificate.pem -subj /CN={REALM} -addext subjectAltName=DNS:*.{REALM}")
    openssl("genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048 -out dh.pem")
    return (f'TLS_Cred = "{directory}/certificate.pem", "{directory}/key.pem";\n'
            f'TLS_CA = "{directory}/certificate.pem"; TLS_DH_File = "{directory}/dh.pem";\n')


def start_daemon(namespace, directory, name, address, extra, script=None, authority=None):
    """With an authority it takes only TLS, from the start of a connection (RFC 6733 2.1)."""
    ports, tls = "SecPort = 0;", credentials(directory.parent)
    if authority:
        certificate, key = authority.issue(name, f"DNS:{name}.{REALM}")
        ports = "Port = 0; SecPort = 5868;"
        tls = (f'TLS_Cred = "{certificate}", "{key}"; TLS_CA = "{authority.certificate}";\n'
               f'TLS_DH_File = "{directory.parent}/dh.pem";\n')
    dictionaries = "".join(f'LoadExtension = "dict_{one}.fdx";\n' for one in (
        "nasreq", "dcca", "dcca_3gpp"))
    config = directory / f"{name}.conf"
    config.write_text(
        f'Identity = "{name}.{REALM}"; Realm = "{REALM}"; ListenOn = "{address}";\n'
        f'{ports} No_SCTP; AppServThreads = 1;\n{tls}{dictionaries}'
        f'LoadExtension = "{ROOT}/build/tests/qos/bridge.fdx"'
        + (f' : "{script}"' if script else "") + f";\n{extra}")
    return start_until_ready(namespace, ["freeDiameterd", "-c", config], directory / f"{name}.log",
                             "daemon initialized")


def read_component(avps):
    flows = {one.get("Flow-Number"): one for one in avps.all("Media-Sub-Component")}
    return Component(
        KINDS[avps.get("Media-Type")], STATUSES[avps.get("Flow-Status")],
        *map(avps.get, ("Max-Requested-Bandwidth-UL", "Max-Requested-Bandwidth-DL", "RS-Bandwidth",
                        "RR-Bandwidth")),
        {number: None if one.get("Flow-Status") == 4 else
         [text.decode() for text in one.all("Flow-Description")] for number, one in flows.items()},
        {number: ["NO_INFO", "RTCP", "AF_SIGNALLING"][one.get("Flow-Usage") or 0]
         for number, one in flows.items()},
        [text.decode() for text in avps.all("Codec-Data")])


def read_phone(avps):
    (address,) = avps.all("Framed-IP-Address") + avps.all("Framed-IPv6-Prefix")
    if avps.get("Framed-IPv6-Prefix"):
        assert len(address) == 18 and address[:2] == b"\0\x80"
        address = address[2:]
    return str(ipaddress.ip_address(address))


def access_avps(outcome):
    avps = []
    if "access" in outcome:
        avps += zip(("IP-CAN-Type", "RAT-Type"), ACCESS[outcome["access"]])
    for number, flows in outcome.get("charging", {}).items():
        avps.append(("Access-Network-Charging-Identifier", [
            ("Access-Network-Charging-Identifier-Value", number.to_bytes(4, "big")),
            *(("Flows", [("Media-Component-Number", one)]) for one in flows)]))
    if "charging" in outcome:
        avps.append(("Access-Network-Charging-Address", b"\0\1" + socket.inet_aton("192.0.2.77")))
    return avps


def result_avps(outcome):
    result = outcome.get("result")
    if code := {"refused": 5063, "phone unknown": 5065}.get(result):
        return [("Experimental-Result", [("Vendor-Id", 10415), ("Experimental-Result-Code", code)])]
    return [("Result-Code", {None: 2001, "busy": 3004, "session unknown": 5002}[result])]


class Pcrf(PolicyServer):
    protocol = "rx"

    def __init__(self, namespace, address, directory, authority=None):
        super().__init__(namespace, address)
        self.authority = authority
        self.directory, self.name = directory, "pcrf" + address.split(".")[-1]
        self.answers, self.origins = queue.Queue(), {}
        self.start()

    def start(self):
        with self.namespace.entered(), socket.socket(socket.AF_UNIX) as listener:
            listener.bind("\0" + self.name)
            listener.listen()
            self.process = start_daemon(self.namespace, self.directory, self.name, self.address,
                                        "NoRelay;", self.name, self.authority)
            self.bridge = listener.accept()[0]
        self.thread = threading.Thread(target=self.serve, daemon=True)
        self.thread.start()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.thread.join()
        self.bridge.close()
        self.sessions.clear()

    close = kill

    def serve(self):
        try:
            for line in self.bridge.makefile():
                message = json.loads(line)
                if message["flags"] & 0x80:
                    self.take(lambda: self.read(message))
                else:
                    self.answers.put(Avps(message["avps"]))
        except (ConnectionError, json.JSONDecodeError):  # it has been killed
            pass

    def send(self, **line):
        self.bridge.sendall(json.dumps(line | {"avps": hexed(line["avps"])}).encode() + b"\n")

    def read(self, message):
        avps = message["avps"] = Avps(message["avps"])
        assert avps[0][0] == "Session-Id" and avps.get("Auth-Application-Id") == RX
        assert avps.get("Origin-Realm") and avps.text("Destination-Realm") == REALM
        session = avps.text("Session-Id")
        self.origins[session] = avps.get("Origin-Host"), avps.get("Origin-Realm")
        if message["command"] == STR:
            assert avps.get("Termination-Cause")
            return Request(self, "end", session, message)
        assert message["command"] == AA
        priority = avps.text("MPS-Identifier"), avps.get("Reservation-Priority")
        return Request(
            self, ["create", "update"][avps.get("Rx-Request-Type")], session, message,
            {one.get("Media-Component-Number"): read_component(one)
             for one in avps.all("Media-Component-Description")},
            read_phone(avps), avps.text("AF-Charging-Identifier"), avps.text("Service-URN"),
            priority if any(priority) else None, avps.get("SIP-Forking-Indication") == 1,
            avps.get("Service-Info-Status") == 1)

    def send_answer(self, request, outcome):
        avps = [("Auth-Application-Id", RX)] * (request.kind != "end")
        avps += result_avps(outcome) + access_avps(outcome)
        if "bandwidth" in outcome:
            avps.append(("Acceptable-Service-Info",
                         [("Max-Requested-Bandwidth-DL", outcome["bandwidth"])]))
        self.send(handle=request.raw["handle"], error=outcome.get("result") == "busy", avps=avps)

    def ask(self, command, session, avps):
        """Returns whether the node knows the session."""
        host, realm = self.origins[session]
        self.send(command=command, avps=[
            ("Session-Id", session.encode()), ("Destination-Host", host),
            ("Destination-Realm", realm), ("Auth-Application-Id", RX), *avps])
        return {2001: True, 5002: False}[self.answers.get(timeout=PATIENCE).get("Result-Code")]

    def notify(self, session, lost=None, recovered=None, **outcome):
        action = 2 if lost is not None else 3 if recovered else 1 if "charging" in outcome else 6
        return self.ask("Re-Auth-Request", session, [
            ("Specific-Action", action), *access_avps(outcome),
            *(("Flows", [("Media-Component-Number", one)]) for one in lost or recovered or [])])

    def abort(self, session, to_cs=False):
        return self.ask("Abort-Session-Request", session, [("Abort-Cause", 3 if to_cs else 0)])
