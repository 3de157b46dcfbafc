"""Two nodes with one address on a bridge, and Redis between them."""

from harness.node import Node
from redis_servers import PASSWORD, secret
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

    def stand_by(self, word="standby", **redis):
        (directory := self.rig.directory / "standby").mkdir(exist_ok=True)
        server = {} if "sentinels" in self.rig.config["store"]["redis"] else {"server": "127.0.0.1"}
        self.standby = Node(self.rig.edge, directory,
                            merged(self.rig.config, self.settings("B", server | redis)), word)
        return self.standby

    def has_read(self, registrations):
        eventually(lambda: self.standby.ask("status")["registrations_read"] == registrations)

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
