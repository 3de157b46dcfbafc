"""A PCF on python-hyper's h2, which shares nothing with nghttp2."""

import contextlib
import itertools
import json
import re
import socket
import ssl
import threading
import time
from urllib.parse import parse_qsl, urlsplit

import h2.config
import h2.connection
import h2.events

from agents import PATIENCE, open_socket
from policy_server import Component, PolicyServer, Request

COLLECTION, PORT = "/npcf-policyauthorization/v1/app-sessions", 7777
ACCESS = {"lte": "EUTRA", "nr": "NR", "wlan": "WLAN", "umts": "UTRA"}
PROBLEMS = {"refused": (403, "REQUESTED_SERVICE_NOT_AUTHORIZED"), "busy": (503, "NF_CONGESTION"),
            "phone unknown": (500, "PDU_SESSION_NOT_AVAILABLE"),
            "unauthorized": (401, "CLAIM_MISSING"),
            "session unknown": (404, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")}


class TlsSocket:
    """One thread may read it while another writes, which an SSLSocket does not allow."""

    def __init__(self, context, connected, **options):
        self.socket, self.lock = connected, threading.Lock()
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.session = context.wrap_bio(self.incoming, self.outgoing, **options)
        self.run(self.session.do_handshake)

    def run(self, step, *arguments):
        while True:
            with self.lock:
                try:
                    return step(*arguments)
                except ssl.SSLWantReadError:
                    pass
                finally:
                    self.socket.sendall(self.outgoing.read())
            data = self.socket.recv(65536)
            with self.lock:
                self.incoming.write(data) if data else self.incoming.write_eof()

    def recv(self, size):
        return self.run(self.session.read, size)

    def sendall(self, data):
        if data:
            self.run(self.session.write, data)

    def __getattr__(self, name):
        return getattr(self.socket, name)


class Connection:
    def __init__(self, connected, is_client):
        self.socket, self.lock, self.streams = connected, threading.RLock(), {}
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.h2 = h2.connection.H2Connection(h2.config.H2Configuration(is_client, "utf-8"))
        self.h2.initiate_connection()
        self.unsent = {}
        self.flush()

    def flush(self):
        for stream, data in list(self.unsent.items()):
            while room := min(len(data), self.h2.local_flow_control_window(stream), 16384):
                self.h2.send_data(stream, data[:room], end_stream=room == len(data))
                data = self.unsent[stream] = data[room:]
                if not data:
                    del self.unsent[stream]
                    break
        self.socket.sendall(self.h2.data_to_send())

    def send(self, stream, headers, body):
        data = body if isinstance(body, bytes) else json.dumps(body).encode() if body else b""
        with self.lock:
            self.h2.send_headers(stream, list(headers.items()), end_stream=not data)
            if data:
                self.unsent[stream] = data
            self.flush()

    def messages(self):
        """Yields the stream, the headers and the body of each whole message."""
        while data := self.socket.recv(65536):
            with self.lock:
                events = self.h2.receive_data(data)
                for event in events:
                    if isinstance(event, h2.events.DataReceived):
                        self.h2.acknowledge_received_data(event.flow_controlled_length,
                                                          event.stream_id)
                self.flush()
            for event in events:
                if isinstance(event, (h2.events.RequestReceived, h2.events.ResponseReceived)):
                    self.streams[event.stream_id] = dict(event.headers), bytearray()
                elif isinstance(event, h2.events.DataReceived):
                    self.streams[event.stream_id][1].extend(event.data)
                elif isinstance(event, h2.events.StreamEnded):
                    yield event.stream_id, *self.streams.pop(event.stream_id)


def bits(rate):
    return rate and int(re.fullmatch(r"(\d+) bps", rate)[1])


def read_component(number, media):
    assert media["medCompN"] == int(number)
    flows = {int(key): one for key, one in media.get("medSubComps", {}).items()}
    assert all(one is None or one["fNum"] == key for key, one in flows.items())
    return Component(
        media["medType"], media["fStatus"],
        *(bits(media.get(name)) for name in ("marBwUl", "marBwDl", "rsBw", "rrBw")),
        {key: one and one["fDescs"] for key, one in flows.items()},
        {key: one["flowUsage"] if one else "NO_INFO" for key, one in flows.items()},
        media.get("codecs", []))


def events_of(outcome):
    events = {"evSubsUri": "http://pcf/events", "evNotifs": []}
    if "access" in outcome:
        events["evNotifs"].append({"event": "ACCESS_TYPE_CHANGE"})
        events["ratType"] = ACCESS[outcome["access"]]
    if "charging" in outcome:
        events["evNotifs"].append({"event": "CHARGING_CORRELATION"})
        events["anChargAddr"] = {"anChargIpv4Addr": "192.0.2.77"}
        events["anChargIds"] = [
            {"accNetChaIdValue": number, "flows": [{"medCompN": one} for one in flows]}
            for number, flows in outcome["charging"].items()]
    return events


class Pcf(PolicyServer):
    """As Open5GS does, it numbers its sessions from 1 at each start. With `behind`, it plays an
    SCP, and the PCF with that API root."""

    protocol = "n5"

    def __init__(self, namespace, address, _directory, behind=None, authority=None):
        super().__init__(namespace, address)
        self.behind, self.callbacks, self.authority = behind, {}, authority
        self.scheme = "https" if authority else "http"
        if authority:
            self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH,
                                                  cafile=authority.certificate)
            self.tls.load_cert_chain(*authority.issue(address, f"IP:{address}"))
            self.tls.verify_mode = ssl.CERT_REQUIRED
            self.tls.set_alpn_protocols(["h2"])
        self.start()

    def start(self):
        self.numbers, self.connections = itertools.count(1), []
        self.listener = open_socket(self.namespace, self.address, PORT, socket.SOCK_STREAM)
        self.listener.settimeout(None)
        self.listener.listen()
        threading.Thread(target=self.accept, daemon=True).start()

    def kill(self):
        with self.lock:
            for opened in self.listener, *(one.socket for one in self.connections):
                with contextlib.suppress(OSError):
                    opened.shutdown(socket.SHUT_RDWR)
                opened.close()
            self.sessions.clear()
            self.phones.clear()

    close = kill

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                accepted = self.listener.accept()[0]
                if self.authority:
                    try:
                        accepted = TlsSocket(self.tls, accepted, server_side=True)
                    except OSError:
                        accepted.close()
                        continue
                    assert accepted.session.selected_alpn_protocol() == "h2"
                self.connections.append(Connection(accepted, False))
                threading.Thread(target=self.serve, args=self.connections[-1:], daemon=True).start()

    def serve(self, connection):
        with contextlib.suppress(OSError), contextlib.closing(connection.socket):
            for message in connection.messages():
                with self.lock:
                    if connection.socket.fileno() >= 0:
                        self.take(lambda: self.read(connection, *message))

    def check_routing(self, headers, creates):
        assert headers["user-agent"].startswith("AF")
        routing = {name[9:]: value for name, value in headers.items() if name[:9] == "3gpp-sbi-"}
        assert routing == ({} if not self.behind else {"target-apiroot": self.behind}
                           if not creates else {
            "discovery-target-nf-type": "PCF", "discovery-requester-nf-type": "AF",
            "discovery-service-names": "npcf-policyauthorization"})

    def read(self, connection, stream, headers, body):
        session, ends = re.fullmatch(COLLECTION + r"(?:/(\d+)(/delete)?)?",
                                     headers[":path"]).groups()
        kind = "end" if ends else "update" if session else "create"
        assert headers[":method"] == ("PATCH" if kind == "update" else "POST")
        assert headers[":scheme"] == self.scheme
        self.check_routing(headers, kind == "create")
        raw = {"connection": connection, "stream": stream, "headers": headers}
        if ends:
            return Request(self, kind, session, raw)
        assert headers["content-type"] == "application/" + "merge-patch+" * bool(session) + "json"
        data = raw["data"] = json.loads(body)["ascReqData"]
        phone = data.get("ueIpv4") or data.get("ueIpv6")
        if not session:
            session = str(next(self.numbers))
            assert phone and int(data["suppFeat"], 16)
            assert data["notifUri"].startswith(f"{self.scheme}://")
            assert ("ueIpv6" in data) == (":" in phone)
            self.callbacks[session] = data["notifUri"], data["evSubsc"]["notifUri"]
        return Request(
            self, kind, session, raw,
            {int(key): read_component(key, one) for key, one in data["medComponents"].items()},
            phone, data.get("afChargId"), data.get("servUrn"),
            (data["mpsId"], int(data["resPrio"][5:]) - 1) if "mpsId" in data else None,
            data.get("sipForkInd") == "SEVERAL_DIALOGUES",
            data.get("servInfStatus") == "PRELIMINARY")

    def send_answer(self, request, outcome):
        headers, body = {":status": "201" if request.kind == "create" else "204"}, None
        if result := outcome.get("result"):
            status, cause = PROBLEMS[result]
            headers, body = {":status": str(status)}, {"status": status, "cause": cause}
            if "bandwidth" in outcome:
                body["acceptableServInfo"] = {"marBwDl": f"{outcome['bandwidth'] / 1000} Kbps"}
        elif request.kind == "create":
            root = self.behind or f"{self.scheme}://{self.address}:{PORT}"
            headers["location"] = f"{root}{COLLECTION}/{request.session}"
            body = {"ascReqData": request.raw["data"], "evsNotif": events_of(outcome)}
        headers = {name: value for name, value in (headers | outcome.get("headers", {})).items()
                   if value}
        request.raw["connection"].send(request.raw["stream"], headers, outcome.get("body", body))

    def post(self, uri, body, method="POST"):
        """Returns the status."""
        target = urlsplit(uri)
        with self.namespace.entered():
            connected = socket.create_connection((target.hostname, target.port), PATIENCE)
        with connected:
            if self.authority:
                (context := self.authority.client()).set_alpn_protocols(["h2"])
                connected = TlsSocket(context, connected, server_hostname=target.hostname)
            connection = Connection(connected, True)
            connection.send(1, {":method": method, ":scheme": target.scheme,
                                ":authority": target.netloc, ":path": target.path,
                                "content-type": "application/json"}, body)
            return int(next(connection.messages())[1][":status"])

    def notify(self, session, lost=None, recovered=None, **outcome):
        """Returns whether the node knows the session."""
        events = events_of(outcome)
        if lost is not None or recovered:
            events["evNotifs"].append({"event": "FAILED_RESOURCES_ALLOCATION"})
            events["failedResourcAllocReports"] = [{
                "mcResourcStatus": "ACTIVE" if recovered else "INACTIVE",
                "flows": [{"medCompN": one} for one in lost or recovered or []]}]
        return {204: True, 404: False}[self.post(self.callbacks[session][1] + "/notify", events)]

    def abort(self, session, to_cs=False):
        return {204: True, 404: False}[self.post(self.callbacks[session][0] + "/terminate", {
            "termCause": "PS_TO_CS_HO" if to_cs else "PDU_SESSION_TERMINATION",
            "resUri": f"{COLLECTION}/{session}"})]


class Nrf(Pcf):
    """It has only /oauth2/token. `answer` is the status, and what replaces members of the body."""

    protocol = "nrf"

    def __init__(self, *arguments, **options):
        self.answer, self.forms, self.tokens, self.delay = (200, {}), [], [], 0
        super().__init__(*arguments, **options)

    def serve(self, connection):
        with contextlib.suppress(OSError), contextlib.closing(connection.socket):
            for stream, headers, body in connection.messages():
                with self.lock:  # by which a test can make it hang
                    time.sleep(self.delay)
                self.forms.append((headers, dict(parse_qsl(body.decode(), strict_parsing=True))))
                self.tokens.append(f"secret.{len(self.tokens)}." + "x" * 2000)
                status, changes = self.answer
                connection.send(stream, {":status": str(status)}, {
                    "access_token": self.tokens[-1], "token_type": "Bearer",
                    "expires_in": 3600} | changes)
