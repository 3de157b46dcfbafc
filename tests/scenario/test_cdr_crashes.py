"""CDRs through crashes at any moment, steps of the clock, damage, and a collector's moves."""

import collections
import contextlib
import gzip
import json
import random
import select
import shutil
import subprocess
import threading
from pathlib import Path

import pytest

from agents import Peer
from border import Crossing
from cdrs import Stopwatch, is_recorded_once
from faults import Faults
from harness.node import IMSEDGE
from rig import UNPROBED, eventually, fill
from sip import Dialog, request

HOUR = 3600


def state(border, name):
    return border.rig.directory / "state" / name


def cdrs_by_call(border):
    calls = collections.defaultdict(list)
    for path in sorted(state(border, "").glob("*.jsonl")):
        for line in path.read_text().splitlines():
            calls[(cdr := json.loads(line))["call_id"]].append(cdr)
    return calls


class Traffic(threading.Thread):
    """Both ends of many calls, of which some stay up. What a crash loses is not sent again."""

    WINDOW, HELD = 24, 200

    def __init__(self, caller, callee):
        super().__init__(daemon=True)
        self.caller, self.callee = caller, callee
        self.invites, self.up, self.answered, self.ended = {}, [], set(), set()
        self.is_over, self.random = False, random.Random(1)

    def call(self):
        invite = request("INVITE", "sip:callee@peer.example.net", self.caller.name, {
            "From": "<sip:caller@ims.example.org>;tag=1", "To": "<sip:callee@peer.example.net>",
            "Contact": f"<sip:caller@{self.caller.name}>"})
        self.invites[invite["Call-ID"]] = invite
        self.caller.send(invite)

    def take_response(self, response):
        call_id = response["Call-ID"]
        if response.status != 200:
            return
        if "BYE" in response["CSeq"]:
            self.ended.add(call_id)
            self.call()
        elif call_id not in self.answered:
            self.answered.add(call_id)
            self.up.append(Dialog(self.caller.name, self.invites[call_id], response, True))
            self.caller.send(self.up[-1].request("ACK"))
            if len(self.up) < self.HELD:
                self.call()
            else:
                which = self.random.choice([0, -1, -1])
                self.caller.send(self.up.pop(which).request("BYE"))

    def run(self):
        while not self.is_over:
            ready = select.select([self.caller.socket, self.callee.socket], [], [], 0.1)[0]
            for _ in range(0 if ready else self.WINDOW):
                self.call()
            if self.caller.socket in ready and (message := self.caller.receive()).status:
                self.take_response(message)
            if self.callee.socket in ready and (message := self.callee.receive()).method in (
                    "INVITE", "BYE"):
                contact = {"Contact": f"<sip:callee@{self.callee.name}>"}
                self.callee.send(message.response(200, contact))

    def go_on(self, calls):
        wanted = len(self.answered) + calls
        eventually(lambda: len(self.answered) >= wanted)

    def check(self, border):
        self.is_over = True
        self.join()
        border.rig.check_exit()
        calls = cdrs_by_call(border)
        assert not self.answered - calls.keys()
        for call_id, cdrs in calls.items():
            ends = ("caller",) if call_id in self.ended else ("caller", "node_stopped", None)
            assert is_recorded_once(cdrs, ends), cdrs


@contextlib.contextmanager
def traffic_through(border):
    border.start(kind=Peer, top={"sip": UNPROBED, "overload": {"enabled": False}})
    traffic = Traffic(border.rig.peer("core"), border.rig.agents[1])
    traffic.start()
    try:
        yield traffic
        traffic.check(border)
    finally:
        traffic.is_over = True
        traffic.join()


def test_kills_under_load_lose_no_answered_call_and_record_none_twice(border):
    draw = random.Random(2)
    with traffic_through(border) as traffic:
        for _ in range(10):
            traffic.go_on(draw.randrange(50, 500))
            border.rig.crash(dataplane={"workers": draw.randrange(1, 4)})
            assert "damaged" not in border.rig.node.log.read_text()


@pytest.mark.parametrize("victim", [b"calls.jsonl", b"open-calls"])
def test_kill_before_within_or_after_a_write_loses_and_repeats_nothing(border, victim):
    faults = Faults(border.rig.directory)
    with faults.preloaded(), traffic_through(border) as traffic:
        for halves in 0, 1, 2:
            traffic.go_on(300)
            faults.set(victim=victim, writes=2, halves=halves)
            eventually(lambda: border.rig.node.process.poll() is not None)
            faults.set(writes=0)
            if halves == 1:
                state(border, "calls.jsonl").rename(state(border, "calls.1.jsonl"))
            border.rig.revive()
            assert "damaged" not in border.rig.node.log.read_text()


@pytest.mark.parametrize("step", [HOUR, -HOUR])
@pytest.mark.parametrize("how", ["stay", "crash", "stop", "reboot"])
def test_steps_of_the_clock_change_no_duration(border, how, step):
    faults = Faults(border.rig.directory)
    with faults.preloaded():
        core, peer = border.start()
        watch = Stopwatch(core, peer)
        name = watch.call.sent["Call-ID"].encode()
        eventually(lambda: name in state(border, "open-calls").read_bytes())
        faults.set(calendar=step)
        Crossing(peer, core).respond(486)
        border.records(1)
        if how != "stay":
            border.rig.check_exit() if how == "stop" else border.rig.kill()
            faults.set(**{"boot": b"another", "uptime": 9 * HOUR} if how == "reboot"
                       else {"calendar": 3 * step})
            border.rig.revive()
        faults.set(calendar=5 * step)
        watch.hang_up()
    watch.check(border.records(2 if how == "stay" else 3)[1:])


def test_records_wait_for_a_folder_that_a_collector_has_taken(border):
    (folder := border.rig.directory / "cdrs").mkdir()
    core, peer = border.start(ibcf={"call_records": {"file": str(folder / "calls.jsonl")}})
    shutil.rmtree(folder.rename(folder.with_name("taken")))
    sent = [Crossing(peer, core).respond(486).sent["Call-ID"] for _ in range(5)]
    border.rig.logged("call records cannot be written")
    folder.mkdir()
    border.rig.logged("call records are being written again")
    eventually(lambda: (folder / "calls.jsonl").read_text().count("\n") == 5)
    (folder / "calls.jsonl").unlink()
    last = Crossing(peer, core).respond(486).sent["Call-ID"]
    border.rig.check_exit()
    assert json.loads((folder / "calls.jsonl").read_text())["peer_call_id"] == last not in sent


def test_call_keeps_its_peers_name_when_reloads_give_that_number_to_another(border):
    others = [{"name": f"other{number}", "sources": [f"198.18.3.{number + 2}"],
               "next_hops": [f"sip:198.18.3.{number + 2}"]}
              for number in range(1, 250)]
    core, peer = border.start(top={"sip": UNPROBED})
    leaving = border.rig.config["ibcf"]["peers"]
    border.rig.reload(ibcf={"peers": leaving + others})
    Crossing(core, peer).connect()
    for name in "second", "third":
        border.rig.reload(ibcf={"peers": others})
        border.rig.reload()
        border.rig.reload(ibcf={"peers": [leaving[0] | {"name": name}, *others]})
        Crossing(core, peer).connect()
    border.rig.check_exit()
    cdrs = sorted(border.records(3), key=lambda one: one["call_id"])
    assert [one["to_peer"] for one in cdrs] == ["peer2", "second", "third"]


def leave_in_queue(border, count):
    """Kills a node whose CDR writer hangs, so that the calls are only in the queue."""
    faults = Faults(border.rig.directory)
    with faults.preloaded():
        core, peer = border.start()
    faults.set(victim=b"calls.jsonl", writes=1, halves=-1)
    Crossing(peer, core).respond(603)
    eventually(lambda: not faults.get("writes"))
    calls = [Crossing(core, peer).connect() for _ in range(count)]
    core.refused(core.request("sip:a@nowhere.example"), 404, "no_peer")
    border.rig.kill()
    return [call.sent["Call-ID"] for call in calls]


def test_damaged_report_costs_only_its_own_call_and_is_logged(border):
    first, lost, last = leave_in_queue(border, 3)
    path = state(border, "cdr-queue")
    assert path.stat().st_mode & 0o777 == 0o600
    path.write_bytes(path.read_bytes().replace(lost.encode(), lost.upper().encode()))
    border.rig.revive()
    border.rig.logged("cdr-queue is damaged in 1 place")
    cdrs = border.records(4)
    assert [(one["status"], one["cause"]) for one in cdrs[:2]] == [(603, None), (404, "no_peer")]
    assert {one["call_id"] for one in cdrs[2:]} == {first, last}


@pytest.mark.parametrize("damage", [
    lambda content: b"", lambda content: content[:len(content) // 2],
    lambda content: random.Random(1).randbytes(len(content)),
    lambda content: content[:1 << 16] + random.Random(1).randbytes(len(content) - (1 << 16))],
    ids=["empty", "cut", "noise", "noise after the header"])
def test_node_starts_from_a_ruined_queue(border, damage):
    leave_in_queue(border, 1)
    path = state(border, "cdr-queue")
    path.write_bytes(damage(path.read_bytes()))
    border.rig.revive()
    border.rig.logged("cdr-queue is damaged")
    Crossing(*border.rig.agents).respond(486)
    assert border.records(1)[0]["status"] == 486


def test_queue_of_a_later_version_is_left_alone(border):
    border.start()
    border.rig.check_exit()
    state(border, "cdr-queue").write_bytes(content := b"imsedge CDR queue, format 2\n")
    start = border.rig.edge.start([IMSEDGE, "run", "--config", border.rig.node.config],
                                  stderr=subprocess.PIPE)
    assert "cdr-queue is from a later version" in start.communicate(timeout=120)[1]
    assert state(border, "cdr-queue").read_bytes() == content


def test_queue_that_a_loss_of_power_has_left_out_of_date_repeats_no_record(border):
    leave_in_queue(border, 1)
    earlier = state(border, "cdr-queue").read_bytes()
    border.rig.revive()
    border.records(3)
    border.rig.check_exit()
    state(border, "cdr-queue").write_bytes(earlier)
    border.rig.revive()
    border.rig.check_exit()
    border.records(3)


@pytest.mark.parametrize("disk", ["12m"], indirect=True)
def test_full_disk_and_a_crash_together_lose_no_record(border, disk):
    core, peer = border.start(top={"node": {"state_dir": f"{disk}/state"}})
    calls = [Crossing(core, peer).connect()]
    fill(disk)
    calls += [Crossing(core, peer, uri=f"sip:{'x' * 100}@{peer.domain}").connect()
              for _ in range(300)]
    for call in calls[::2]:
        call.exchange(core, "BYE")
    border.rig.logged("No space left on device")
    border.rig.crash()
    Path(disk, "filler").unlink()
    path = Path(disk, "state/calls.jsonl")
    eventually(lambda: path.read_text().count("\n") >= len(calls))
    border.rig.restart()
    border.rig.check_exit()
    cdrs = sorted(map(json.loads, path.read_text().splitlines()), key=lambda one: one["call_id"])
    assert [one["ended_by"] for one in cdrs] == (["caller", "node_stopped"] * 151)[:301]


@pytest.mark.parametrize("disk", ["12m"], indirect=True)
def test_node_goes_on_when_a_full_disk_lacks_the_blocks_of_its_queue(border, disk):
    """As it would after a snapshot."""
    state(border, "").mkdir()
    core, peer = border.start(top={"node": {"state_dir": f"{disk}/state"}}, ibcf={
        "call_records": {"file": str(state(border, "calls.jsonl"))}})
    subprocess.run(["fallocate", "--punch-hole", "--offset", "1056KiB", "--length", "8MiB",
                    f"{disk}/state/cdr-queue"], check=True)
    fill(disk)
    for _ in range(20):
        Crossing(core, peer).connect().exchange(core, "BYE")
    border.rig.logged("cdr-queue cannot be written")
    border.records(20)


@pytest.mark.parametrize("name", ["open-calls-2", "cdr-queue-1"])
def test_files_of_each_format_are_recorded(border, name):
    """They are never made again. Their nodes were killed with calls up, and one ended."""
    stored = Path(__file__).with_name("stored") / name
    state(border, "").mkdir()
    for path in stored.glob("*.gz"):
        state(border, path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    border.start()
    known = [json.loads(line) for line in (stored / "expected.jsonl").read_text().splitlines()]
    assert sorted(border.records(len(known)), key=str) == sorted(known, key=str)
