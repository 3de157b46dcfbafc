"""The bearers of calls that ring across `ctl upgrade`."""

import pytest

from gateways import ACCESS_AND_CORE, place_of
from policy_rig import filters
from sessions import FAR, RELIABLE, Call, audio, sdp
from upgrading import STORED, upgrade


@pytest.mark.parametrize("is_caller", [True, False])
def test_early_bearer_goes_on_unasked_and_follows_its_call(qos, protocol, is_caller):
    server, phone = qos.start(protocol, STORED)
    call = Call(phone, is_caller)
    call.respond(183, call.answer, RELIABLE)
    session = server.expect("create").session
    upgrade(qos.rig, 1, dataplane={"workers": 2})
    qos.await_states("up")
    call.exchange(call.caller, "PRACK")
    assert server.is_idle() and set(server.sessions) == {session}

    call.exchange(phone, "UPDATE", sdp(phone.address, audio(4002)), call.far)
    update = server.expect("update")
    assert update.session == session
    assert update.components[1].flows[1] == filters(phone.address, 4002, 6000, FAR)
    call.connect(b"")
    qos.rig.reaches(store_unsaved=0)
    qos.rig.restart()  # it is an answered call's like any other
    qos.await_states("up")
    assert set(server.sessions) == {session}
    call.hang_up()
    qos.is_clean()


def test_bearer_is_made_or_ended_by_what_comes_afterwards(qos, protocol):
    server, phone = qos.start(protocol, STORED)
    failing, late = Call(phone), Call(phone, False)
    failing.respond(183, failing.answer)
    late.respond(180)
    session = server.expect("create").session
    upgrade(qos.rig, 2)
    qos.await_states("up")
    failing.send(486)
    phone.core.expect("ACK")
    phone.send(failing.sent.hop_request("ACK", phone.expect(486)["To"]))
    assert server.expect("end").session == session
    late.connect()
    assert server.expect("create").components[1].flows[1] == filters(phone.address, 4000, 6000, FAR)
    late.hang_up()
    qos.is_clean()


@pytest.mark.parametrize("is_caller", [True, False])
def test_bearer_of_an_anchored_call_names_the_gateway(qos, gateways, is_caller):
    server, phone = qos.start("rx", {"media": gateways.settings()} | STORED,
                              {"media": {"anchor": "always"} | ACCESS_AND_CORE})
    gateways.start()
    call = Call(phone, is_caller)
    call.respond(180)
    upgrade(qos.rig, 1, dataplane={"workers": 3})
    qos.await_states("up")
    ok = call.respond(200, call.answer)
    call.request(call.caller, "ACK")
    address, port = place_of(ok if is_caller else call.invite)
    assert server.expect("create").components[1].flows[1] == filters(
        phone.address, 4000, port, address)
    call.hang_up()
    qos.is_clean()
    gateways.are_clean()
