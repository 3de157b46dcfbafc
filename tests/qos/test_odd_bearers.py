"""Bearers are asked for by SDP as real gateways and phones write it."""

from odd_sdp import odd_descriptions
from policy_rig import filters
from sessions import FAR, Call


def test_each_gets_a_bearer_for_its_audio(qos):
    server, phone = qos.start("rx")
    for offer, answer in zip(odd_descriptions(phone.address), odd_descriptions(FAR)):
        Call(phone, offer=offer).connect(answer)
        (component,) = server.expect("create").components.values()
        assert component.flows[1] == filters(phone.address, 4000, 4000), offer
    assert "qos_sdp_unusable" not in qos.rig.node.causes()
