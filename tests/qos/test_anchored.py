"""The bearer of an anchored call lies between the phone and the gateway."""

import pytest

from gateways import ACCESS_AND_CORE, place_of
from policy_rig import filters
from sessions import Call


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
