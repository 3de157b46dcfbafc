"""The ways to reach Redis: over TLS, and in a cluster."""

import signal

import pytest

from dnsmasq import reading, serve
from harness.node import Node
from pair import Pair
from redis_servers import Redis
from rig import eventually, merged
from streams import Authority

STATE = "imsedge:{edge-1}:state"


@pytest.fixture
def authority(rig):
    return Authority(rig.directory)


def section(authority):
    certificate, key = authority.issue("edge", "DNS:edge.example.org")
    return {"ca": authority.certificate, "certificate": certificate, "key": key}


@pytest.mark.parametrize("has_sentinel", [False, True])
def test_standby_takes_over_through_tls(rig, authority, has_sentinel):
    redis, pair, place = Redis(rig, authority=authority), Pair(rig), {}
    if has_sentinel:
        Redis(rig, 26379, "sentinel monitor edges 127.0.0.1 6379 1", sentinel=True,
              authority=authority)
        place = {"server": None, "sentinels": ["127.0.0.1"], "master": "edges",
                 "sentinel_password_file": str(rig.directory / "password")}
    first = pair.start(redis={"tls": section(authority), "lease": "2s"} | place)
    large = rig.phone().register(headers={"P-Associated-URI": ", ".join(
        f"<sip:{'x' * 100}{n}@example.org>" for n in range(100))})
    others = [rig.phone().register() for _ in range(8)]  # so that a page is several records
    redis.ask("CLIENT", "KILL", "TYPE", "normal")
    pair.stand_by()
    pair.has_read(10)
    rig.check_exit()
    pair.await_takeover()
    for phone in first, large, *others:
        phone.is_reached()


@pytest.mark.parametrize("change, words", [
    ({"server_name": "other.example.org"}, "hostname mismatch"),
    ({"ca": None}, "its certificate is refused"),
    ({"certificate": None, "key": None}, "TLS: ")])
def test_node_says_why_tls_to_redis_fails(rig, authority, change, words):
    Redis(rig, authority=authority)
    pair = Pair(rig)
    pair.start(redis={"tls": section(authority)})
    assert words in pair.stand_by(tls=section(authority) | change).ask("status")["store_problem"]


@pytest.mark.parametrize("way", [signal.SIGKILL, signal.SIGSTOP])
def test_redis_is_found_at_its_last_address_while_dns_fails(rig, way):
    dns, redis = serve(rig, "host-record=redis.example.org,127.0.0.2", ttl=0), Redis(rig)
    Pair(rig).start(redis={"lease": "3s"})
    rig.check_exit()
    (resolver := rig.directory / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    config = merged(rig.config, {"store": {"redis": {"server": "redis.example.org"}}})
    rig.node = Node(rig.edge, rig.directory, config, launcher=reading(resolver, "/etc/resolv.conf"))
    dns.send_signal(way)
    redis.ask("CLIENT", "KILL", "TYPE", "normal")
    rig.logged("so its last address stays in use")
    eventually(lambda: b"cmd=eval" in redis.ask("CLIENT", "LIST"))
    eventually(lambda: rig.node.ask("status")["ready"])
    rig.phone().register()
    dns.send_signal(signal.SIGCONT)


def make_cluster(rig, authority):
    """A master of every slot but ours, the master of ours, and its replica."""
    members = [Redis(rig, port, "cluster-enabled yes", "cluster-node-timeout 60000",
                     authority=authority) for port in (6379, 6380, 6381)]
    slot = int(members[0].ask("CLUSTER", "KEYSLOT", STATE))
    members[0].ask("CLUSTER", "ADDSLOTSRANGE", "0", str(slot - 1), str(slot + 1), "16383")
    members[1].ask("CLUSTER", "ADDSLOTS", str(slot))
    for number, member in enumerate(members, 1):
        member.ask("CLUSTER", "SET-CONFIG-EPOCH", str(number))
    for member, other in (0, 1), (0, 2), (1, 2):
        members[member].ask("CLUSTER", "MEET", "127.0.0.1", str(members[other].port))
    eventually(lambda: all(b"cluster_state:ok" in one.ask("CLUSTER", "INFO") for one in members))
    members[2].ask("CLUSTER", "REPLICATE", members[1].ask("CLUSTER", "MYID").strip())
    eventually(lambda: b"master_link_status:up" in members[2].ask("INFO", "replication"))
    return members


@pytest.mark.parametrize("has_tls", [False, True])
def test_nodes_share_a_cluster_and_follow_their_slot_to_a_new_master(rig, authority, has_tls):
    other, master, replica = make_cluster(rig, authority if has_tls else None)
    pair = Pair(rig)
    phone = pair.start(redis={"server": None, "cluster": ["127.0.0.1:6378", "127.0.0.1"],
                              "tls": section(authority) if has_tls else None})
    (directory := rig.directory / "neighbour").mkdir()
    neighbour = Node(rig.edge, directory, merged(rig.config, {
        "store": {"redis": {"node": "edge-2"}},
        "interfaces": {side: {"device": f"af_packet:{side}B", "addresses": [f"198.18.{n}.9/24"]}
                       for n, side in enumerate(rig.links, 1)}}))
    assert other.ask("KEYS", "*:state") == b"imsedge:{edge-2}:state\n"
    assert master.ask("KEYS", "*:state") == STATE.encode() + b"\n"
    assert neighbour.stop() == 0

    pair.stand_by()
    master.kill()
    rig.logged("the state store is failing")
    replica.ask("CLUSTER", "FAILOVER", "TAKEOVER")
    rig.logged("the state store works again")
    late = rig.phone().register()
    rig.reaches(store_unsaved=0)
    rig.check_exit()
    pair.await_takeover()
    phone.is_reached()
    late.is_reached()
