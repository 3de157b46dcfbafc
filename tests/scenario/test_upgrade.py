"""`ctl upgrade`: the node runs anew in the same process, and calls that ring go on."""

import json
import os
import select
import shutil
import socket
import struct
import subprocess

import pytest
from scapy.layers.inet import TCP

from agents import DOMAIN, PATIENCE
from border import PEER_DOMAIN, SECRETS, Crossing, echoed
from cases.contender import may_use_xdp
from harness.node import IMSEDGE
from pair import Pair
from redis_servers import Redis
from rig import eventually
from sessions import RELIABLE, Call
from sip import Message
from streams import over
from test_tcp_segments import OPTIONS, ProtectedTalker
from trials.stand import Stand
from upgrading import configure, upgrade, upgrading

PATIENT = {"node": {"stop_timeout": "20s"}}
HIDING = {"hide_topology": True, "hide_also": "all"}


def workers(count):
    return {"dataplane": {"workers": count}}


@pytest.mark.parametrize("before, after", [(1, 3), (3, 2)])
def test_phones_calls_ring_across_it_and_end_in_every_way(rig, before, after):
    rig.start(**PATIENT, **workers(before))
    calls = {(end, is_caller): Call(rig.phone().register(), is_caller)
             for end in ("answer", "failure", "cancel") for is_caller in (True, False)}
    for call in calls.values():
        call.respond(183, call.answer, RELIABLE)
    upgrade(rig, len(calls), **workers(after))
    assert [one["state"] for one in rig.node.report("calls")["calls"]] == ["early"] * len(calls)
    upgrade(rig, len(calls))

    for (end, _), call in calls.items():
        call.caller.send(call.sent)  # a copy gets the latest response again, and goes no further
        call.caller.expect(183)
        call.exchange(call.caller, "PRACK")
        call.exchange(call.callee, "UPDATE", call.answer, call.offer)
        call.respond(180)
        if end == "answer":
            call.connect().hang_up()
            continue
        if end == "cancel":
            call.caller.send(call.sent.hop_request("CANCEL"))
            call.caller.expect(200)
            cancel = call.callee.expect("CANCEL")
            assert cancel.values("Via")[0] == call.invite.values("Via")[0]
            call.callee.send(cancel.response(200))
        call.send(487)
        call.callee.expect("ACK")
        call.caller.send(call.sent.hop_request("ACK", call.caller.expect(487)["To"]))
    rig.reaches(dialogs=0)
    assert not rig.node.causes()


def test_phone_s_responses_meet_the_same_rules(rig):
    phone = rig.start().phone().register()
    private = {"Privacy": "id;header;user", "P-Asserted-Identity": "<tel:+15550100999>"}
    call = Call(phone, False, headers=private)
    claim = {"P-Asserted-Identity": "<tel:+15550100666>"}
    before = call.respond(180, headers=claim)
    upgrade(rig, 1)
    after = call.respond(180, headers=claim)
    assert bytes(after) == bytes(before) and b"0666" not in bytes(after)
    call.send(200, headers={"Record-Route": "<sip:198.18.2.99;lr>"})
    rig.counted("record_route_mismatch")
    call.connect()
    assert not call.exchange(phone.core, "UPDATE")[0].lines("P-Asserted-Identity")
    rig.crash()  # the dialog's proof holds
    call.hang_up()


def test_invite_with_no_response_is_sent_again_and_timer_c_goes_on(rig):
    rig.start()
    paged, ringing = Call(rig.phone().register(), False), Call(rig.phone().register())
    ringing.respond(180)
    upgrade(rig, 2)
    assert bytes(paged.callee.expect("INVITE")) == bytes(paged.invite)
    paged.connect()
    upgrade(rig, 1, sip={"ringing_timeout": "1s"})
    rig.core.expect("CANCEL")
    rig.counted("ringing_timeout")


def test_each_fork_keeps_its_early_dialog(rig):
    call = Call(rig.start().phone().register())
    forks = []
    for tag in "one", "two", "three":
        call.respond(183, call.answer, tag=tag)
        forks.append(call.dialogs)
    upgrade(rig, 1)
    rig.reaches(dialogs=3)
    for call.dialogs in forks:
        call.exchange(call.phone, "UPDATE")
    call.respond(200, tag="two")
    call.request(call.phone, "ACK")
    call.hang_up()


def has_left_one(rig):
    try:
        return rig.node.causes().get("left_for_next_run")
    except (OSError, ValueError):  # between the two runs
        return False


def test_answer_that_comes_at_the_last_moment_is_passed_on_by_the_next_run(rig):
    call = Call(rig.start().phone().register())
    call.respond(180)
    call.request(call.phone, "UPDATE")  # whose response the node waits a second for

    def has_passed():
        return select.select([call.phone.raw], [], [], 0)[0]

    with upgrading(rig, **workers(2)) as outcome:
        call.send(200, call.answer)
        eventually(lambda: outcome.done() or has_left_one(rig) or has_passed())
        if outcome.done():  # we were too slow, so the callee repeats it
            call.send(200, call.answer)
    call.take(200)


class Dialled(ProtectedTalker):
    """The phone's server port, inside ESP."""

    def __init__(self, rig, phone):
        super().__init__(rig, phone)
        self.port, self.remote_port = phone.set.us, phone.set.pc

    def transmit(self, segment):
        self.phone.send_esp(self.set.to_pc.seal_packet(segment))

    def next_segment(self):
        while struct.unpack_from("!I", packet := self.phone.raw.recv(70000), 20) != (
                self.set.to_us.spi,):
            continue
        return self.set.to_us.open_packet(packet[20:])[TCP]

    def accept(self):
        self.ack = (self.receive(lambda segment: segment.flags == "S").seq + 1) % 2 ** 32
        self.send("SA", options=OPTIONS)
        self.seq += 1

    def expect(self, status):
        assert (message := Message.parse(self.read())).status == status
        return message


@pytest.mark.parametrize("is_late", [False, True])
def test_invite_by_tcp_in_esp_is_answered_on_a_new_connection(rig, is_late):
    phone, other = rig.start(**PATIENT).phone().register(), rig.phone().register()
    core, talker, dialled = rig.core, ProtectedTalker(rig, phone), Dialled(rig, phone)
    sent = bytes(over("TCP", phone.calling(f"sip:far@{DOMAIN}")))
    talker.connect()
    if is_late:
        other.send(other.request("MESSAGE"))
        awaited = core.expect("MESSAGE")
        with upgrading(rig, **workers(3)) as outcome:
            rig.node.ctl("calls")  # which takes each worker a turn
            talker.write(sent)
            eventually(lambda: has_left_one(rig))
            core.send(awaited.response(200))
        assert outcome.result()["ringing_calls"] == 0
        invite = core.expect("INVITE")
    else:
        talker.write(sent)
        invite = core.expect("INVITE")
        core.answer(invite, 100)
        upgrade(rig, 1, **workers(3))
        core.answer(invite, 180)
    dialled.accept()
    dialled.expect(100 if is_late else 180)
    core.answer(invite, 200)
    assert "dp=" in dialled.expect(200).values("Record-Route")[-1]


def test_core_s_late_invite_by_tcp_finds_its_phone_among_more_workers(rig):
    core = rig.start_fixed(**PATIENT).core
    phones = [rig.fixed_phone().register() for _ in range(4)]
    core.listen()
    phones[0].send(phones[0].request("MESSAGE"))
    awaited = core.expect("MESSAGE")
    core.way = core.dial()
    with upgrading(rig, **workers(3)):
        rig.node.ctl("calls")
        for phone in phones:
            core.send(core.request(phone))
        eventually(lambda: has_left_one(rig) == len(phones))
        core.send(awaited.response(200))
    phones[0].expect(200)
    for phone in phones:
        phone.expect("INVITE")
    eventually(lambda: rig.counter("connections_opened"))


def test_call_of_a_phone_that_only_its_connection_reaches_is_ended_on_both_sides(rig):
    call = Call(rig.start_fixed().fixed_phone("TCP").register())
    call.respond(180)
    with upgrading(rig) as outcome:
        call.is_refused(503, "node_stopping")
    assert outcome.result()["ringing_calls"] == 0


def test_with_no_store_a_ringing_call_is_ended_on_both_sides(rig):
    call = Call(rig.start(store={"backend": "none"}).phone().register())
    call.respond(180)
    with upgrading(rig) as outcome:
        call.is_refused(503, "node_stopping")
    assert outcome.result()["ringing_calls"] == 0


@pytest.mark.parametrize("before, after", [(1, 3), (3, 2)])
def test_border_calls_stay_hidden_and_counted_and_have_one_record(border, before, after):
    core, peer, _ = border.start({}, top=PATIENT | workers(before), limits={"calls": 4}, **HIDING)
    rig, peers = border.rig, border.rig.config["ibcf"]["peers"]
    calls = [Crossing(*parties).respond(180) for parties in [(core, peer), (peer, core)] * 2]
    upgrade(rig, 4, ibcf={"peers": peers[::-1]}, **workers(after))  # which renumbers them
    peer.send(excess := peer.request(f"sip:callee@{DOMAIN}"))
    assert (refusal := peer.expect(503)).cause == "peer_calls_exceeded"
    peer.send(excess.hop_request("ACK", refusal["To"]))

    for call in calls:
        rang = call.answer
        assert bytes(call.respond(180).answer) == bytes(rang)
        assert echoed(call.answer) == echoed(rang)
        call.exchange(call.caller, "PRACK")
        call.exchange(call.callee, "UPDATE")
    for call in calls[:2]:
        call.connect()
        seen = bytes(call.ack if call.callee is peer else call.answer).decode()
        assert not SECRETS.search(seen)
        call.exchange(call.callee, "BYE")
    for call in calls[2:]:
        call.caller.send(call.sent.hop_request("CANCEL"))
        call.caller.expect(200)
        call.callee.send(call.callee.expect("CANCEL").response(200))
        call.respond(487)
    records = [one for one in border.records(5) if one["status"] != 503]
    assert sorted((one["status"], one["direction"], one["ended_by"]) for one in records) == [
        (200, "in", "callee"), (200, "out", "callee"), (487, "in", None), (487, "out", None)]
    for one in records:
        assert "peer2" in (one["from_peer"], one["to_peer"]) and one["calling"] and one["called"]
        assert not one["resumed"] and one["started"] < min(
            other["started"] for other in border.records(5) if other["status"] == 503)
    rig.reaches(border_calls=0)
    assert [one["calls"] for one in rig.node.ask("peers")["peers"]] == [0, 0]


def test_border_call_still_moves_to_its_next_hop_and_then_to_its_backup(border):
    core, peer, backup = border.start(
        {}, backups=["peer3"], sources=["198.18.3.2", "198.18.3.9"],
        next_hops=["sip:198.18.3.2", "sip:198.18.3.9"])
    second, call = border.network(9), Crossing(core, peer)
    call.respond(180)
    upgrade(border.rig, 1)
    for failing, taker in (peer, second), (second, backup):
        failing.answer(call.invite, 503)
        failing.expect("ACK")
        call.callee, call.invite = taker, taker.expect("INVITE")
    call.connect().exchange(core, "BYE")
    assert border.records(1)[0]["to_peer"] == "peer3"


def test_call_of_a_peer_that_the_next_run_lacks_is_reported_lost(border):
    core, peer, other = border.start({})
    kept = Crossing(core, peer).respond(180)
    Crossing(core, other).respond(180)
    upgrade(border.rig, 1, lost=1, ibcf={"peers": border.rig.config["ibcf"]["peers"][:1]})
    kept.connect()
    border.rig.reaches(border_calls=1, border_dialogs=1)


def test_standby_is_upgraded_and_an_active_node_ends_what_it_cannot_hand_on(rig):
    Redis(rig)
    pair = Pair(rig)
    phone = pair.start()
    standby = pair.stand_by()
    assert standby.report("upgrade")["ringing_calls"] == 0
    assert standby.ask("status")["state"] == "standby"
    assert standby.stop() == 0
    call = Call(phone)
    call.respond(180)
    with upgrading(rig) as outcome:
        call.is_refused(503, "node_stopping")
    assert outcome.result()["ringing_calls"] == 0
    phone.is_reached()


def test_lab_s_calls_and_registrations_all_complete_across_it():
    with Stand(veth=True, pinned=False) as stand:
        stand.config["node"]["stop_timeout"] = "20s"
        node = stand.start_node()
        load = stand.start_load(phones=1000, registered=600, rate=100, ringing=1500, hold=100,
                                scenario="call=40,call-in=40,register=20", warmup=0, seconds=1,
                                rounds=3, t1=500, core_t1=500, progress=True)
        load.await_line("round 1:")
        outcome = node.report("upgrade")
        result = load.result()
    assert not outcome["ringing_calls_lost"]
    assert not result["faults"], result["first_fault"]
    for name in "call", "call-in", "register":
        tally = result["scenarios"][name]
        assert tally["completed"] == tally["offered"] > 0, tally


def test_sigterm_calls_it_off_and_ends_the_ringing_calls(border):
    core, peer = border.start(top=PATIENT)
    Crossing(core, peer).respond(180)
    core.send(core.request(f"sip:callee@{PEER_DOMAIN}", "MESSAGE"))
    peer.expect("MESSAGE")
    with upgrading(border.rig) as outcome:
        assert "stopping already" in border.rig.refusal("upgrade")
        border.rig.node.process.terminate()
    assert "told to stop instead" in outcome.exception().stderr
    assert core.expect(503).cause == "node_stopping"
    peer.expect("CANCEL")
    assert border.rig.node.process.wait(PATIENCE) == 0


def test_late_invite_is_refused_if_the_upgrade_is_called_off(rig):
    core = rig.start_fixed(**PATIENT).core
    phone = rig.fixed_phone().register()
    phone.send(phone.request("MESSAGE"))
    core.expect("MESSAGE")
    core.way = core.dial()
    with upgrading(rig):
        rig.node.ctl("calls")
        core.send(core.request(phone))
        core.expect(100)
        rig.node.process.terminate()
        assert core.expect(503).cause == "node_stopping"
    assert rig.node.process.wait(PATIENCE) == 0


def test_one_phone_cannot_take_the_room_for_late_invites(rig):
    phone, other = rig.start(**PATIENT).phone().register(), rig.phone().register()
    talker = ProtectedTalker(rig, phone)
    talker.connect()
    other.send(other.request("MESSAGE"))
    awaited = rig.core.expect("MESSAGE")
    statuses = []
    with upgrading(rig):
        rig.node.ctl("calls")
        while 503 not in statuses and len(statuses) < 20:
            data = bytes(over("TCP", phone.calling(f"sip:far@{DOMAIN}", body=bytes(60_000))))
            for at in range(0, len(data), 20_000):
                talker.write(data[at:at + 20_000])
            statuses.append(Message.parse(talker.read()).status)
        rig.core.send(awaited.response(200))
    assert statuses == [100] * 17 + [503]


@pytest.mark.skipif(not may_use_xdp(), reason="another user takes the host's own root")
def test_file_that_only_root_can_read_leaves_another_users_node_alone(rig):
    phone = rig.start().phone().register()
    shutil.chown(rig.node.state / "admin.sock", "nobody")
    rig.node.config.chmod(0o600)
    assert "Permission denied" in rig.refusal("upgrade")
    phone.is_reached()


def test_mistake_in_the_file_leaves_the_node_alone_and_a_failed_start_is_reported(rig):
    phone, good = rig.start().phone().register(), rig.config
    configure(rig, sip={"ringing_timeout": "soon"})
    assert "ringing_timeout" in rig.refusal("upgrade")
    phone.is_reached()
    assert "stopping" not in rig.node.log.read_text()

    rig.config = good
    configure(rig, interfaces={"core": {"device": "af_packet:absent0"}})
    refusal = rig.refusal("upgrade")
    assert "did not start" in refusal and "absent0" in refusal
    assert rig.node.process.wait(PATIENCE) == 1
    rig.config = good
    rig.revive()
    phone.is_reached()


def test_process_runs_the_file_that_has_replaced_its_own_and_keeps_nothing_else(
        rig, tmp_path, monkeypatch):
    installed = shutil.copy(IMSEDGE, tmp_path / "imsedge")
    monkeypatch.setattr("harness.node.IMSEDGE", installed)
    phone = rig.start(**workers(2)).phone().register()
    process = f"/proc/{rig.node.process.pid}"

    def holdings():
        threads = [int(one) for one in os.listdir(f"{process}/task")]
        return (len(os.listdir(f"{process}/fd")),
                set().union(*(os.sched_getaffinity(one) for one in threads)))

    before = holdings()
    os.rename(shutil.copy(IMSEDGE, tmp_path / "new"), installed)
    upgrade(rig, 0)
    assert os.path.samefile(f"{process}/exe", installed)
    eventually(lambda: holdings()[0] <= before[0] and holdings()[1] == before[1], holdings)
    phone.is_reached()


@pytest.mark.parametrize("content", [b"", b"imsedge handover, format 2\n\0",
                                     b"imsedge handover, format 1\n\1\0\x7fshort"])
def test_handover_that_cannot_be_read_does_not_keep_the_node_from_serving(rig, content):
    rig.start().check_exit()
    asker, its_end = socket.socketpair()
    with asker, its_end, open(os.memfd_create("handover"), "wb", 0) as file, rig.edge.entered():
        file.write(content)
        passed = its_end.fileno(), file.fileno()
        with subprocess.Popen([IMSEDGE, "run", "--config", rig.node.config], pass_fds=passed,
                              env=os.environ | {"IMSEDGE_UPGRADE": "%d,%d" % passed},
                              stderr=subprocess.PIPE, text=True) as node:
            try:
                asker.settimeout(60)
                assert "it serves, but ringing calls" in json.loads(asker.recv(999))["error"]
            finally:
                node.terminate()
            assert "ringing calls may be lost" in node.stderr.read()
    assert node.returncode == 0
