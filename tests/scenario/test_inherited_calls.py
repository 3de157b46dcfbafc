"""A border call from an earlier run is like any other, after a crash, a stop or a takeover."""

import pytest

from border import Crossing
from cdrs import is_recorded_once
from pair import BorderPair
from rig import eventually

NUMBER = "+4930555777"
TELLING = {"Contact": f"<sip:{NUMBER}@203.0.113.77>", "P-Asserted-Identity": f"<tel:{NUMBER}>"}
LIMITS = {"calls": 2}


class Restart:
    """The next run has more workers, and another number for the peer."""

    def __init__(self, border, end):
        self.border, self.end = border, end
        self.parties = border.start(limits=LIMITS)

    def hand_over(self, calls):
        rig = self.border.rig
        self.end()
        first = {"name": "first", "sources": ["198.18.3.9"], "next_hops": ["sip:198.18.3.9"]}
        rig.revive(dataplane={"workers": 3}, ibcf={"peers": [first, *rig.config["ibcf"]["peers"]]})

    def cdrs(self, count):
        return sorted(self.border.records(count), key=lambda one: one["call_id"])


class Takeover(BorderPair):
    def __init__(self, border):
        super().__init__(border, limits=LIMITS)

    def hand_over(self, calls):
        eventually(lambda: self.stored_calls() == calls)
        self.await_heartbeats()
        self.rig.kill()
        self.await_takeover()


@pytest.fixture(params=["crash", "stop", "takeover"])
def runs(border, request):
    if request.param == "takeover":
        return Takeover(border)
    return Restart(border, border.rig.kill if request.param == "crash" else border.rig.check_exit)


def test_it_is_counted_listed_and_released(rig, runs):
    core, peer = runs.parties
    released, ended = Crossing(core, peer).connect(), Crossing(peer, core).connect()
    released.exchange(peer, "UPDATE", {"Contact": f"<sip:moved@{peer.agent}>"})
    runs.hand_over(2)

    peer.refused(peer.request(f"sip:a@{core.domain}"), 503, "peer_calls_exceeded")
    listed = rig.node.report("calls", "peer2")["calls"]
    assert {(one["from_peer"], one["to_peer"]) for one in listed} == {
        (None, "peer2"), ("peer2", None)}
    rig.node.ctl("release", released.sent["Call-ID"])
    for party, user in (core, "user"), (peer, "moved"):
        bye, dialog = party.expect("BYE"), released.dialogs[party]
        assert bye.uri.startswith(f"sip:{user}@{party.agent}")
        assert (bye["From"], bye["To"]) == (dialog.remote, dialog.local)
        assert (bye["Call-ID"], bye.values("Route")) == (dialog.initial["Call-ID"], party.recorded)
        party.send(bye.response(200))
    ended.exchange(core, "BYE")
    assert not rig.node.report("calls")["calls"]
    assert not any(one["calls"] for one in rig.node.report("peers")["peers"])

    cdrs = runs.cdrs(5)
    assert is_recorded_once(cdrs[:2], ["operator"]) and is_recorded_once(cdrs[2:4], ["callee"])


def test_its_release_follows_the_parties_own_sequence_numbers(rig, runs):
    core, peer = runs.parties
    call = Crossing(core, peer).connect()
    latest = {call.other(party): call.exchange(party, "INFO")[1] for party in (core, peer)}
    runs.hand_over(1)
    rig.node.ctl("release", "peer2")
    for party in core, peer:
        assert int(party.expect("BYE")["CSeq"].split()[0]) > int(latest[party]["CSeq"].split()[0])


def test_it_keeps_its_callees_privacy_and_gains_none(runs):
    core, peer = runs.parties
    private = Crossing(peer, core).connect({"Privacy": "id"} | TELLING)
    public = Crossing(peer, core).connect(TELLING)
    before = public.exchange(core, "UPDATE", TELLING)[1]
    runs.hand_over(2)
    assert NUMBER not in repr(private.exchange(core, "UPDATE", TELLING)[1])
    assert NUMBER not in repr(private.exchange(core, "INFO", TELLING)[1])
    after = public.exchange(core, "UPDATE", TELLING)[1]
    assert NUMBER in repr(before) and after.lines("P-Asserted-Identity") == before.lines(
        "P-Asserted-Identity") and NUMBER in repr(after)


@pytest.mark.parametrize("reinviter", [None, "caller", "callee"])
def test_call_whose_peer_has_gone_is_completed_once_that_is_back(border, reinviter):
    core, peer, _ = border.start({})
    call = Crossing(core, peer).connect()
    peers = border.rig.config["ibcf"]["peers"]
    border.rig.crash(ibcf={"peers": peers[1:]})
    assert not border.rig.node.report("calls")["calls"]
    border.rig.reload(ibcf={"peers": peers})
    if reinviter:
        sender = getattr(call, reinviter)
        sent = call.within(sender, "INVITE", {"Contact": f"<{sender.contact}>"})
        sender.send(sent)
        sender.expect(100)
        call.other(sender).answer(call.other(sender).expect("INVITE"), 200, {"Record-Route": None})
        sender.expect(200)
        assert len(border.rig.node.report("calls")["calls"]) == 1
    call.exchange(peer, "BYE")
    assert is_recorded_once(border.records(2), ["callee"])
