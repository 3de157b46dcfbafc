"""The only gateway fails in every way: what callers see, and what the node says of its health."""

import signal

import pytest

from health import Health
from rig import UNPROBED
from sessions import audio, sdp, typed
from talk import Talk


@pytest.mark.parametrize("way, cause", [("gone", "gateway_unavailable"),
                                        ("hung", "gateway_timeout")])
def test_gateway_is_up_as_soon_as_it_answers(rig, gateways, way, cause):
    """The next regular ping is an hour away."""
    health = Health(rig)
    gateway = gateways.start_pcscf({"timeout": "1s", "health_interval": "1h"},
                                   top={"sip": UNPROBED})
    phone = rig.phone().register()
    if way == "gone":
        gateway.kill()
    else:
        gateway.process.send_signal(signal.SIGSTOP)
    offer = sdp(phone.address, audio(4000))
    phone.send(phone.request("INVITE", typed(offer), offer))
    phone.expect(100)
    assert phone.expect(503).cause == cause
    health.shows("gateway_down", saying=gateway.name)

    if way == "gone":
        gateway.start()
    else:
        gateway.process.send_signal(signal.SIGCONT)
    health.shows()
    Talk(rig, phone).connect().hang_up()
    gateways.are_clean()
