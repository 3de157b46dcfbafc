"""The node's own parts fail, each in every way that it can: what users see, and what it says."""

import concurrent.futures
import fcntl
import json
import os
import re
import signal
import time

import pytest

from agents import PATIENCE
from border import Crossing
from faults import Faults
from harness.node import IMSEDGE
from health import EFFECTS, Health
from prometheus import fetch
from rig import UNPROBED, eventually, fill
from sessions import Call
from sip import request
from threads import first_worker, frozen

QUIET = {"sip": UNPROBED, "pcscf": {"reg_event": False}}


@pytest.fixture
def health(rig):
    return Health(rig)


@pytest.fixture
def faults(rig):
    with (made := Faults(rig.directory)).preloaded():
        yield made
    made.set(sync_delay=0, link_delay=0, open_delay=0)


def test_manual_has_each_reason_with_its_effect(rig, health):
    metrics = fetch(rig.start(), "/metrics")[1]
    assert dict(re.findall(r'problem{reason="(\w+)",effect="(\w+)"}', metrics)) == EFFECTS
    health.shows()
    assert fetch(rig, "/health/ready") == fetch(rig, "/health")


def test_drain_fails_a_neighbours_options_but_not_a_registered_phones(rig, health):
    phone = rig.start(**QUIET).phone().register()
    rig.node.ctl("drain")
    health.shows("draining", saying="being drained")
    phone.send(request("OPTIONS", "sip:198.18.1.1", phone.name, {
        "From": f"<{phone.identity}>;tag=1", "To": "<sip:198.18.1.1>"}))
    assert not phone.expect(200).lines("Warning")
    rig.node.ctl("resume")
    health.shows()


def test_store_that_hangs_is_only_a_warning_where_phones_may_go_unsaved(rig, health, faults):
    rig.start(interfaces={"access": {"authentication": ["giba"]}}, **QUIET,
              store={"timeout": "1s", "when_failing": "continue"})
    faults.set(sync_delay=-1)
    rig.plain_phone().register()
    health.shows("state_unsaved", saying="hangs")
    assert "imsedge_store_failing 1" in fetch(rig, "/metrics")[1]
    faults.set(sync_delay=0)
    health.shows()


def is_put_through(core, peer):
    """Its record has the route set, so a long one fills the queue of records sooner."""
    try:
        call = Crossing(core, peer, {"Record-Route": [
            *core.recorded, f"<sip:far.{core.domain};lr;padding={'x' * 7000}>"]})
    except AssertionError:
        return False
    call.connect().exchange(core, "BYE")
    return True


@pytest.mark.parametrize("disk", ["4m"], indirect=True)
def test_call_records_that_can_wait_no_more(rig, health, border, disk):
    core, peer = border.start(ibcf={"call_records": {"file": f"{disk}/calls.jsonl"}},
                              top={"limits": {"dialogs": 16}, "sip": UNPROBED}, trusted=True)
    fill(disk)
    assert not all(is_put_through(core, peer) for _ in range(5000))
    rig.counted("border_calls_full")
    health.shows("records_unwritable", saying="No space")

    os.unlink(f"{disk}/filler")
    health.shows()
    assert is_put_through(core, peer)


def test_connections_with_no_registration_cannot_make_the_node_unready(rig, health):
    rig.start_fixed(limits={"connections": 40}, **QUIET)
    with pytest.raises(ConnectionRefusedError):
        for count in range(1, 41):
            if count % 4 == 1:  # which a source may always have
                stranger = rig.fixed_phone()
            stranger.dial()
            eventually(lambda: rig.counter("connections_accepted") == count)
    assert count == 36
    health.shows("table_crowded", saying="unregistered_connections_full")


def test_registered_phones_that_fill_the_connections_make_it_unready(rig, health):
    rig.start_fixed(limits={"connections": 4}, **QUIET)
    for _ in range(4):
        rig.fixed_phone("TCP").register()
    with pytest.raises(ConnectionRefusedError):
        rig.fixed_phone().dial()
    health.shows("table_full", saying="limits.connections")


def test_one_workers_full_table_shows_until_it_has_room(rig, health):
    rig.start(dataplane={"workers": 2}, limits={"dialogs": 64, "dialogs_per_phone": 64}, **QUIET)
    phone, calls = rig.phone().register(), []
    while True:
        sent = phone.request("INVITE")
        phone.send(sent)
        if phone.receive().status == 503:
            break
        calls.append(rig.core.expect("INVITE"))
    health.shows("table_full", saying="limits.dialogs")
    used, limits = (re.findall(rf'pool_{kind}{{pool="dialogs".*}} (\d+)', fetch(rig, "/metrics")[1])
                    for kind in ("used", "limit"))
    assert limits == ["64", "32", "32"]
    assert sorted(map(int, used)) == [0, len(calls), len(calls)]
    for invite in calls:
        rig.core.answer(invite, 486)
    health.shows()


def test_phones_table_counts_as_full_only_when_it_is(rig, health):
    def is_refused():
        phone = rig.phone()
        phone.plain.refused(phone.register_request(), 503, "registrations_full")

    rig.start(limits={"phones": 10, "pending_registrations": 1}, **QUIET)
    for _ in range(9):
        rig.phone().register()
    last = rig.phone()
    last.plain.send(last.register_request())
    waiting = rig.core.expect("REGISTER")
    is_refused()
    health.shows("table_crowded", saying="limits.pending_registrations")
    rig.core.answer(waiting, 403)
    last.plain.expect(403)
    rig.phone().register()
    is_refused()
    eventually(lambda: "table_full" in rig.node.ask("status").get("reasons", []))


def test_phone_at_its_own_limit_is_no_problem_of_the_nodes(rig, health):
    phone = rig.start(limits={"dialogs_per_phone": 1}, **QUIET).phone().register()
    phone.call()
    phone.send(phone.request("INVITE"))
    phone.expect(503)
    health.shows()


@pytest.mark.parametrize("way", ["paused", "gone"])
def test_log_that_is_not_read_does_not_hold_up_a_stop(rig, way):
    rig.start(**QUIET).check_exit()
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    rig.node.process = rig.edge.start([IMSEDGE, "run", "--config", rig.node.config], None, writer)
    os.close(writer)
    with open(reader, "rb", 0) as log:
        while b" ready" not in log.readline():
            pass
        if way == "gone":
            log.close()
        for verb in ["drain", "resume"] * 100:
            rig.node.ask(verb)
        eventually(lambda: (way == "paused") == (
            "imsedge_log_lines_lost_total 0" in fetch(rig, "/metrics")[1]))
        rig.check_exit()


def test_systemd_that_does_not_read_holds_up_nothing_and_gets_the_latest(rig, health):
    phone = rig.start(**QUIET).phone()
    with health.systemd.reading:
        for verb in ["drain", "status", "resume", "status"] * 600 + ["drain"]:
            rig.node.ask(verb)  # more news than its socket holds
        assert fetch(rig, "/health/live")[0] == 200
    health.shows("draining")
    rig.node.ask("resume")
    phone.register()


@pytest.mark.parametrize("verb, victim", [
    ("reload", b"imsedge.yaml"), ("reload", b"hiding.keys"), ("reload-keys", b"hiding.keys")])
def test_file_that_hangs_at_a_reload_holds_up_nothing(rig, health, faults, border, verb, victim):
    core, peer = border.start(top={"sip": UNPROBED})
    with concurrent.futures.ThreadPoolExecutor() as pool:
        faults.set(open_delay=-1, victim=victim)
        reply = pool.submit(rig.node.ask, verb)
        eventually(lambda: faults.get("open_delay") == -2)
        assert fetch(rig, "/health")[0] == 200
        Crossing(core, peer).connect()
        assert not reply.done()
        faults.set(open_delay=0)
        assert "error" not in reply.result()
    health.shows()


def test_reload_that_hangs_does_not_hold_up_the_last_save(rig, faults, monkeypatch):
    (memory := rig.directory / "run").mkdir()
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(memory))
    phone = rig.start(**QUIET).phone().register()
    (replay_file,) = memory.glob("*.esp")
    faults.set(open_delay=-1, victim=b"imsedge.yaml")
    rig.node.process.send_signal(signal.SIGHUP)
    eventually(lambda: faults.get("open_delay") == -2)
    rig.node.process.terminate()
    eventually(lambda: not replay_file.exists())  # as the store has all that it held
    faults.set(open_delay=0)
    assert rig.node.process.wait(PATIENCE) == 0
    rig.revive()
    phone.is_reached()


def test_worker_that_halts_late_sends_what_another_has_handed_to_it(rig):
    rig.start(dataplane={"workers": 2}, node={"stop_timeout": "100ms"}, **QUIET)
    while 'pool_used{pool="dialogs",worker="1"} 0' in fetch(rig, "/metrics")[1]:
        (call := Call(rig.phone().register())).respond(180)
    with frozen(first_worker(rig.node.process.pid)):  # it has the devices' one queue
        rig.node.process.terminate()
        time.sleep(1.5)  # the node waits a second for it
    assert call.phone.expect(503).cause == "node_stopping"
    assert rig.node.process.wait(PATIENCE) == 0


def test_stalled_worker_fails_liveness_and_starves_the_watchdog(rig, health):
    pid = rig.start(**QUIET).node.process.pid
    eventually(lambda: health.systemd.pings > 1)
    with frozen(first_worker(pid)):
        eventually(lambda: health.systemd.status == "Not ready: worker 0 has stalled")
        pings = health.systemd.pings
        code, text = fetch(rig, "/health/live")
        assert (code, json.loads(text)["reasons"]) == (503, ["worker_stalled"])
        time.sleep(0.6)
        assert health.systemd.pings == pings
    health.shows()
    eventually(lambda: health.systemd.pings > pings)


def test_workers_tell_of_a_stalled_control_thread(rig, health):
    with frozen(rig.start(**QUIET).node.process.pid):
        eventually(lambda: health.options() == (503, {"control_stalled"}))
    health.shows()
