"""Everything that tells of a node's health, asked together."""

import json
import os
import re
import socket
import tempfile
import threading
from unittest import mock

from harness.node import ROOT
from prometheus import fetch
from rig import address, eventually
from sip import request

EFFECTS = dict(re.findall(r"^\| `(\w+)` \| `(warning|unready|dead)` \|",
                          (ROOT / "docs/monitoring.md").read_text(), re.M))


class Systemd:
    """The manager's end of sd_notify, for the nodes that are started until it is closed."""

    def __init__(self, watchdog_ms=400):
        self.directory = tempfile.TemporaryDirectory()  # a socket's path has to be short
        self.path = f"{self.directory.name}/notify"
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(self.path)
        self.status, self.pings, self.reading = "Healthy", 0, threading.Lock()
        self.environment = mock.patch.dict(os.environ, NOTIFY_SOCKET=self.path,
                                           WATCHDOG_USEC=str(1000 * watchdog_ms))
        self.environment.start()
        self.reader = threading.Thread(target=self.read, daemon=True)
        self.reader.start()

    def read(self):
        while message := self.socket.recv(999).decode():
            with self.reading:  # by which a test can make it hang
                self.pings += message == "WATCHDOG=1"
            if message.startswith("STATUS="):
                self.status = message.removeprefix("STATUS=")

    def close(self):
        self.environment.stop()
        self.socket.shutdown(socket.SHUT_RD)
        self.reader.join()
        self.socket.close()
        self.directory.cleanup()


class Health:
    """Made before the node starts."""

    def __init__(self, rig):
        self.rig, self.systemd, self.prober = rig, rig.keep(Systemd()), None

    def options(self):
        """The status of a neighbour's OPTIONS, and the reasons that it names."""
        self.prober = self.prober or self.rig.peer("core", number=250)
        self.prober.send(request("OPTIONS", f"sip:{address('core', 4, 1)}", self.prober.name, {
            "From": "<sip:prober@ims.example.org>;tag=1", "To": "<sip:edge@ims.example.org>"}))
        response = self.prober.receive()
        named = re.findall(r'"(\w+)"', " ".join(response.lines("Warning")))
        return response.status, set(named) - {"not_ready"}

    def views(self, by_options=True):
        """For each outlet: whether the node is ready, and the reasons."""
        code, text = fetch(self.rig, "/health/ready")
        status, metrics = self.rig.node.ask("status"), fetch(self.rig, "/metrics")[1]
        views = {
            "/health/ready": (code == 200, set(json.loads(text).get("reasons", []))),
            "status": (status["ready"], set(status.get("reasons", []))),
            "metrics": ("\nimsedge_ready 1\n" in metrics,
                        set(re.findall(r'problem{reason="(\w+)".*} 1', metrics)))}
        if by_options:
            answer, named = self.options()
            views["OPTIONS"] = answer == 200, named
        return views

    def shows(self, *reasons, saying="", by_options=True):
        """Waits until every outlet has just these reasons, with the manual's effect."""
        effects = {EFFECTS[reason] for reason in reasons}
        wanted = effects <= {"warning"}, set(reasons)
        eventually(lambda: all(view == wanted for view in self.views(by_options).values()),
                   lambda: self.views(by_options))
        start = "Healthy" if not reasons else "Serving, but" if wanted[0] else "Not ready"
        eventually(lambda: self.systemd.status.startswith(start), lambda: self.systemd.status)
        code, text = fetch(self.rig, "/health/live")
        assert code == (503 if "dead" in effects else 200)
        assert saying in text and saying in self.rig.node.ctl("status")
