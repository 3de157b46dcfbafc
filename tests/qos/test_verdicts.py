"""Refusals and lost bearers: TS 24.229 5.2.7.2, 5.2.8.1 and 5.2.10.4."""

import itertools
import subprocess

import pytest

from policy_rig import filters
from policy_server import HOLD, PHONE_UNKNOWN, REFUSE
from sessions import FAR, RELIABLE, SDP_TYPE, Call, audio, sdp, video
from sip import Dialog

pytestmark = pytest.mark.matrix
EMERGENCY = {"emergency": {"numbers": {"112": "urn:service:sos.fire"}, "allow_unregistered": True,
                           "next_hops": ["sip:198.18.2.2"]}}


@pytest.mark.parametrize("is_caller", [True, False])
def test_refusal_ends_a_call_that_is_being_set_up(qos, protocol, is_caller):
    server, phone = qos.start(protocol, retry_after="7s")
    for outcome, status, cause in [
            (REFUSE, 503, "qos_refused"), (PHONE_UNKNOWN, 503, "qos_phone_unknown"),
            (REFUSE | {"bandwidth": 24500}, 488, "qos_bandwidth_refused"),
            (REFUSE | {"bandwidth": 0}, 486, "qos_no_bandwidth")]:
        server.will(outcome)
        call = Call(phone, is_caller)
        call.send(183, call.answer, RELIABLE)
        refusal = call.is_refused(status, cause)
        server.expect("create")
        if status == 503:
            assert refusal["Retry-After"] == "7"
        else:
            assert refusal.lines("Warning")[1].startswith("370 ")
            assert (b"b=AS:24\r\n" in refusal.body) == (status == 488)
        qos.rig.counted(cause)
    qos.is_clean()
    assert server.is_idle()
    (report,) = qos.report()
    assert report["failures"] == 4 and report["latest_failure"] == {
        "rx": "experimental result 5063",
        "n5": "status 403: REQUESTED_SERVICE_NOT_AUTHORIZED"}[protocol]
    assert report["latest_failure"] in qos.rig.node.ctl("qos")
    qos.rig.logged(f"failed a request for {phone.address}: {report['latest_failure']}")


@pytest.mark.parametrize("is_caller", [True, False])
def test_answer_that_is_refused_gets_our_ack_and_bye(qos, protocol, is_caller):
    server, phone = qos.start(protocol)
    server.will(REFUSE)
    call = Call(phone, is_caller)
    call.send(200, call.answer)
    call.is_refused(503, "qos_refused", cancels=False)
    ack, bye = call.callee.expect("ACK"), call.callee.expect("BYE")
    assert ack["CSeq"] == call.invite["CSeq"].replace("INVITE", "ACK")
    assert ack["To"] == bye["To"] == call.response["To"]
    call.callee.send(bye.response(200))
    qos.rig.reaches(dialogs=0)

    server.will(REFUSE)
    call = Call(phone, is_caller, offer=b"")
    call.respond(200, call.answer)
    call.request(call.caller, "ACK", call.offer)
    call.is_released()
    qos.is_clean()


def test_call_outlives_an_update_that_is_refused_if_its_voice_can(qos, protocol):
    server, phone = qos.start(protocol)
    call, near = Call(phone).connect(), phone.address
    session = server.expect("create").session

    server.will(REFUSE)
    call.exchange(phone, "INVITE", sdp(near, audio(4000, "a=sendonly"), video(4002)),
                  sdp(FAR, audio(6000, "a=recvonly"), video(6002)))
    assert list(server.expect("update").components) == [1, 2]
    assert server.expect("update").statuses == {1: "ENABLED-UPLINK"}
    call.exchange(phone, "UPDATE", call.near, call.far)
    server.expect("update")

    server.will(REFUSE)
    call.exchange(phone, "UPDATE", sdp(near, audio(4000, bandwidth=99)), call.far)
    assert server.expect("update").components[1].downlink == 99000
    assert server.expect("update").components[1].downlink == 41000
    qos.rig.counted("qos_refused", 2)

    server.will(REFUSE)
    call.exchange(call.core, "UPDATE", sdp(FAR, audio(6600)), call.near)
    call.is_released()
    server.expect("update"), server.expect("update")
    assert server.expect("end").session == session


def test_update_that_offers_nothing_is_not_refused(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone)
    call.respond(183, call.answer, {"P-Early-Media": "sendrecv"})
    server.will(REFUSE)
    call.request(call.core, "UPDATE", headers={"P-Early-Media": "inactive"})
    qos.rig.counted("qos_refused")


def test_offers_are_authorized_before_they_go_on(qos, protocol):
    server, phone = qos.start(protocol, authorize_offers=True)
    near = phone.address
    server.will(REFUSE | {"bandwidth": 30000})
    invite = phone.request("INVITE", SDP_TYPE, sdp(near, audio(4000)))
    phone.send(invite)
    phone.expect(100)
    assert phone.expect(488).cause == "qos_bandwidth_refused"
    first = server.expect("create")
    assert first.is_preliminary and first.statuses == {1: "DISABLED"}
    assert first.components[1].flows[1] == filters(near, 4000, 0, "any")

    call = Call(phone).connect()
    assert [server.expect(kind).is_preliminary for kind in ("create", "update")] == [True, False]
    call.exchange(phone, "UPDATE", call.near, call.far)
    assert server.is_idle()

    with_video = sdp(near, audio(4000), video(4002))
    server.will(REFUSE)
    phone.refused(call.dialogs[phone].request("UPDATE", SDP_TYPE, with_video), 503, "qos_refused")
    assert server.expect("update").statuses == {1: "ENABLED", 2: "DISABLED"}
    assert server.expect("update").statuses == {1: "ENABLED"}

    call.exchange(phone, "INVITE", with_video, status=488)
    assert server.expect("update").is_preliminary
    assert server.expect("update").statuses == {1: "ENABLED", 2: "REMOVED"}
    call.hang_up()


def test_cancel_of_an_invite_that_waits_leaves_nothing(qos, protocol):
    server, phone = qos.start(protocol, authorize_offers=True)
    server.will(HOLD)
    invite = phone.request("INVITE", SDP_TYPE, sdp(phone.address, audio(4000)))
    phone.send(invite)
    phone.expect(100)
    waiting = server.expect("create")
    phone.send(invite)
    phone.expect(100)
    phone.send(invite.hop_request("CANCEL"))
    phone.expect(200)
    waiting.answer()
    phone.send(invite.hop_request("ACK", phone.expect(487)["To"]))
    server.expect("end")
    phone.exchange()
    qos.is_clean()


def test_lost_bearer_releases_the_call_unless_it_has_its_voice(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone, offer=sdp(phone.address, audio(4000), video(4002)))
    call.connect(sdp(FAR, audio(6000), video(6002)))
    session = server.expect("create").session
    assert server.notify(session, lost=[2]) and server.notify(session, lost=[7])
    call.exchange(phone, "INFO")
    assert server.notify(session, lost=[1])
    call.is_released()
    server.expect("end")
    qos.rig.counted("bearer_lost", 2)
    qos.is_clean()
    assert not server.abort(session)
    qos.rig.counted("qos_stray_message")

    for is_caller in True, False:
        call = Call(phone, is_caller)
        call.respond(183, call.answer)
        assert server.notify(server.expect("create").session, lost=[])
        call.is_refused(503, "bearer_lost")
        server.expect("end")


def test_abort_releases_the_call_unless_it_has_moved_to_cs(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone, False).connect()
    assert server.abort(server.expect("create").session)
    call.is_released()
    server.expect("end")

    call = Call(phone).connect()
    assert server.abort(server.expect("create").session, to_cs=True)
    server.expect("end")
    call.exchange(phone, "UPDATE", call.near, call.far)
    call.hang_up()
    qos.is_clean()
    assert server.is_idle()


def emergency_call(phone):
    sent = phone.calling("urn:service:sos.fire", SDP_TYPE, sdp(phone.address, audio(4000)))
    return sent, phone.place(sent)


def test_emergency_call_names_its_service_and_outlives_all(qos, protocol):
    server, phone = qos.start(protocol, pcscf=EMERGENCY, when_unavailable="reject",
                              authorize_offers=True)
    phone = qos.rig.plain_phone()
    core, far = phone.core, sdp(FAR, audio(6000))
    sent, invite = emergency_call(phone)
    server.will(REFUSE)
    core.answer(invite, 183, SDP_TYPE, body=far)
    phone.expect(183)
    first = server.expect("create")
    assert (first.service, first.statuses) == ("sos.fire", {1: "ENABLED"})
    core.answer(invite, 200)
    dialog = Dialog(phone.name, sent, phone.expect(200), True)
    assert server.abort(server.expect("create").session)
    server.expect("end")
    phone.exchange(dialog.request("INFO"))

    server.kill()
    qos.await_states("down")
    core.answer(emergency_call(phone)[1], 200, SDP_TYPE, body=far)
    phone.expect(200)
    assert qos.rig.node.causes() == {"qos_refused": 1, "bearer_lost": 1, "qos_unavailable": 1}


def test_unknowing_emergency_caller_is_sent_another_way_if_it_is_refused(qos, protocol):
    server, phone = qos.start(protocol, pcscf=EMERGENCY)
    call = Call(phone, uri="tel:112")
    server.will(REFUSE)
    call.send(183, call.answer)
    call.is_refused(380, "emergency_failed")


def test_priority_call_has_its_level(qos, protocol):
    server, phone = qos.start(protocol, mps_identifier="NGN-GETS")
    Call(phone, False, headers={"Resource-Priority": "ets.0, wps.1"}).connect()
    assert server.expect("create").priority == ("NGN-GETS", 4)
    Call(phone, headers={"Resource-Priority": "wps.0"}).connect()  # which it has no right to
    assert server.expect("create").priority is None


def test_why_and_trace_show_a_refusal(qos, protocol):
    server, phone = qos.start(protocol)
    path = qos.rig.directory / "call.pcapng"
    tracing = qos.rig.trace(phone.number, "--pcapng", path)
    server.will(REFUSE)
    call = Call(phone)
    call.send(183, call.answer, RELIABLE)
    call.is_refused(503, "qos_refused")
    assert "such as QCI 1" in qos.rig.why(phone.number, "qos_refused")["cure"]
    code = {"rx": "5063", "n5": "403"}[protocol]
    assert code in qos.rig.why(phone.imsi, None)["detail"]
    ladder = "".join(itertools.takewhile(lambda line: "= 503" not in line, tracing.stdout))
    assert {"rx": ". AAR .", "n5": ". POST ../app-sessions ."}[protocol] in ladder
    assert f"{code} ." in ladder
    tracing.terminate()
    assert tracing.wait(30) == 0
    assert subprocess.check_output(
        ["tshark", "-r", path, "-Y", "!_ws.malformed", "-Tfields", "-ehttp.response.code",
         "-ediameter.Experimental-Result-Code"], text=True).split() == [code]
