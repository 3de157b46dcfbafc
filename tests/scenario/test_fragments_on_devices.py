"""On each kind of device that needs no NIC, fragments are ours to join, within our own limits."""

import socket

import pytest
from scapy.layers.inet import IP

from harness.node import BUILD, start_until_ready
from links import lay_link, start_pcscf
from rig import address, eventually
from sockets import open_socket
from test_limits import with_size

LARGEST = 64600  # with what we add, and ESP, it is near the 65,000 bytes of docs/limits.md


def bridge_memifs(rig):
    """Joins each socket to the rig's link of that name, by DPDK's drivers and Linux's bridge."""
    ends = [end for number, side in enumerate(rig.links) for end in (
        f"net_memif{number},socket={rig.directory}/{side}0,socket-abstract=no,role=client",
        f"net_tap{number},iface={side}-tap")]
    start_until_ready(rig.edge, [
        "env", f"RUNTIME_DIRECTORY={rig.directory}", BUILD / "tests/scenario/memif-bridge",
        "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry",
        *(f"--vdev={end}" for end in ends)], rig.directory / "bridge.log")
    for side in rig.links:
        rig.edge.ip(f"link add {side} up type bridge mcast_snooping 0\n"
                    f"link set {side}0 master {side}\nlink set {side}-tap master {side}")
    eventually(lambda: all(link["up"] for link in rig.node.ask("status")["interfaces"]))


def start(rig, device, family):
    defaults = {"dataplane": {"buffers": None}, "sip": {"large_requests": "udp"}}
    if device == "shared":
        lay_link(rig)
        start_pcscf(rig, family, **defaults)
    else:
        rig.start(device, family, family, **defaults)
    if device == "memif":
        bridge_memifs(rig)
    return rig.phone().register()


@pytest.mark.matrix
@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("device", ["af_packet", "shared", "af_xdp", "tap", "memif"])
def test_largest_datagram_passes_each_way_beside_a_strangers_fragments(rig, device, family):
    """The stranger's would more than fill the 4 MB in which Linux joins fragments."""
    phone = start(rig, device, family)
    stranger = rig.keep(open_socket(rig.outside, rig.host("access", 4), 0, socket.SOCK_RAW,
                                    socket.IPPROTO_RAW))
    node = address("access", 4, 1)
    orphan = bytearray(bytes(IP(src="0.0.0.0", dst=node, proto=17, flags="MF") / bytes(1480)))
    orphan[20:24] = (5060).to_bytes(2, "big") * 2
    for batch in range(48):
        received = rig.counter("packets_received")
        for number in range(64):
            orphan[4:6] = bytes([batch + 1, number])
            stranger.sendto(orphan, (node, 0))
        eventually(lambda: rig.counter("packets_received") >= received + 64)
    assert rig.node.causes()["fragment_evicted"]

    for message, send in ((phone.request("MESSAGE"), phone.exchange),
                          (rig.core.request(phone, "MESSAGE"), phone.is_reached)):
        large = with_size(message, LARGEST)
        assert send(large)[0]["X"] == large["X"]
    assert " 0 memory 0" in rig.edge.run(["grep", "^FRAG", "/proc/net/sockstat"]).stdout
