"""Media gateways for a rig: rtpengine in user space, and a go-between that can misbehave."""

import json
import os
import re
import select
import socket
import struct
import threading

from agents import PATIENCE, open_socket
from harness.node import start_until_ready
from rig import address, eventually
from sip import unique

CONTROL = "198.18.9.2"
ACCESS_AND_CORE = {"access": {"interface": "access"}, "core": {"interface": "core"}}


class Rtpengine:
    """It has an address of each family on each of the rig's links, which are its interfaces."""

    def __init__(self, rig, number, *options):
        self.rig, self.number, self.port, self.options = rig, number, 2200 + number, options
        self.name = f"{CONTROL}:{self.port}"
        self.socket = rig.keep(open_socket(rig.outside, CONTROL, 0))

    def address(self, side, family=4):
        return address(side, family, self.number)

    def start(self):
        interfaces = [f"--interface={side}/{self.address(side, family)}"
                      for side in self.rig.links for family in (4, 6)]
        self.process = start_until_ready(self.rig.outside, [
            "rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--table=-1",
            "--num-threads=1", "--media-num-threads=1", "--timeout=3600", "--port-min=30000",
            "--port-max=30999", f"--listen-ng={self.name}", *interfaces, *self.options],
            self.rig.directory / f"rtpengine{self.number}.log", "Startup complete")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        """It takes its time over an orderly end."""
        self.kill()

    def ask(self, command, **fields):
        request = f"{unique('test')} {json.dumps({'command': command} | fields)}"
        self.socket.sendto(request.encode(), (CONTROL, self.port))
        return json.loads(self.socket.recv(70000).split(b" ", 1)[1])

    def calls(self):
        return self.ask("list", limit=1000)["calls"]

    def open_ports(self):
        """By the kernel's word."""
        own = {os.path.realpath(entry).rpartition("[")[2][:-1]
               for entry in os.scandir(f"/proc/{self.process.pid}/fd")}
        rows = [line.split() for table in ("udp", "udp6")
                for line in open(f"/proc/{self.process.pid}/net/{table}").readlines()[1:]]
        return [port for row in rows if row[9] in own
                and 30000 <= (port := int(row[1].split(":")[1], 16)) <= 30999]


class GoBetween(threading.Thread):
    """Stands before a gateway. `twist` gets each command and its reply, and returns the bytes to
    send back after the cookie, `copies` times, or None."""

    def __init__(self, rig, gateway, twist, copies=1):
        super().__init__(daemon=True)
        self.gateway, self.twist, self.copies, self.commands = gateway, twist, copies, []
        self.socket = open_socket(rig.outside, CONTROL, gateway.port + 100)
        self.back = open_socket(rig.outside, CONTROL, 0)
        self.name, self.is_closed = f"{CONTROL}:{gateway.port + 100}", False
        rig.keep(self).start()

    def run(self):
        asked = {}
        while not self.is_closed:
            for ready in select.select([self.socket, self.back], [], [], 0.05)[0]:
                data, source = ready.recvfrom(70000)
                cookie, text = data.split(b" ", 1)
                if ready is self.socket:
                    asked[cookie] = json.loads(text), source
                    self.back.sendto(data, (CONTROL, self.gateway.port))
                    continue
                command, source = asked[cookie]
                self.commands.append(command)
                if (reply := self.twist(command, text)) is not None:
                    for _ in range(self.copies):
                        self.socket.sendto(cookie + b" " + reply, source)

    def close(self):
        self.is_closed = True
        self.join()


class Gateways:
    def __init__(self, rig):
        self.rig, self.all = rig, []

    def add(self, *options):
        """Before the rig starts."""
        if not self.all:
            self.rig.edge.join("ng0", self.rig.outside, "ng1")
            self.rig.edge.ip("address add 198.18.9.1/24 dev ng0")
            self.rig.outside.ip(f"address add {CONTROL}/24 dev ng1")
        self.all.append(Rtpengine(self.rig, 200 + len(self.all), *options))
        return self.all[-1]

    def settings(self, **changes):
        """Nothing times out, however slow the machine is."""
        names = [gateway.name for gateway in self.all or [self.add()]]
        return {"gateways": names, "timeout": "8s", "health_interval": "50ms",
                "silence_timeout": "1h"} | changes

    def start(self):
        """Once the rig has its links. Returns the first."""
        for gateway in self.all:
            for side in self.rig.links:
                for family in 4, 6:
                    self.rig.host(side, family, gateway.number)
            self.rig.keep(gateway).start()
        self.await_states(*["up"] * len(self.states()))
        return self.all[0]

    def start_pcscf(self, media=None, start=None, pcscf=None, top=None, **anchoring):
        anchoring = {"anchor": "always"} | ACCESS_AND_CORE | anchoring
        (start or self.rig.start)(media=self.settings(**media or {}),
                                  pcscf={"media": anchoring} | (pcscf or {}), **top or {})
        return self.start()

    def start_border(self, border, media=None, family=4, peer=None, top=None, **anchoring):
        """Returns the gateway, our network and the peer."""
        networks = border.start(
            family=family, ibcf={"media": {"interface": "core"}},
            top={"media": self.settings(**media or {})} | (top or {}),
            media={"anchor": "always", "interface": "border"} | anchoring, **peer or {})
        return self.start(), *networks

    def report(self):
        return self.rig.node.ask("gateways")["gateways"]

    def states(self):
        return [one["state"] for one in self.report()]

    def await_states(self, *states):
        eventually(lambda: self.states() == list(states), self.report)

    def are_clean(self):
        self.rig.reaches(anchored_calls=0, anchors_ending=0, media_calls=0)
        for gateway in self.all:
            if gateway.process.poll() is None:
                eventually(lambda: not gateway.calls() and not gateway.open_ports(), gateway.calls)


def place_of(message, stream=0):
    """Where its SDP asks for a stream to be sent."""
    session, *streams = message.body.decode().split("\r\nm=")
    connection = re.search(r"c=IN IP. (\S+)", streams[stream] + session)
    return connection[1], int(streams[stream].split()[1])


class Voice:
    """One party's RTP socket."""

    def __init__(self, rig, own, port, payload_type=104):
        self.socket = rig.keep(open_socket(rig.outside, own, port))
        self.address, self.port, self.payload_type, self.sequence = own, port, payload_type, 0

    def say(self, to, words=b"hello"):
        self.sequence += 1
        self.socket.sendto(struct.pack("!BBHII", 128, self.payload_type, self.sequence,
                                       160 * self.sequence, self.port) + words, to)

    def reaches(self, to, other):
        """Returns where the other has heard it from."""
        words = unique("words").encode()
        for _ in range(10 * PATIENCE):
            self.say(to, words)
            while select.select([other.socket], [], [], 0.1)[0]:
                data, source = other.socket.recvfrom(2000)
                if data.endswith(words):
                    return source[:2]
        raise socket.timeout(f"nothing that {self.address} sends to {to} arrives")


def converse(one, one_heard, other, other_heard):
    """Each has heard a message with SDP. They talk through the places that those name."""
    places = [place_of(one_heard), place_of(other_heard)]
    sources = [one.reaches(places[0], other), other.reaches(places[1], one)]
    assert sources == places[::-1], (sources, places)
