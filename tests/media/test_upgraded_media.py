"""The anchored media of calls that ring across `ctl upgrade`."""

import pytest

from gateways import Voice, converse, place_of
from sessions import RELIABLE, SDP_TYPE, audio, sdp
from talk import Talk
from test_border_media import HIDING
from test_border_media import Talk as BorderTalk
from upgrading import upgrade


@pytest.mark.parametrize("is_caller", [True, False])
def test_early_media_keeps_its_ports_and_a_later_answer_gets_its_own(rig, gateways, is_caller):
    gateways.start_pcscf()
    early, late = (Talk(rig, rig.phone().register(), is_caller, port=port) for port in (4000, 4010))
    progress = early.respond(183, early.answer, RELIABLE)
    late.respond(180)
    upgrade(rig, 2, dataplane={"workers": 3})
    early.flows(progress)
    assert early.connect().ok.body == progress.body
    assert [one.body for one in early.renegotiate(early.callee, "UPDATE")] == [
        progress.body, early.invite.body]
    late.connect()
    for call in early, late:
        call.flows()
        call.hang_up()
    gateways.are_clean()


def test_fork_that_was_not_the_last_to_answer_early_gets_the_media(rig, gateways):
    gateways.start_pcscf()
    call = Talk(rig, rig.phone().register())
    progress = call.respond(183, call.answer, RELIABLE)
    rival = Voice(rig, rig.core.address, 6100)
    call.respond(183, sdp(rival.address, audio(rival.port)), RELIABLE, tag="rival")
    upgrade(rig, 1)
    call.connect(b"")
    converse(call.voices[call.phone], progress, call.voices[rig.core], call.invite)
    call.hang_up()
    gateways.are_clean()


@pytest.mark.parametrize("is_outward", [True, False])
def test_border_call_is_anchored_and_one_that_fails_frees_its_ports(rig, border, gateways,
                                                                    is_outward):
    gateway, ours, theirs = gateways.start_border(border, peer=HIDING)
    parties = (ours, theirs)[::1 if is_outward else -1]
    answered, failing = (BorderTalk(rig, *parties, port=port) for port in (4000, 4010))
    answered.respond(180)
    failing.respond(183, SDP_TYPE, body=failing.sdp_of(failing.callee))
    upgrade(rig, 2, dataplane={"workers": 2})
    failing.respond(486)
    answered.connect().flows()
    assert place_of(answered.answer)[0] == gateway.address("core" if is_outward else "border")
    answered.exchange(ours, "BYE")
    assert [one["media"]["caller"]["packets"] > 0 for one in border.records(2)
            if one["answered"]] == [True]
    gateways.are_clean()
