"""Two nodes with one address on a bridge, and Redis between them."""

import json
import socket

from agents import PATIENCE
from faults import Faults
from harness.node import Node
from redis_servers import PASSWORD, Redis, secret
from rig import eventually, merged

KEY = "5a" * 32


class Pair:
    """The rig's node reaches Redis at 127.0.0.2, and its standby at 127.0.0.1."""

    def __init__(self, rig):
        self.rig = rig
        for side in rig.links:
            rig.edge.ip(f"link add {side} type bridge mcast_snooping 0\n"
                        f"link set {side} addrgenmode none\nlink set {side} up")
            for node in "AB":
                rig.edge.join(f"{side}{node}", rig.edge, f"{side}{node}port")
                rig.edge.ip(f"link set {side}{node}port master {side}")

    def settings(self, node, redis):
        return {"interfaces": {side: {"device": f"af_packet:{side}{node}"}
                               for side in self.rig.links},
                "admin": {"http": "off"}, "store": {"backend": "redis", "redis": {
                    "node": "edge-1", "key_file": secret(self.rig.directory / "key", KEY),
                    "password_file": secret(self.rig.directory / "password", PASSWORD)} | redis}}

    def start(self, family=4, redis=None, **changes):
        settings = self.settings("A", {"server": "127.0.0.2"} | (redis or {}))
        if family == 6:
            settings["interfaces"]["core"]["addresses"] = ["2001:db8:2::1/64"]
        self.rig.start(access=family, core_family=family, **merged(settings, changes))
        self.rig.edge.ip("link set access0 master access\nlink set core0 master core")
        return self.rig.phone().register()

    def stand_by(self, word="standby:", **redis):
        (directory := self.rig.directory / "standby").mkdir(exist_ok=True)
        server = {"server": "127.0.0.1"} if "server" in self.rig.config["store"]["redis"] else {}
        self.standby = Node(self.rig.edge, directory,
                            merged(self.rig.config, self.settings("B", server | redis)), word)
        return self.standby

    def has_read(self, registrations):
        eventually(lambda: self.standby.ask("status")["registrations_read"] == registrations)

    def await_heartbeat(self):
        """Until the node has had the standby's, and a turn in which to read it."""
        with self.rig.edge.entered():
            wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        with wire:
            wire.bind(("coreA", 0x88b5))
            wire.settimeout(PATIENCE)
            assert b"imsedge standby1" in wire.recv(99)
        self.rig.node.ctl("calls")

    def await_takeover(self):
        former, self.rig.node = self.rig.node, self.standby
        self.rig.logged("ready")
        self.rig.reaches(state="active")
        eventually(lambda: self.rig.node.ask("counters")["counters"]["packets_sent"] >= 4)
        return former

    def cut(self):
        self.rig.edge.run(["nft", "table inet cut { chain input { type filter hook input priority "
                           "0; ip daddr 127.0.0.2 drop; }; }"]).check_returncode()

    def heal(self):
        self.rig.edge.run(["nft", "delete table inet cut"]).check_returncode()


class BorderPair(Pair):
    """The standby has another boot, and a clock of its own."""

    def __init__(self, border, skew=0, **peer):
        super().__init__(rig := border.rig)
        self.redis = Redis(rig)
        self.faults = Faults(rig.directory)
        keys = secret(rig.directory / "hiding.keys", "imsedge hiding keys, format 1\n" + "7b" * 32)
        with self.faults.preloaded():
            self.parties = border.start(ibcf={"keys": {"file": keys}},
                                        top=self.settings("A", {"server": "127.0.0.2"}), **peer)
        rig.edge.ip("link set border0 master border\nlink set core0 master core")
        self.far_faults = Faults(rig.directory, "standby-faults")
        self.far_faults.set(boot=b"another", calendar=skew)
        with self.far_faults.preloaded():
            self.stand_by()

    def stored_calls(self):
        return int(self.redis.ask("HLEN", "imsedge:{edge-1}:5"))

    def await_heartbeats(self, count=2):
        for _ in range(count):
            head = self.redis.ask("HGET", "imsedge:{edge-1}:7", "0")
            eventually(lambda: self.redis.ask("HGET", "imsedge:{edge-1}:7", "0") != head)

    def bring_back(self):
        """The first node starts again, and stands by."""
        self.standby = Node(self.rig.edge, self.rig.directory, self.rig.config, "standby:")

    def cdrs(self, count):
        """Of both nodes, with each call's first before its second."""
        paths = [self.rig.directory / name / "state/calls.jsonl" for name in (".", "standby")]
        eventually(lambda: sum(path.read_text().count("\n") for path in paths) >= count)
        cdrs = [json.loads(line) for path in paths for line in path.read_text().splitlines()]
        assert len(cdrs) == count
        return sorted(cdrs, key=lambda one: (one["call_id"], one["resumed"] or ""))

    def stop_both(self):
        assert self.standby.stop() == 0
        self.rig.check_exit()
