"""No source or peer can take the connections, the handshakes or the stream memory of the others."""

import contextlib
import resource

import pytest

from border import Crossing, StreamNetwork
from rig import eventually
from streams import Authority

UNFINISHED = b"a" * 20000


def connect_until_refused(rig, greedy, most):
    """Returns how many it has got."""
    before = rig.counter("connections_accepted")
    for count in range(most):
        try:
            greedy.dial()
        except ConnectionRefusedError:
            return count
        eventually(lambda: rig.counter("connections_accepted") == before + count + 1)
    return most


def fill_memory(rig, greedy):
    for _ in range(60):
        with contextlib.suppress(OSError):
            greedy.dial().write(UNFINISHED)
    eventually(lambda: "share_exceeded" in rig.node.causes(), rig.node.causes)


def call_over_tcp(peer, core):
    peer.way = peer.dial()
    Crossing(peer, core).respond(486)


@pytest.mark.parametrize("limit", ["connections", "pending_registrations"])
def test_one_source_gets_four_fifths_of_the_connections(rig, limit):
    rig.start_fixed(limits={limit: 20})
    greedy = rig.fixed_phone()
    assert connect_until_refused(rig, greedy, 21) == 16
    rig.counted("share_exceeded")
    rig.fixed_phone("TCP").register().is_reached()
    for way in greedy.ways[1:]:
        way.close()
    rig.reaches(connections=1)
    greedy.dial()


def test_one_peer_gets_four_fifths_of_the_connections(border):
    core, greedy, other = border.start({}, kind=StreamNetwork, top={"limits": {"connections": 20}})
    assert connect_until_refused(border.rig, greedy, 21) == 16
    border.rig.counted("share_exceeded")
    call_over_tcp(other, core)


def test_peer_has_a_few_connections_when_the_table_is_full(border):
    core, first, second = border.start({}, kind=StreamNetwork, top={"limits": {"connections": 2}})
    assert connect_until_refused(border.rig, first, 5) == 4
    border.rig.counted("connections_full")
    call_over_tcp(second, core)


def test_one_source_leaves_stream_memory_to_the_others(rig):
    rig.start_fixed(limits={"stream_memory": 1})
    greedy = rig.fixed_phone()
    fill_memory(rig, greedy)
    phone = rig.fixed_phone("TCP").register()
    phone.is_reached(phone.core.request(phone, "MESSAGE", body=b"x" * 15000))
    assert "stream_memory_full" not in rig.node.causes()
    for way in greedy.ways[1:]:
        way.close()
    rig.reaches(stream_bytes=0)
    greedy.connect("TCP")
    greedy.register()


def test_one_peer_leaves_stream_memory_to_the_others(border):
    core, greedy, other = border.start({}, kind=StreamNetwork, top={"limits": {"stream_memory": 1}})
    fill_memory(border.rig, greedy)
    call_over_tcp(other, core)
    assert "stream_memory_full" not in border.rig.node.causes()


def test_one_source_gets_half_of_the_handshakes(rig, tmp_path):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    ca = Authority(tmp_path)
    rig.start_fixed({"authentication": ["digest-tls"], "tls": ca.edge_section()},
                    sip={"tcp": {"stall_timeout": "10m"}})
    phone = rig.fixed_phone(context=ca.client())
    greedy = rig.fixed_phone()
    for _ in range(2048 + 5):
        with contextlib.suppress(OSError):
            greedy.dial(5061)
    rig.counted("share_exceeded", 5)
    phone.connect("TLS")
    eventually(lambda: rig.counter("tls_handshakes") == 1)
