"""The bearer of an anchored call lies between the phone and the gateway."""

import pytest

from gateways import ACCESS_AND_CORE, place_of
from policy_rig import filters
from sessions import Call, audio, sdp


@pytest.mark.parametrize("is_caller, is_late", [(True, False), (False, False), (True, True),
                                                (False, True)])
@pytest.mark.matrix
def test_flows_name_the_gateway(qos, gateways, is_caller, is_late):
    server, phone = qos.start("n5" if is_late else "rx", {"media": gateways.settings()},
                              {"media": {"anchor": "always"} | ACCESS_AND_CORE})
    gateway = gateways.start()
    call = Call(phone, is_caller, b"" if is_late else None)
    ok = call.respond(200, call.answer)
    ack = call.request(call.caller, "ACK", call.offer if is_late else b"")[1]
    address, port = place_of(ok if is_caller else ack if is_late else call.invite)
    assert address == gateway.address("access")
    assert server.expect("create").components[1].flows == {
        1: filters(phone.address, 4000, port, address),
        2: filters(phone.address, 4001, port + 1, address)}
    call.hang_up()
    qos.is_clean()
    gateways.are_clean()


@pytest.mark.parametrize("is_phone", [True, False])
def test_bearer_of_an_anchored_call_follows_its_sdp_after_a_crash(qos, gateways, is_phone):
    server, phone = qos.start("n5", {"media": gateways.settings(), "store": {"backend": "lmdb"}},
                              {"media": {"anchor": "always"} | ACCESS_AND_CORE})
    gateways.start()
    call = Call(phone).connect()
    session = server.expect("create").session
    qos.rig.reaches(store_unsaved=0)
    qos.rig.crash()
    near = sdp(phone.address, audio(4002))
    if is_phone:
        address, port = place_of(call.exchange(phone, "UPDATE", near, call.far)[1])
    else:
        address, port = place_of(call.exchange(phone.core, "UPDATE", call.far, near)[0])
    update = server.expect("update")
    assert update.session == session
    assert update.components[1].flows[1] == filters(phone.address, 4002, port, address)
    call.hang_up()
    qos.is_clean()
    gateways.are_clean()
