"""A node on one link whose address Linux has too, as in a container."""

import socket

from agents import Core
from harness.namespace import Namespace
from harness.node import Node
from rig import STILL, address, merged, with_length
from sip import host

NODE = {4: address("access", 4, 1), 6: address("access", 6, 1)}
PRIVATE = {4: "10.7.0.5", 6: "fd07::5"}
LOCAL_CORE = "10.7.0.2"


def lay_link(rig) -> None:
    rig.links = {"access": "lan"}
    rig.edge.join("eth0", rig.outside, "lan")
    rig.edge.ip(f"address add {with_length(NODE[4])} dev eth0\n"
                f"address add {with_length(NODE[6])} dev eth0 nodad")


def pcscf_config(family: int = 4, **changes) -> dict:
    return merged({
        "node": {"network": "ims.example.org", "stop_timeout": "0s"},
        "dataplane": {"hugepages": False, "buffers": 1024},
        "interfaces": {"lan": {"device": "eth0"}},
        "sip": {"timers": STILL, "radio_timers": STILL},
        "dns": {"servers": ["127.0.0.1"]},
        "pcscf": {"access": "lan", "core": "lan",
                  "next_hops": [f"sip:{host(address('access', family, 2))}"]}}, changes)


def start_pcscf(rig, family: int = 4, core: type = Core, launcher: tuple = (), **changes):
    """On a link that has been laid. The core is at the subnet's second address."""
    rig.access_family, rig.config = family, pcscf_config(family, **changes)
    rig.core = rig.keep(core(rig.outside, rig.host("access", family, 2), 5060, NODE[family]))
    rig.node = Node(rig.edge, rig.directory, rig.config, launcher=launcher)
    return rig


class Nat:
    """In place of lay_link: node 10.7.0.5 -- 10.7.0.1 NAT 198.18.1.1 -- the outside."""

    def __init__(self, rig) -> None:
        self.namespace = rig.keep(Namespace())
        rig.links = {"access": "lan"}
        rig.edge.join("eth0", self.namespace, "private")
        self.namespace.join("public", rig.outside, "lan")
        rig.edge.ip(f"address add {PRIVATE[4]}/24 dev eth0\n"
                    f"address add {PRIVATE[6]}/64 dev eth0 nodad\n"
                    "route add default via 10.7.0.1\nroute add default via fd07::1")
        self.namespace.ip("address add 10.7.0.1/24 dev private\n"
                          f"address add {LOCAL_CORE}/24 dev private\n"
                          "address add fd07::1/64 dev private nodad\n"
                          "address add fe80::1/64 dev private nodad\n"
                          "address add fe80::1/64 dev public nodad\n"
                          f"address add {NODE[4]}/24 dev public\n"
                          f"address add {NODE[6]}/64 dev public nodad")
        for family, name in (4, "ip"), (6, "ip6"):
            public, private = NODE[family], PRIVATE[family]
            self.run("nft", f"""table {name} nat {{
                chain inward {{
                    type nat hook prerouting priority dstnat
                    iif public {name} daddr {public} dnat to {private}
                }}
                chain outward {{
                    type nat hook postrouting priority srcnat
                    oif public {name} saddr {private} snat to {public}
                }}
            }}""")
        self.run("sysctl", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        with rig.outside.entered():
            self.tap = rig.keep(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)))
        self.tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.tap.bind(("lan", 0))
        self.tap.setblocking(False)

    def run(self, *command: str) -> None:
        result = self.namespace.run(command)
        assert result.returncode == 0, result

    def public_traffic(self) -> str:
        frames = b""
        try:
            while True:
                frames += self.tap.recv(70000)
        except BlockingIOError:
            return frames.decode("latin-1")
