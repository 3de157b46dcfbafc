"""What interconnects are billed on, also across a crash or a stop."""

import datetime
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from border import EVERYTHING, Crossing
from harness.node import IMSEDGE
from rig import eventually, fill
from sip import Dialog


def moment(text):
    return datetime.datetime.fromisoformat(text).timestamp()


def test_each_call_has_one_record(border):
    core, peer = border.start(trusted=True, numbers=["+49"], screening={
        "to_peer": {"numbers": [{"prefix": "+49", "replace": "0"}]}})
    call = Crossing(core, peer, {"P-Asserted-Identity": "<sip:alice@a>, <tel:+1-555>",
                                 "P-Charging-Vector": r'icid-value="a\"b"'}, uri="tel:+49301")
    call.respond(180).connect()
    peer.send(call.response)
    core.expect(200)
    core.send(call.within(core, "BYE"))
    peer.send(peer.expect("BYE").response(401))
    core.expect(401)
    assert border.rig.node.report("peers")["peers"][0]["calls"] == 1
    call.exchange(core, "BYE")
    peer.send(call.response)
    core.expect(200)
    (record,) = border.records(1)
    times = [moment(record.pop(name)) for name in ("started", "answered", "ended")]
    assert times == sorted(times) and abs(times[0] - datetime.datetime.now().timestamp()) < 600
    assert abs(record.pop("duration_ms") - 1000 * (times[2] - times[1])) < 1
    assert record == {
        "format": 1, "direction": "out", "from_peer": None, "to_peer": "peer2", "icid": r'a\"b',
        "call_id": call.sent["Call-ID"], "peer_call_id": call.invite["Call-ID"],
        "calling": "+1555", "calling_asserted": True, "called": "+49301", "sent_to": "0301",
        "emergency": False, "status": 200, "cause": None, "ended_by": "caller", "media": None,
        "resumed": None}

    Crossing(peer, core).respond(486, {"P-Charging-Vector": "icid-value=late"})
    core.refused(core.request("sip:a@nowhere.example"), 404, "no_peer")
    forked = Crossing(peer, core).connect(tag="one")
    first = dict(forked.dialogs)
    forked.connect(tag="two").exchange(peer, "BYE")
    forked.dialogs = first
    forked.exchange(core, "BYE")
    path = border.rig.directory / "state/calls.jsonl"
    assert [(one["status"], one["icid"], one["cause"], one["ended_by"])
            for one in border.records(5)[1:]] == [
        (486, "late", None, None), (404, None, "no_peer", None), (200, None, None, "caller"),
        (200, None, None, "callee")]

    path.rename(path.with_suffix(".1"))
    eventually(path.exists)
    Crossing(peer, core).connect()
    border.rig.check_exit()
    assert json.loads(path.read_text())["ended_by"] == "node_stopped"


def test_records_wait_while_their_disk_is_full(border):
    path = border.rig.directory / "state/calls.jsonl"
    path.parent.mkdir()
    path.symlink_to("/dev/full")
    core, peer = border.start()
    Crossing(peer, core).respond(486)
    border.rig.logged("call records cannot be written")
    path.unlink()
    assert border.records(1)[0]["status"] == 486


def open_calls(border):
    return border.rig.node.state / "open-calls"


def await_noted(border, *calls):
    path = open_calls(border)
    eventually(lambda: path.exists() and all(
        call.sent["Call-ID"].encode() in path.read_bytes() for call in calls))
    return path


def by_call(records):
    return {one["call_id"].removeprefix("peer~"): one for one in records}


@pytest.mark.parametrize("how", ["crash", "restart"])
def test_call_that_outlives_the_process_is_billed_in_two_parts_that_meet(border, how):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING)
    calls = {(caller, ender): Crossing(caller, peer if caller is core else core).connect()
             for caller in (core, peer) for ender in (core, peer)}
    over = Crossing(core, peer).connect()
    path = await_noted(border, over, *calls.values())
    assert path.stat().st_mode & 0o777 == 0o600
    over.exchange(peer, "BYE")
    border.records(1)
    for _ in range(2):  # each is the end of that call, or a note that the node is up
        size = path.stat().st_size
        eventually(lambda: path.stat().st_size > size)

    border.rig.config["dataplane"]["workers"] = 3
    getattr(border.rig, how)()
    whole, *firsts = border.records(5)
    border.rig.restart()  # a further one bills nothing again
    for (_, ender), call in calls.items():
        ender.send(call.within(ender, "BYE"))
        call.other(ender).send(call.other(ender).expect("BYE").response(401))
        ender.expect(401)
    border.records(5)
    for (_, ender), call in calls.items():
        call.exchange(ender, "BYE")
        call.exchange(ender, "BYE")
    over.exchange(peer, "BYE")
    border.rig.restart()

    firsts, seconds = by_call(firsts), by_call(border.records(9)[5:])
    for (caller, ender), call in calls.items():
        first, second = firsts[call.sent["Call-ID"]], seconds[call.sent["Call-ID"]]
        assert (first["ended_by"], first["resumed"]) == ("node_stopped", None)
        assert second["ended_by"] == ("caller" if caller is ender else "callee")
        assert whole["ended"] <= first["ended"] == second["resumed"] < second["ended"]
        assert first["duration_ms"] + second["duration_ms"] == round(
            1000 * (moment(second["ended"]) - moment(second["answered"])))
        assert {name for name in first if first[name] != second[name]} <= {
            "resumed", "ended", "duration_ms", "ended_by"}
        assert first["direction"] == ("out" if caller is core else "in")


def test_records_that_find_no_room_at_a_stop_are_written_after_the_next_start(border):
    path = border.rig.directory / "state/calls.jsonl"
    path.parent.mkdir()
    path.symlink_to("/dev/full")
    core, peer = border.start()
    for status in 486, 603:
        Crossing(core, peer).respond(status)
        border.rig.logged("call records cannot be written")
    call = Crossing(core, peer).connect()
    border.rig.check_exit()
    border.rig.logged("are written after the next start")
    border.rig.revive()
    call.exchange(peer, "BYE")
    border.rig.crash()
    path.unlink()
    assert [(one["status"], one["ended_by"]) for one in border.records(4)] == [
        (486, None), (603, None), (200, "node_stopped"), (200, "callee")]


def test_each_fork_keeps_its_own_bill_across_a_crash(border):
    core, peer = border.start()
    call = Crossing(core, peer).connect(tag="one")
    first = dict(call.dialogs)
    call.connect(tag="two")
    border.rig.crash()
    call.exchange(core, "BYE")
    call.dialogs = first
    call.exchange(peer, "BYE")
    assert [one["ended_by"] for one in border.records(4)] == [
        "node_stopped", "node_stopped", "caller", "callee"]


def spiral(parties):
    """Each party but the last sends the INVITE on to the next. Returns the caller's dialog."""
    sent = invite = parties[0].request(f"sip:a@{parties[1].domain}", headers={
        "Record-Route": None})
    for sender, receiver in zip(parties, parties[1:]):
        if invite is not sent:
            invite = invite.changed({
                "Via": [sender.vias()[0], *invite.values("Via")],
                "Record-Route": [f"<sip:{sender.name};lr>", *invite.values("Record-Route")]})
            invite.start = f"INVITE sip:a@{receiver.domain} SIP/2.0"
        sender.send(invite)
        sender.expect(100)
        invite = receiver.expect("INVITE")
    parties[-1].send(invite.response(200, {"Contact": f"<sip:a@{parties[-1].name}>"}))
    return Dialog(parties[0].name, sent, answered(parties), True)


def answered(parties):
    for party in parties[-2:0:-1]:
        response = party.expect(200)
        party.send(response.changed({"Via": response.values("Via")[1:]}))
    return parties[0].expect(200)


def passed_on(parties, request):
    parties[0].send(request)
    for party in parties[1:-1]:
        request = party.expect(request.method)
        party.send(request.changed({"Via": [party.vias()[0], *request.values("Via")],
                                    "Route": request.values("Route")[1:]}))
    return parties[-1].expect(request.method)


@pytest.mark.parametrize("in_transit", [False, True])
def test_call_that_reaches_a_peer_twice_has_a_bill_for_each_crossing(border, in_transit):
    core, peer, other = border.start({"transit": ["peer2"]})
    parties = [core, peer, core, *[other] * in_transit, peer]

    def hang_up(dialog):
        peer.send(passed_on(parties, dialog.request("BYE")).response(200))
        answered(parties)

    dialogs = [spiral(parties), spiral(parties)]
    for dialog in dialogs:
        passed_on(parties, dialog.request("ACK"))
    hang_up(dialogs[0])
    crossings = len(parties) - 1
    assert {one["ended_by"] for one in border.records(crossings)} == {"caller"}
    border.rig.crash()
    hang_up(dialogs[1])
    assert [one["ended_by"] for one in border.records(3 * crossings)[crossings:]] == [
        "node_stopped"] * crossings + ["caller"] * crossings


def test_damaged_note_costs_only_its_own_call_and_is_reported(border):
    core, peer = border.start()
    lost, kept = Crossing(core, peer).connect(), Crossing(core, peer).connect()
    path = await_noted(border, lost, kept)
    border.rig.kill()
    name = lost.sent["Call-ID"].encode()
    path.write_bytes(path.read_bytes().replace(name, name.upper()) + b"\0\xff\1torn")
    border.rig.revive()
    assert border.records(1)[0]["call_id"] == kept.sent["Call-ID"]
    border.rig.logged("open-calls is damaged in 1 place")


@pytest.mark.parametrize("content, words", [
    (b"imsedge open calls, format 4\n", "open-calls is from a later version"),
    (b"\0" * 100, "open-calls is damaged. Remove it")])
def test_open_calls_that_cannot_be_read_are_left_alone(border, content, words):
    border.start()
    path, config = open_calls(border), border.rig.node.config
    border.rig.check_exit()
    path.write_bytes(content)
    start = border.rig.edge.start([IMSEDGE, "run", "--config", config], stderr=subprocess.PIPE)
    assert words in start.communicate(timeout=120)[1] and start.returncode == 1
    assert path.read_bytes() == content


def test_full_state_disk_stops_no_record_and_open_calls_are_noted_once_it_has_room(border, disk):
    records = border.rig.directory / "state/calls.jsonl"
    records.parent.mkdir()
    core, peer = border.start(top={"node": {"state_dir": f"{disk}/state"}},
                              ibcf={"call_records": {"file": str(records)}})
    eventually(open_calls(border).exists)
    fill(disk)
    ended, *calls = (Crossing(core, peer, uri=f"sip:{'x' * 100}@{peer.domain}").connect()
                     for _ in range(16))
    border.rig.logged("No space left on device. A crash would lose")
    ended.exchange(core, "BYE")
    border.records(1)
    Path(disk, "filler").unlink()
    await_noted(border, *calls)
    border.rig.crash()
    assert len(by_call(border.records(16))) == 16


def test_open_calls_of_the_first_format_are_billed(border):
    """The file is never made again. Its node was killed with one call up, and one ended."""
    (border.rig.directory / "state").mkdir()
    stored = Path(__file__).with_name("stored") / "open-calls-1"
    shutil.copy(stored, border.rig.directory / "state/open-calls")
    border.start()
    known = json.loads(stored.with_suffix(".jsonl").read_text())
    assert (known | {"calling_asserted": None}).items() <= border.records(1)[0].items()
