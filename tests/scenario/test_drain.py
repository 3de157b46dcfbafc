"""Draining the border or a peer, and what a stop does to the work that has begun."""

import signal

import pytest

from agents import DOMAIN, PATIENCE, transact
from border import PEER_DOMAIN, Crossing
from rig import eventually
from sessions import Call
from sip import request
from streams import Authority

PATIENT = {"node": {"stop_timeout": "20s"}}


def ping(party):
    party.send(request("OPTIONS", f"sip:{party.pcscf}", party.name, {
        "From": f"<sip:{party.name}>;tag=1", "To": f"<sip:{party.pcscf}>"}))
    return party.receive()


def is_refused(caller, callee, cause, method="INVITE", headers=None):
    caller.send(sent := caller.request(f"sip:callee@{callee.domain}", method, headers))
    refusal = caller.expect(503)
    assert refusal.cause == cause and not refusal.lines("Retry-After")
    if method == "INVITE":
        caller.send(sent.hop_request("ACK", refusal["To"]))


def test_drained_border_refuses_what_is_new_and_keeps_the_rest(border):
    core, peer = border.start(trusted=True, ibcf={"emergency": {"peers": ["peer2"]}})
    answered, ringing = Crossing(core, peer).connect(), Crossing(peer, core).respond(180)
    border.rig.node.ctl("drain")
    for caller, callee in (core, peer), (peer, core):
        assert ping(caller).status == 503
        for method in "INVITE", "MESSAGE", "REGISTER":
            is_refused(caller, callee, "border_draining", method)
    transact(peer, core, peer.request(f"sip:{DOMAIN}", "REGISTER", {"Expires": "0"}))
    Crossing(core, peer, uri="urn:service:sos").connect()
    ringing.connect()
    answered.exchange(peer, "BYE")

    border.rig.node.ctl("resume")
    assert ping(peer).status == ping(core).status == 200
    Crossing(peer, core).connect()


def test_drained_peer_gives_way_to_its_backup_until_it_is_resumed(border):
    core, peer, backup = border.start({}, backups=["peer3"])
    rig, answered = border.rig, Crossing(core, peer).connect()
    assert rig.node.report("drain", "peer2") == {"peer": "peer2", "draining": True}
    rig.reload()
    assert [one["draining"] for one in rig.node.ask("peers")["peers"]] == [True, False]
    rig.reaches(draining=False)
    assert [ping(party).status for party in (core, peer, backup)] == [200, 503, 200]
    is_refused(peer, core, "peer_draining")
    Crossing(core, backup, uri=f"sip:callee@{PEER_DOMAIN}").connect()
    answered.exchange(peer, "BYE")

    rig.node.ctl("drain", "peer3")
    is_refused(core, peer, "peer_draining")
    assert "no peer has that name" in rig.refusal("drain", "peer9")
    rig.node.ctl("resume", "peer2")
    Crossing(core, peer).connect()


@pytest.mark.parametrize("listed, backups, taker", [
    (["peer2", "peer3"], [], 0), (["peer2"], ["peer3"], 0),
    (["peer2"], ["peer3", "peer4"], 1), (["peer3", "peer2"], ["peer4"], 1)])
def test_emergency_call_takes_a_drained_peer_last_but_before_one_that_is_down(
        border, listed, backups, taker):
    core, dead, *others = border.start(
        {}, {}, **{"backups": backups} if backups else {}, ibcf={"emergency": {"peers": listed}},
        top={"sip": {"health_checks": {"interval": "50ms", "failures": 2},
                     "failover_timeout": "300ms"}})
    rig = border.rig

    def states():
        return {hop["address"]: hop["state"] for hop in rig.node.ask("hops")["hops"]}

    eventually(lambda: states().get(dead.address) == "up", states)
    rig.firewall(f"ip daddr {dead.address} drop")
    eventually(lambda: states()[dead.address] == "down", states)
    rig.node.ctl("drain", "peer3")
    Crossing(core, others[taker], uri="urn:service:sos").connect()


def test_emergency_call_that_a_peer_fails_moves_on_to_its_drained_backup(border):
    core, peer, backup = border.start({}, backups=["peer3"],
                                      ibcf={"emergency": {"peers": ["peer2"]}})
    border.rig.node.ctl("drain", "peer3")
    core.send(core.request("urn:service:sos"))
    peer.answer(peer.expect("INVITE"), 503)
    backup.expect("INVITE")


def test_drain_of_a_peer_ends_with_that_peer(border):
    core, _, peer = border.start({})
    peers = border.rig.config["ibcf"]["peers"]
    border.rig.node.ctl("drain", "peer3")
    border.rig.reload(ibcf={"peers": peers[:1]})
    border.rig.reload(ibcf={"peers": peers})
    Crossing(core, peer).connect()


def begin_stop(rig, sender, message):
    """Returns once the workers leave this new request alone."""
    rig.node.process.terminate()
    rig.logged("stopping on SIGTERM")
    rig.node.ctl("calls")  # which takes each worker a turn
    sender.send(message)
    eventually(lambda: rig.node.causes().get("left_for_next_run"))
    assert "stopping" in rig.node.ask("status")["reasons"]


def has_stopped(rig):
    assert rig.node.process.wait(PATIENCE) == 0


def test_stop_lets_a_border_call_finish_and_leaves_a_new_one_to_the_next_run(border):
    core, peer = border.start(top=PATIENT)
    ringing = Crossing(core, peer).respond(180)
    begin_stop(border.rig, core, late := core.request(f"sip:callee@{PEER_DOMAIN}"))
    ringing.exchange(core, "UPDATE")
    ringing.connect()
    has_stopped(border.rig)
    border.rig.revive(node={"stop_timeout": "0s"})
    ringing.exchange(peer, "BYE")
    core.send(late)
    peer.expect("INVITE")


def test_stop_serves_new_emergency_calls_and_waits_for_them(border):
    core, peer = border.start(top=PATIENT, ibcf={"emergency": {"peers": ["peer2"]}})
    earlier = Crossing(core, peer).connect()
    core.send(earlier.within(core, "UPDATE"))
    update = peer.expect("UPDATE")
    ringing = Crossing(core, peer).respond(180)
    peer.send(update.response(200))  # which frees a place in the table before the one that rings
    core.expect(200)
    begin_stop(border.rig, core, core.request(f"sip:callee@{PEER_DOMAIN}"))
    for _ in range(3):
        emergency = Crossing(core, peer, uri="urn:service:sos").respond(180)
        ringing.connect()
        border.rig.node.ctl("calls")
        ringing = emergency
    ringing.connect()
    has_stopped(border.rig)


def test_stop_lets_calls_and_a_registration_finish_at_the_pcscf(rig):
    rig.start(dataplane={"workers": 2}, **PATIENT)
    calls = [Call(rig.phone().register(), is_caller) for is_caller in (True, False)]
    newcomer = rig.phone()
    newcomer.set = newcomer.get_challenged()
    begin_stop(rig, calls[0].phone, calls[0].phone.request("MESSAGE"))
    newcomer.complete(newcomer.set)
    for call in calls:
        call.connect()
    has_stopped(rig)
    rig.revive()
    newcomer.is_reached()
    for call in calls:
        call.hang_up()


@pytest.mark.parametrize("is_caller", [True, False])
def test_phone_s_call_that_rings_for_too_long_is_ended_on_both_sides(rig, is_caller):
    call = Call(rig.start(node={"stop_timeout": "100ms"}).phone().register(), is_caller)
    call.respond(180)
    rig.node.process.terminate()
    assert call.caller.expect(503).cause == "node_stopping"
    assert call.callee.expect("CANCEL")["Reason"].startswith("SIP;cause=503")
    has_stopped(rig)


def test_second_signal_ends_a_ringing_border_call_which_has_its_record(border):
    core, peer = border.start(top=PATIENT)
    Crossing(core, peer).respond(180)
    begin_stop(border.rig, core, core.request(f"sip:callee@{PEER_DOMAIN}"))
    border.rig.node.process.send_signal(signal.SIGINT)
    core.expect(503)
    peer.expect("CANCEL")
    has_stopped(border.rig)
    (record,) = border.records(1)
    assert (record["status"], record["cause"]) == (503, "node_stopping")


def test_stopping_node_serves_all_but_calls_by_a_connection(rig):
    rig.start_fixed({"authentication": ["ims-aka", "digest"]}, **PATIENT)
    ringing, connected = Call(rig.phone().register()), rig.fixed_phone("TCP").register()
    begin_stop(rig, ringing.phone, ringing.phone.request("MESSAGE"))
    connected.exchange()
    newcomer = rig.fixed_phone("TCP").register()
    assert connected.refused(connected.request("INVITE"), 503, "node_stopping")["Retry-After"]
    ringing.connect()
    has_stopped(rig)
    rig.revive()
    rig.reaches(registrations=3)
    newcomer.connect("TCP")
    newcomer.complete()
    newcomer.is_reached()


@pytest.mark.parametrize("workers", [1, 3])
def test_stop_closes_each_connection_so_that_its_far_end_knows(rig, tmp_path, workers):
    ca = Authority(tmp_path)
    rig.start_fixed({"authentication": ["digest", "digest-tls"], "tls": ca.edge_section()},
                    dataplane={"workers": workers})
    ways = [rig.fixed_phone(transport, context=ca.client()).register().way
            for transport in ("TCP", "TLS", "TCP")]
    ways += [rig.core.dial() for _ in range(150)]  # more than a burst
    eventually(lambda: rig.counter("connections_accepted") == len(ways))
    rig.check_exit()
    for way in ways:
        way.await_close()
