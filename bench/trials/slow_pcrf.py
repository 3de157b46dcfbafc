"""A burst of registrations gives a slow PCRF a backlog, and calls must still get their bearers."""

import contextlib
import queue
import socket
import struct
import threading
import time

from harness.node import SERVERS, join_for_rx, say
from trials.stand import Report, Stand

# A second. Each call takes two requests, so calls leave half of the PCRF to the backlog.
PCRF_RATE, CALL_RATE = 200, 50
# Seconds in which the node's window may still be too large.
SETTLING = 4
AA, SESSION_TERMINATION = 265, 275
HEADER_SIZE, PROXIABLE = 20, 0x40


def avp(code: int, data: bytes) -> bytes:
    return struct.pack("!II", code, 0x40000008 + len(data)) + data + bytes(-len(data) % 4)


SUCCESS = (avp(268, struct.pack("!I", 2001)) + avp(264, b"pcrf.example.org")
           + avp(296, b"example.org") + avp(258, struct.pack("!I", 16777236)))


class SlowPcrf:
    """Grants every request in order, at PCRF_RATE, and answers its watchdogs at once."""

    def __init__(self, stand: Stand):
        with stand.lab.entered():
            self.listener = stand.cleanup.enter_context(socket.create_server((SERVERS, 3868)))
        self.requests: queue.Queue[tuple[float, socket.socket, bytes, bytes] | None] = queue.Queue()
        self.sending = threading.Lock()
        self.sessions: set[bytes] = set()
        self.connections = 0
        self.latest_wait = self.longest_wait = 0.0
        stand.cleanup.callback(self.listener.shutdown, socket.SHUT_RDWR)
        stand.cleanup.callback(self.requests.put, None)
        for work in self.accept, self.work:
            threading.Thread(target=work, daemon=True).start()

    def answer(self, link: socket.socket, header: bytes, session: bytes) -> None:
        start = struct.pack("!IB", 1 << 24 | HEADER_SIZE + len(session + SUCCESS),
                            header[4] & PROXIABLE)
        with self.sending, contextlib.suppress(OSError):
            link.sendall(start + header[5:] + session + SUCCESS)

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                with self.listener.accept()[0] as link, contextlib.suppress(OSError):
                    self.connections += 1
                    self.read(link)

    def read(self, link: socket.socket) -> None:
        with link.makefile("rb") as stream:
            while header := stream.read(HEADER_SIZE):
                body = stream.read(int.from_bytes(header[1:4]) - HEADER_SIZE)
                if int.from_bytes(header[5:8]) in (AA, SESSION_TERMINATION):
                    session = body[:(int.from_bytes(body[5:8]) + 3) & ~3]  # the first AVP
                    self.requests.put((time.monotonic(), link, header, session))
                else:
                    self.answer(link, header, b"")

    def work(self) -> None:
        due = 0.0
        while request := self.requests.get():
            came, link, header, session = request
            due = max(due, came) + 1 / PCRF_RATE
            time.sleep(max(0, due - time.monotonic()))
            self.latest_wait = due - came
            self.longest_wait = max(self.longest_wait, self.latest_wait)
            if int.from_bytes(header[5:8]) == AA:
                self.sessions.add(session)
            else:
                self.sessions.discard(session)
            self.answer(link, header, session)


def slow_pcrf(quick: bool) -> Report:
    phones, seconds = (600, 12) if quick else (8_000, 110)
    say(f"slow-pcrf: {phones:,} registrations, and {PCRF_RATE} answers a second for {seconds} s")
    with Stand() as stand:
        join_for_rx(stand.edge, stand.lab)
        pcrf = SlowPcrf(stand)
        stand.config["pcscf"] |= {
            "reg_event": False,
            "qos": {"rx": {"peers": [SERVERS], "origin_host": "pcscf.ims.example.org"}}}
        node = stand.start_node()
        load = stand.start_load(phones=phones, rate=CALL_RATE, scenario="call", hold=1000,
                                warmup=0, seconds=1, rounds=seconds, progress=True)
        load.await_line(f"round {SETTLING}:")
        early_timeouts = node.causes().get("qos_timeout", 0)
        result = load.result()
        causes = node.causes()
        report = Report(details=result | {"node_causes": causes})
        report.note("the longest wait at the PCRF, ms", round(1000 * pcrf.longest_wait))
        report.at_most("the last wait there, ms", round(1000 * pcrf.latest_wait), 500)
        report.note(f"timeouts in the first {SETTLING} s", early_timeouts)
        report.at_most("later timeouts", causes.get("qos_timeout", 0) - early_timeouts, 0)
        report.at_least("sessions at the PCRF in the end", len(pcrf.sessions), phones)
        report.at_most("connections to it", pcrf.connections, 1)
    report.check_completed("calls", result, "call")
    report.check_messages(result)
    return report
