"""What is on the wire: tshark's reading of ours, and what a faulty server sends."""

import signal
import socket
import struct
import subprocess

import pytest

from agents import PATIENCE, open_socket
from harness.namespace import stop
from harness.node import start_until_ready
from pcf import COLLECTION
from policy_rig import RX
from rig import eventually
from sessions import FAR, RELIABLE, Call, audio, sdp, video

AA, STR, RAR, CER, DWR, DPR = 265, 275, 258, 257, 280, 282


def test_tshark_finds_nothing_malformed(qos):
    rig, capture = qos.rig, qos.rig.directory / "qos.pcap"
    recorder = start_until_ready(rig.edge, ["dumpcap", "-q", "-P", "-i", "lo", "-w", capture],
                                 rig.directory / "dumpcap.log", "File:")
    pcrf, pcf = qos.server("rx"), qos.server("n5")
    qos.start(signalling="optional", top={"access": 6})
    pcrf.expect("create")
    for server, access in (pcrf, "3GPP-E-UTRAN-FDD"), (pcf, "3GPP-NR-FDD"):
        phone = rig.phone()
        phone.headers = {"P-Access-Network-Info": access}
        phone.register()
        server.expect("create")
        call = Call(phone, False, sdp(FAR, audio(6000), video(6002)),
                    {"Resource-Priority": "wps.2", "P-Charging-Vector": "icid-value=1"})
        for tag, port in ("one", 4002), ("two", 0):
            call.respond(183, sdp(phone.address, audio(4000), video(port)), RELIABLE, tag)
        call.respond(200, tag="two")
        session = server.expect("create").session
        assert server.notify(session, access="lte") and server.abort(session)
        call.is_released()
    rig.check_exit()
    eventually(lambda: capture.read_bytes().count(b"\0\x01\x1a\0\0\0\0") == 2)  # DPR and DPA
    stop(recorder)

    fields = ["_ws.malformed", "_ws.expert.message", "diameter.cmd.code", "diameter.avp.unknown",
              "diameter.Flow-Description", "http2.headers.method", "json.key"]
    rows = subprocess.check_output(
        ["tshark", "-r", capture, "-d", "tcp.port==7777,http2", "-d", "tcp.port==7700,http2", "-Y",
         "diameter or http2", "-T", "fields", *(f"-e{field}" for field in fields)], text=True)
    seen = [set(",".join(column).split(",")) - {""}
            for column in zip(*(row.split("\t") for row in rows.splitlines()))]
    malformed, remarks, commands, unknown, flows, methods, keys = seen
    assert not malformed and not unknown
    assert not [one for one in remarks if "TCP" not in one and "segment" not in one.lower()]
    assert commands == {"257", "258", "265", "274", "275", "280", "282"}
    assert len(flows) > 8 and methods == {"POST", "PATCH"} and "medSubComps" in keys


def avp(code, data, vendor=None):
    data = struct.pack("!I", data) if isinstance(data, int) else data
    head = struct.pack("!I", vendor) if vendor else b""
    return (struct.pack("!II", code, (0xC0 if vendor else 0x40) << 24 | 8 + len(head + data))
            + head + data + bytes(-len(data) % 4))


ORIGIN = avp(264, b"raw.example.org") + avp(296, b"example.org")
SUCCESS = avp(268, 2001)


class Diameter:
    def __init__(self, data):
        self.flags, self.command = data[4], int.from_bytes(data[5:8], "big")
        self.tail, self.body = data[8:20], data[20:]
        length = int.from_bytes(self.body[5:8], "big")
        self.session = self.body[:length + -length % 4] if self.body[:4] == b"\0\0\1\7" else b""


class RawPeer:
    """Says whatever the test has it say."""

    def __init__(self, qos):
        self.address = qos.address()
        self.listener = open_socket(qos.rig.edge, self.address, 3868, socket.SOCK_STREAM)
        self.listener.listen()
        self.socket = None
        qos.rig.keep(self)
        qos.rig.start(pcscf={"qos": qos.settings(rx=RX | {"peers": [self.address]})})

    def close(self):
        self.listener.close()
        self.socket.close()

    def accept(self):
        self.socket = self.listener.accept()[0]
        self.socket.settimeout(PATIENCE)
        self.file = self.socket.makefile("rb")
        return self.expect(CER)

    def greet(self):
        self.answer(self.accept(), SUCCESS + avp(258, 16777236))
        for _ in range(3):
            self.answer(self.expect(DWR), SUCCESS)
        return self

    def expect(self, command):
        head = self.file.read(4)
        message = Diameter(head + self.file.read(int.from_bytes(head[1:], "big") - 4))
        assert message.command == command
        return message

    def send(self, flags, command, tail, body):
        self.socket.sendall(
            struct.pack("!II", 1 << 24 | 20 + len(body), flags << 24 | command) + tail + body)

    def answer(self, request, body, session=None, command=None):
        self.send(0, command or request.command, request.tail,
                  (request.session if session is None else session) + ORIGIN + body)

    def hang_up(self):
        self.file.close()
        self.socket.close()


def test_faulty_answer_harms_its_own_call_at_most(qos):
    peer = RawPeer(qos).greet()
    rig, phone = qos.rig, qos.rig.phone().register()
    bystander = Call(phone)
    bystander.send(200, bystander.answer)
    waiting = peer.expect(AA)
    faults = [
        {"body": b""}, {"body": avp(268, b"\7")}, {"body": SUCCESS + avp(9, b"abcd")[:-2]},
        {"body": SUCCESS + avp(502, b"junk", 10415)}, {"body": avp(297, avp(266, 10415))},
        {"body": SUCCESS + avp(501, b"\0\1\2", 10415)}, {"body": SUCCESS + avp(9, bytes(200000))},
        {"body": SUCCESS, "session": waiting.session}, {"body": SUCCESS, "command": STR}]
    for times, fault in enumerate(faults, 1):
        call = Call(phone)
        call.send(200, call.answer)
        peer.answer(peer.expect(AA), **fault)
        call.take(200)
        rig.counted("qos_bad_answer", times)
        call.hang_up()
        peer.answer(peer.expect(STR), SUCCESS)

    unknown = avp(99999, b"x", 10415) + avp(268, 5003, 4242) + avp(1 << 24 | 500, b"")
    peer.answer(waiting, unknown + SUCCESS)
    bystander.take(200)
    peer.answer(waiting, avp(268, 5003))
    rig.counted("qos_stray_message")
    bystander.hang_up()
    peer.answer(peer.expect(STR), avp(268, 5012))
    qos.is_clean()
    peer.answer(waiting, SUCCESS)
    ending = peer.expect(STR)
    assert ending.session == waiting.session
    peer.answer(ending, SUCCESS)

    call = Call(phone)
    call.send(183, call.answer)
    peer.answer(peer.expect(AA), avp(281, b"\x1b[2J\nno") + avp(541, 9, 10415)
                + avp(297, avp(266, 10415) + avp(298, 4261)))
    assert call.is_refused(503, "qos_refused")["Retry-After"] == "9"
    assert qos.report()[0]["latest_failure"] == "experimental result 4261: %1b[2J%0ano"
    peer.hang_up()


def test_faulty_request_gets_its_error(qos):
    peer = RawPeer(qos).greet()
    rx, other = (struct.pack("!III", application, 7, 8) for application in (16777236, 4))
    stranger, proxy = avp(263, b"pcscf.ims.example.org;1;2;4000000000"), avp(284, avp(33, b"state"))
    for command, tail, body, result in [
            (271, rx, stranger, 3001), (RAR, other, stranger, 3007), (RAR, rx, b"", 5005),
            (RAR, rx, stranger + avp(513, b"", 10415), 5014), (RAR, rx, bytes(70000), 5015),
            (DWR, bytes(12), b"", 2001), (RAR, rx, stranger + proxy, 5002)]:
        peer.send(0xC0, command, tail, body + ORIGIN)
        answer = peer.expect(command)
        assert avp(268, result) in answer.body and answer.tail == tail
        assert answer.flags == 0x40 | 0x20 * (result // 1000 == 3)
    assert proxy in answer.body and answer.session == stranger
    assert qos.rig.node.causes() == {"qos_bad_message": 5, "qos_stray_message": 1}
    peer.hang_up()


def test_connection_that_goes_wrong_is_explained_and_made_again(qos):
    peer = RawPeer(qos)
    for body, problem in [(avp(268, 3010), "it refuses us with result 3010"),
                          (SUCCESS + avp(258, 4), "it neither serves nor relays Rx"),
                          (avp(258, 16777236), "its capabilities are malformed")]:
        peer.answer(peer.accept(), body)
        qos.rig.logged(problem)
    peer.greet()
    call = Call(qos.rig.phone().register())
    call.send(200, call.answer)
    first = peer.expect(AA)
    peer.socket.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
    qos.rig.logged("it sent bytes that are not Diameter")
    repeat = peer.greet().expect(AA)
    assert (repeat.body, repeat.tail[8:], repeat.flags) == (first.body, first.tail[8:], 0xD0)
    peer.answer(repeat, SUCCESS)
    call.take(200)
    peer.send(0x80, DPR, bytes(12), ORIGIN + avp(273, 2))
    assert SUCCESS in peer.expect(DPR).body and not peer.file.read()


def test_idle_connection_is_watched_and_a_name_is_looked_up(qos):
    address, rig = qos.server("rx").address, qos.rig
    start_until_ready(rig.edge, [
        "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
        "--local=/example.org/", f"--host-record=pcrf.example.org,{address}"],
        rig.directory / "dnsmasq.log", "started")
    own = qos.address()
    server, _ = qos.start(rx={"peers": ["PCRF.example.org:3868"]}, watchdog="100ms",
                          timeout="1s", local_address=own)
    assert f"{own}:" in rig.edge.run(["ss", "-tn", "dport = :3868"]).stdout
    server.process.send_signal(signal.SIGSTOP)
    qos.await_states("down")
    server.kill()


@pytest.mark.parametrize("outcome, leaves_session", [
    ({"headers": {"location": None}}, True), ({"headers": {"location": "/elsewhere/1"}}, True),
    ({"headers": {"location": f"{COLLECTION}/{'1' * 600}"}}, True),
    ({"body": b'{"evsNotif": '}, False), ({"body": b" " * 70000}, False)])
@pytest.mark.matrix
def test_faulty_n5_answer_lets_the_call_go_on(qos, outcome, leaves_session):
    server, phone = qos.start("n5")
    server.will(outcome)
    Call(phone).connect().hang_up()
    qos.rig.counted("qos_bad_answer")
    qos.rig.reaches(qos_sessions=0)
    assert bool(server.sessions.pop("1", None)) == leaves_session


def test_faulty_notification_gets_its_error(qos):
    server, phone = qos.start("n5")
    call = Call(phone).connect()
    uri, _ = server.callbacks[server.expect("create").session]
    root, _, name = uri.rpartition("/")
    guess = f"{root}/{'0' * 16}{name[16:]}"
    odd = {"ratType": 1, "anChargAddr": [], "anChargIds": [1, {"accNetChaIdValue": "x"}],
           "evNotifs": [None, {"event": "FAILED_RESOURCES_ALLOCATION",
                               "flows": [{"medCompN": -1, "fNums": [2 ** 40]}]}]}
    for target, body, method, status in [
            (guess + "/terminate", {"a": 1}, "POST", 404), (uri + "/x", {"a": 1}, "POST", 404),
            (uri + "/terminate", b"[]", "POST", 400), (uri + "/terminate", None, "GET", 405),
            (uri + "/notify", b" " * 70000, "POST", 413), (uri + "/notify", odd, "POST", 204)]:
        assert server.post(target, body, method) == status
    with qos.rig.edge.entered():
        idlers = [socket.create_connection(("127.0.0.1", 7700), PATIENCE) for _ in range(40)]
    idlers[-1].sendall(b"GET / HTTP/1.1\r\nHost: example.org\r\n\r\n")
    qos.rig.counted("qos_bad_message", 5)
    assert server.notify("1", access="nr")
    call.exchange(phone, "INFO")
    assert server.post(uri + "/terminate", None) == 204  # as Open5GS sends it
    call.is_released()
    for idler in idlers:
        idler.close()


def test_pcf_that_says_goaway_is_connected_to_again(qos):
    server, phone = qos.start("n5")
    call = Call(phone).connect()
    connection = server.expect("create").raw["connection"]
    with connection.lock:
        connection.h2.close_connection()
        connection.flush()
    eventually(lambda: len(server.connections) == 2)
    qos.await_states("up")
    call.hang_up()
    server.expect("end")
