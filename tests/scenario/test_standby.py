"""Two nodes with one address on a bridge, and Redis between them."""

import ctypes
import hmac
import json
import os
import re
import signal
import socket
import struct
import subprocess

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet6 import ICMPv6ND_NS, in6_chksum
from scapy.layers.l2 import Ether

from agents import DOMAIN, PATIENCE
from border import Crossing
from faults import Faults
from harness.node import IMSEDGE, Node
from health import Systemd
from pair import KEY, BorderPair, Pair
from redis_servers import PASSWORD, Redis, secret
from rig import eventually, merged
from threads import first_worker, frozen


@pytest.fixture
def pair(rig):
    return Pair(rig)


@pytest.fixture
def redis(rig):
    return Redis(rig)


def is_deposed(node):
    assert node.process.wait(PATIENCE) == 1
    assert "another node has taken over" in node.log.read_text()


def freeze(node):
    node.process.send_signal(signal.SIGSTOP)
    os.waitpid(node.process.pid, os.WUNTRACED)


def is_saved(rig):
    eventually(lambda: "store_problem" not in rig.node.ask("status"))
    rig.reaches(store_unsaved=0)


@pytest.mark.parametrize("family", [4, 6])
def test_standby_takes_over_phones_and_calls(rig, pair, redis, family):
    phone = pair.start(family)
    standby = pair.stand_by()
    assert standby.report("status")["state"] == "standby"
    assert "held by another node" in standby.ctl("status")
    near, _ = phone.call()
    late = rig.phone().register()
    rig.kill()
    pair.await_takeover()
    late.is_reached()
    phone.exchange(near.request("BYE"))
    phone.set = phone.reauthenticate()
    phone.is_reached()


def test_standby_follows_each_change_and_takes_over_from_what_it_has_read(rig, pair, redis):
    phone = pair.start()
    renewed, revoked = rig.phone().register(), rig.phone().register()
    standby = pair.stand_by()
    pair.has_read(3)
    freeze(standby)
    redis.ask("EVAL", "for i = 1000, 2200 do redis.call('ZADD', KEYS[1], "  # pages of ended ones
              "redis.call('HINCRBY', KEYS[2], 'changes', 1), i) end",
              "2", "imsedge:{edge-1}:changes", "imsedge:{edge-1}:state")
    renewed.set = renewed.reauthenticate()
    rig.node.ctl("deregister", revoked.number)
    late = rig.phone().register()
    is_saved(rig)
    rig.kill()
    redis.ask("HSET", "imsedge:{edge-1}:2", "1", "damage that only a new reading would meet")
    standby.process.send_signal(signal.SIGCONT)
    pair.await_takeover()
    for one in phone, renewed, late:
        one.is_reached()
    rig.reaches(registrations=3, store_lost=0)


def test_standby_reads_at_the_takeover_if_the_node_lists_no_changes(rig, pair, redis):
    """As the first release does not."""
    phone = pair.start()
    pair.stand_by()
    pair.has_read(1)
    redis.ask("HDEL", "imsedge:{edge-1}:state", "lister")
    pair.has_read(0)
    late = rig.phone().register()
    rig.kill()
    pair.await_takeover()
    phone.is_reached()
    late.is_reached()


def test_standby_forgets_what_a_redis_that_went_back_in_time_lacks(rig, pair, redis):
    phone = pair.start()
    pair.stand_by()
    is_saved(rig)
    redis.ask("SAVE")
    rig.phone().register()
    pair.has_read(2)
    redis.kill()
    rig.kill()
    redis.start()
    pair.await_takeover()
    phone.is_reached()
    rig.reaches(registrations=1, store_lost=0)


def test_standby_reads_all_again_after_a_batch_that_came_twice(rig, pair, redis):
    """A replica with one copy of it would give the later changes other numbers."""
    phone, state = pair.start(), "imsedge:{edge-1}:state"
    rig.phone().register(), rig.phone().register()
    pair.stand_by()
    pair.has_read(3)
    redis.ask("HDEL", "imsedge:{edge-1}:2", "2", "3")  # which only a new reading notices

    def has_repeated():
        redis.ask("HINCRBY", state, "serial", "1")  # a renewal of the lease may get there first
        phone.set = phone.reauthenticate()
        return redis.ask("HEXISTS", state, "repeated") == b"1\n"
    eventually(has_repeated)
    pair.has_read(1)


def test_standby_says_beforehand_that_its_configuration_would_drop_phones(rig, pair, redis):
    pair.start()
    rig.config = merged(rig.config, {"pcscf": {"ipsec": {"server_port": 5070}}})
    standby = pair.stand_by()
    eventually(lambda: "a takeover would drop registrations" in standby.log.read_text())


def test_redis_has_only_envelopes_that_python_opens(rig, pair, redis):
    phone = pair.start()
    envelope = redis.ask("HGET", "imsedge:{edge-1}:2", "1")[:-1]
    assert envelope[0] == 1 and phone.imsi.encode() not in envelope
    assert not any(key in envelope for key in rig.core.keys)
    record = AESGCM(hmac.digest(bytes.fromhex(KEY), envelope[1:17], "sha256")).decrypt(
        envelope[17:29], envelope[29:], struct.pack("!II", 2, 1) + b"edge-1")
    assert record[0] == 1 and all(key in record for key in rig.core.keys)

    rig.phone().register()
    rig.check_exit()
    redis.ask("HDEL", "imsedge:{edge-1}:2", "2")
    rig.revive()
    rig.logged("is damaged: 1 records are lost")
    phone.is_reached()


def test_outage_of_redis_acknowledges_no_phone_that_a_takeover_would_lose(rig, pair, redis):
    phone = pair.start(redis={"lease": "3s"})
    pair.stand_by()
    redis.kill()
    eventually(lambda: "takeover_at_risk" in pair.standby.ask("status")["reasons"])
    rig.logged("the state store is failing")
    newcomer = rig.phone()
    newcomer.plain.refused(newcomer.register_request(), 503, "state_not_saved")
    phone.call()


def test_outage_of_redis_may_stop_nothing_and_an_empty_one_is_filled_again(rig, pair, redis):
    phone = pair.start(store={"when_failing": "continue"})
    pair.stand_by()
    redis.kill()
    rig.logged("the state store is failing")
    newcomer = rig.phone().register()
    rig.counted("state_not_saved")
    near, _ = phone.call()
    redis.start()
    rig.logged("writing them all again")
    is_saved(rig)
    pair.has_read(2)
    rig.kill()
    pair.await_takeover()
    newcomer.is_reached()
    phone.exchange(near.request("BYE"))


@pytest.mark.parametrize("family", [4, 6])
def test_node_that_is_cut_off_from_redis_keeps_its_address(rig, pair, redis, family):
    phone = pair.start(family, {"lease": "3s"})
    standby = pair.stand_by()
    with rig.outside.entered():
        wire = rig.keep(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)))
    wire.bind(("core1", 0))
    pair.cut()
    eventually(lambda: "another node has our address" in standby.log.read_text())
    phone.call()
    while family == 6 and not (ICMPv6ND_NS in (frame := Ether(wire.recv(2000)))
                               and frame.payload.src == "::"):
        pass
    if family == 6:
        probe = frame[ICMPv6ND_NS]
        assert probe.tgt == "2001:db8:2::1" and not in6_chksum(58, frame.payload, bytes(probe))
    pair.heal()
    is_saved(rig)
    assert standby.ask("status")["state"] == "standby"


@pytest.mark.parametrize("is_cut_off", [False, True])
def test_frozen_node_that_wakes_serves_nothing_and_exits(rig, pair, redis, is_cut_off):
    phone = pair.start()
    pair.stand_by()
    freeze(rig.node)
    rig.core.send(rig.core.request(phone, "OPTIONS"))
    former = pair.await_takeover()
    if is_cut_off:
        pair.cut()
    former.process.send_signal(signal.SIGCONT)
    if is_cut_off:
        eventually(lambda: "another node has our address" in former.log.read_text())
        phone.is_reached()
        pair.heal()
    is_deposed(former)
    phone.is_reached()


def replaced_unawares(rig, pair):
    """Returns a node that has heard its successor, and cannot reach Redis."""
    pair.stand_by()
    freeze(rig.node)
    former = pair.await_takeover()
    pair.cut()
    former.process.send_signal(signal.SIGCONT)
    eventually(lambda: "another node has our address" in former.log.read_text())
    return former


def test_replaced_node_stays_silent_when_its_successor_dies(rig, pair, redis):
    phone = pair.start()
    former = replaced_unawares(rig, pair)
    late = rig.phone().register()
    phone.is_reached()
    rig.kill()
    pair.stand_by(word="ready")
    pair.await_takeover()
    assert former.ask("status")["state"] == "silent"
    late.is_reached()
    phone.is_reached()


def test_replaced_node_that_stops_leaves_its_successor_the_replay_file(rig, pair, redis,
                                                                       monkeypatch):
    (memory := rig.directory / "run").mkdir()
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(memory))
    pair.start()
    former = replaced_unawares(rig, pair)
    former.process.terminate()
    former.process.wait(PATIENCE)
    assert list(memory.glob("*.esp"))


def test_standby_tells_of_its_stalled_worker(rig, pair, redis):
    pair.start()
    standby = pair.stand_by()
    pair.await_heartbeat()
    with frozen(first_worker(standby.process.pid)):
        eventually(lambda: "worker_stalled" in standby.ask("status")["reasons"])


def test_replaced_node_that_reaches_an_emptied_redis_first_is_deposed(rig, pair, redis):
    pair.start()
    former = replaced_unawares(rig, pair)
    late = rig.phone().register()
    freeze(rig.node)
    redis.ask("FLUSHALL")
    pair.heal()
    eventually(lambda: "writing them all again" in former.log.read_text())
    rig.node.process.send_signal(signal.SIGCONT)
    is_deposed(former)
    rig.logged("writing them all again")
    is_saved(rig)
    rig.restart()
    late.is_reached()


def test_node_whose_control_thread_hangs_is_replaced(rig, pair, redis):
    seize, interrupt, detach = 0x4206, 0x4207, 17
    phone, trace = pair.start(), ctypes.CDLL(None).ptrace
    pair.stand_by()
    assert trace(seize, rig.node.process.pid, None, None) == 0
    trace(interrupt, rig.node.process.pid, None, None)
    os.waitpid(rig.node.process.pid, os.WUNTRACED)
    former = pair.await_takeover()
    phone.is_reached()
    trace(detach, former.process.pid, None, None)
    is_deposed(former)


def test_frozen_node_with_no_successor_serves_again(rig, pair, redis):
    phone = pair.start()
    freeze(rig.node)
    eventually(lambda: redis.ask("EXISTS", "imsedge:{edge-1}:lease") == b"0\n")
    redis.kill()
    rig.node.process.send_signal(signal.SIGCONT)
    rig.logged("serving again")
    phone.is_reached()


def test_node_may_stop_with_its_lease_instead(rig, pair, redis):
    phone = pair.start(redis={"when_cut_off": "stop"})
    pair.stand_by()
    pair.cut()
    former = pair.await_takeover()
    assert former.ask("status")["state"] == "silent"
    phone.is_reached()
    pair.heal()
    is_deposed(former)


def split(rig, pair):
    """The node keeps its link, but reaches neither Redis nor its standby."""
    rig.edge.ip("link set coreAport nomaster\nlink set accessAport nomaster")
    pair.cut()


def test_node_that_hears_neither_redis_nor_its_standby_is_silent_first(rig, pair, redis):
    phone = pair.start()
    pair.stand_by()
    pair.has_read(1)
    pair.await_heartbeat()
    split(rig, pair)
    former = pair.await_takeover()
    assert former.ask("status")["state"] == "silent"
    phone.is_reached()
    assert "serving again" not in former.log.read_text().rpartition("silent until")[2]
    pair.heal()
    is_deposed(former)


@pytest.mark.parametrize("end, choice, state", [
    ("stop", None, "active"), ("kill", None, "silent"), ("kill", "serve", "active")])
def test_node_without_redis_and_without_its_standby(rig, pair, redis, end, choice, state):
    phone = pair.start(redis={"when_cut_off": choice})
    standby = pair.stand_by()
    pair.await_heartbeat()
    standby.stop() if end == "stop" else standby.process.kill()
    if state == "silent":
        eventually(lambda: "takeover_at_risk" in rig.node.ask("status").get("reasons", []))
    pair.cut()
    eventually(lambda: redis.ask("EXISTS", "imsedge:{edge-1}:lease") == b"0\n")
    rig.logged("the state store is failing")
    rig.reaches(state=state)
    if state == "silent":
        pair.stand_by()
        eventually(lambda: "active" in (one.ask("status")["state"]
                                        for one in (rig.node, pair.standby)))
    phone.is_reached()
    pair.heal()
    if rig.node.ask("status")["state"] == "silent":
        is_deposed(pair.await_takeover())


@pytest.mark.parametrize("setting, answer", [(("maxmemory", "1000"), "OOM"),
                                             (("min-replicas-to-write", "1"), "NOREPLICAS")])
def test_standby_that_redis_refuses_says_so_and_takes_over_later(rig, pair, redis, setting, answer):
    phone = pair.start()
    systemd = rig.keep(Systemd())
    standby = pair.stand_by()
    redis.ask("CONFIG", "SET", *setting)
    rig.kill()
    eventually(lambda: answer in systemd.status and "nobody is active" in systemd.status)
    status = standby.ask("status")
    assert "nobody_active" in status["reasons"] and answer in status["store_problem"]
    eventually(lambda: re.search(f"error: nobody is active.*{answer}", standby.log.read_text()))
    redis.ask("CONFIG", "SET", setting[0], "0")
    pair.await_takeover()
    phone.is_reached()
    assert "reasons" not in rig.node.ask("status")


def test_standby_whose_device_cannot_start_fails_at_once(rig, pair, redis):
    pair.start()
    settings = merged(pair.settings("B", {"server": "127.0.0.1"}), {
        "interfaces": {"core": {"device": f"memif:{rig.directory}/absent/core.sock"}}})
    (directory := rig.directory / "standby").mkdir()
    with pytest.raises(RuntimeError, match="absent/core.sock: .*No such file"):
        Node(rig.edge, directory, merged(rig.config, settings), "standby:")


def test_standby_says_that_a_link_of_its_own_is_down(rig, pair, redis):
    pair.start()
    standby = pair.stand_by()
    assert standby.ask("status")["reasons"] == ["standby"]
    rig.edge.ip("link set accessBport down")
    eventually(lambda: standby.ask("status").get("warnings") == ["the link of access is down"])


def test_standby_follows_reloads_and_serves_with_the_latest(rig, pair, redis):
    phone = pair.start()
    standby = pair.stand_by()
    config = json.loads(standby.config.read_text())
    for users in None, {f"{phone.imsi}@{DOMAIN}": {"privileged_sender": "always"}}:
        pair.has_read(1)
        standby.config.write_text(json.dumps(merged(config, {"pcscf": {"users": users}})))
        assert standby.report("reload")["reloaded"]
    standby.config.write_text("not: a configuration")
    with pytest.raises(subprocess.CalledProcessError):
        standby.ctl("reload")
    rig.kill()
    pair.await_takeover()
    claimed = {"P-Asserted-Identity": "<sip:anyone@example.net>"}
    assert "anyone" in str(phone.asserted(claimed).lines("P-Asserted-Identity"))
    for _ in range(2):
        standby.config.write_text(json.dumps(config))
        standby.ctl("reload")
    phone.call()


@pytest.mark.parametrize("is_told", [True, False])
def test_standby_has_the_latest_hiding_keys_for_its_first_request(border, is_told):
    pair = BorderPair(border)
    (core, peer), rig = pair.parties, border.rig
    secret(rig.directory / "hiding.keys",
           "imsedge hiding keys, format 1\n" + "8c" * 32 + "\n" + "7b" * 32)
    for node in [rig.node] + [pair.standby] * is_told:
        assert len(node.report("reload-keys")["secrets"]) == 2
    call = Crossing(core, peer).connect()
    pair.standby.config.write_text("not: a configuration")  # so that no reload brings the keys
    rig.kill()
    pair.await_takeover()
    call.exchange(peer, "BYE")


def test_takeover_does_not_wait_for_a_state_disk_that_hangs(rig, pair, redis):
    phone = pair.start()
    with (faults := Faults(rig.directory)).preloaded():
        pair.stand_by()
    faults.set(sync_delay=-1)
    rig.kill()
    pair.await_takeover()
    rig.logged("epoch: the disk hangs")
    phone.is_reached()
    rig.phone().register()


def test_takeover_does_not_wait_for_hiding_keys_that_hang(border):
    pair = BorderPair(border)
    call = Crossing(*pair.parties).connect()
    pair.far_faults.set(open_delay=-1, victim=b"hiding.keys")
    border.rig.kill()
    pair.await_takeover()
    border.rig.logged("their disk hangs")
    call.exchange(call.callee, "BYE")
    pair.far_faults.set(open_delay=0)


def test_node_follows_sentinel_to_a_new_master(rig, pair, redis):
    replica = Redis(rig, 6380, "replicaof 127.0.0.1 6379")
    eventually(lambda: b"master_link_status:up" in replica.ask("INFO", "replication"))
    sentinel = Redis(rig, 26379, "sentinel monitor edges 127.0.0.1 6379 1",
                     f'sentinel auth-pass edges "{PASSWORD}"',
                     "sentinel down-after-milliseconds edges 1000", sentinel=True)
    phone = pair.start(redis={
        "server": None, "sentinels": ["127.0.0.1:26380", "127.0.0.1"], "master": "edges",
        "sentinel_password_file": str(rig.directory / "password")})
    pair.stand_by()
    eventually(lambda: b"6380" in sentinel.ask("SENTINEL", "replicas", "edges"))
    redis.kill()
    rig.logged("the state store is failing")
    rig.logged("the state store works again")
    newcomer = rig.phone().register()
    is_saved(rig)
    rig.check_exit()
    pair.await_takeover()
    phone.is_reached()
    newcomer.is_reached()


def test_wrong_secrets_show_at_the_start_and_never_in_the_log(rig, pair, redis):
    pair.start()
    for name, content, words in (("key_file", "a5" * 32, "written with another key"),
                                 ("password_file", "mellon", "WRONGPASS"),
                                 ("key_file", "5a5a", "64 hexadecimal digits")):
        with pytest.raises(RuntimeError, match=words) as failure:
            pair.stand_by(**{name: secret(rig.directory / "wrong", content)})
        assert content not in str(failure.value)


@pytest.mark.parametrize("store, words", [
    ({"backend": "redis"}, "go together"),
    ({"backend": "redis", "redis": {"node": "a", "key_file": "key"}}, "either 'server' or"),
    ({"backend": "redis", "redis": {"node": "a", "key_file": "key", "sentinels": "a"}}, "'master'"),
    ({"backend": "redis", "redis": {"node": "a", "key_file": "open", "server": "a"}}, "chmod o=")])
def test_check_names_what_is_wrong_with_the_store(rig, store, words):
    (rig.directory / "open").write_text(KEY)
    (rig.directory / "open").chmod(0o644)
    (path := rig.directory / "edge.yaml").write_text(json.dumps({
        "node": {"network": "ims.example.org"}, "store": store,
        "interfaces": {"one": {"device": "tap:one", "addresses": ["198.18.1.1/24"]}}}))
    assert words in rig.edge.run([IMSEDGE, "check", "--config", path]).stderr
