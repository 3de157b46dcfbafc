"""Sessions with policy servers across a restart of the node."""

import pytest

from policy_rig import filters
from policy_server import REFUSE
from rig import eventually
from sessions import FAR, Call, audio, sdp, video

STORED = {"store": {"backend": "lmdb"}}


def restart(qos, is_orderly):
    qos.rig.reaches(store_unsaved=0)
    (qos.rig.restart if is_orderly else qos.rig.crash)()
    qos.await_states("up")


@pytest.mark.matrix
@pytest.mark.parametrize("is_orderly", [False, True])
def test_signalling_session_goes_on_unasked_and_ends_with_its_phone(qos, protocol, is_orderly):
    server, phone = qos.start(protocol, STORED, signalling="required")
    first = server.expect("create")
    restart(qos, is_orderly)
    phone.is_reached()
    assert server.is_idle() and qos.report()[0]["sessions"] == 1
    phone.set = phone.reauthenticate()
    assert server.expect("update").session == first.session
    phone.deregister()
    assert server.expect("end").session == first.session
    qos.is_clean()


def test_answered_call_keeps_its_bearer_until_its_bye(qos, protocol):
    server, phone = qos.start(protocol, STORED)
    calls = [Call(phone, is_caller).connect() for is_caller in (True, False, True)]
    sessions = [server.expect("create").session for _ in calls]
    ringing = Call(phone)
    ringing.respond(183, ringing.answer)
    early = server.expect("create").session
    restart(qos, False)
    assert server.expect("end").session == early
    eventually(lambda: set(server.sessions) == set(sessions))
    restart(qos, True)

    for call, party, session in zip(calls, (phone, phone.core), sessions):
        call.exchange(party, "BYE")
        assert server.expect("end").session == session
    qos.rig.reaches(qos_sessions=1, store_unsaved=0)
    qos.rig.crash(sip={"dialog_timeout": "1s"}, pcscf={"ipsec": {"server_port": 5070}})
    assert server.expect("end").session == sessions[2]
    qos.is_clean()


def call_across_a_crash(qos, protocol, has_video=False, **changes):
    server, phone = qos.start(protocol, STORED, **changes)
    extra = [video(5000)] * has_video
    call = Call(phone, offer=sdp(phone.address, audio(4000), *extra))
    call.connect(sdp(FAR, audio(6000), *extra))
    while not server.is_idle():
        session = server.requests.get().session
    restart(qos, False)
    return server, call, session


def renegotiate(call, party, method, near, far):
    near, far = sdp(call.phone.address, *near), sdp(FAR, *far)
    offer, answer = (near, far) if party is call.phone else (far, near)
    if method == "ACK":
        call.exchange(party, "INVITE", b"", answer)
        call.request(party, "ACK", offer)
    else:
        call.exchange(party, method, offer, answer)
    if method == "INVITE":
        call.request(party, "ACK")


@pytest.mark.matrix
@pytest.mark.parametrize("method", ["INVITE", "UPDATE", "ACK"])
@pytest.mark.parametrize("is_phone", [True, False])
def test_bearer_follows_its_sdp_after_a_restart(qos, protocol, method, is_phone):
    server, call, session = call_across_a_crash(qos, protocol, has_video=True)
    party = call.phone if is_phone else call.core
    renegotiate(call, party, method, [audio(4002), video(0)], [audio(6002), video(0)])
    update = server.expect("update")
    assert (update.session, update.statuses) == (session, {1: "ENABLED", 2: "REMOVED"})
    assert update.components[1].flows[1] == filters(call.phone.address, 4002, 6002)

    renegotiate(call, call.other(party), "UPDATE", [audio(4002), video(5002)],
                [audio(6002), video(5004)])
    assert server.expect("update").statuses == {1: "ENABLED", 2: "ENABLED"}
    call.exchange(party, "BYE")
    assert server.expect("end").session == session
    qos.is_clean()


def test_call_of_an_earlier_run_outlives_the_video_that_is_refused(qos):
    server, call, session = call_across_a_crash(qos, "n5", authorize_offers=True)
    server.will(REFUSE)
    renegotiate(call, call.phone, "INVITE", [audio(4000), video(5000)], [audio(6000), video(5002)])
    assert server.expect("update").statuses == {1: "ENABLED", 2: "ENABLED"}
    assert server.expect("update").statuses == {1: "ENABLED"}
    call.hang_up()
    qos.is_clean()


@pytest.mark.parametrize("end", ["abort", "deregistration"])
def test_adopted_call_ends_with_its_bearer_and_leaves_nothing(qos, end):
    server, call, session = call_across_a_crash(qos, "n5")
    renegotiate(call, call.phone, "UPDATE", [audio(4002)], [audio(6002)])
    server.expect("update")
    if end == "abort":
        assert server.abort(session)
        call.is_released()
    else:
        qos.rig.reload(sip={"timers": {"t1": "10ms"}})
        qos.rig.node.ctl("deregister", call.phone.address)
    assert server.expect("end").session == session
    qos.is_clean()
