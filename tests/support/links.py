"""A node on one link whose address Linux has too, as in a container."""

from agents import Core
from harness.node import Node
from rig import STILL, address, merged, with_length
from sip import host

NODE = {4: address("access", 4, 1), 6: address("access", 6, 1)}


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
