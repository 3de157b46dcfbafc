"""Sessions with policy servers across a restart of the node."""

import pytest

from rig import eventually
from sessions import Call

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
