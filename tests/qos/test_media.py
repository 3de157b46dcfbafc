"""The service follows offer and answer, over Rx and over N5."""

import pytest

from policy_rig import filters
from policy_server import HOLD, Component
from sessions import FAR, RELIABLE, Call, audio, sdp, video
from sip import parameters

pytestmark = pytest.mark.matrix


def test_volte_call_has_its_bearer_before_the_phone_has_the_answer(qos, protocol):
    server, phone = qos.start(protocol)
    offer = sdp(phone.address, audio(4000, "b=RS:600", "b=RR:2000", "a=fmtp:104 max-red=0",
                                     "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:secret"))
    call = Call(phone, offer=offer)
    server.will(HOLD)
    answer = sdp(FAR, audio(6000, "b=RS:512", "b=RR:1500", bandwidth=38))
    call.send(183, answer, RELIABLE)
    first = server.expect("create")
    call.send(180)
    phone.is_reached()
    first.answer()
    call.take(183), phone.expect(180)

    assert first.phone == phone.address and not first.is_preliminary
    assert call.invite["P-Charging-Vector"] == f"icid-value={first.icid}"
    assert first.components == {1: Component(
        "AUDIO", "ENABLED-DOWNLINK", 38000, 41000, 512, 1500,
        {1: filters(phone.address, 4000, 6000), 2: filters(phone.address, 4001, 6001)},
        {1: "NO_INFO", 2: "RTCP"},
        ["uplink\noffer\nm=audio 4000 RTP/AVP 104\na=rtpmap:104 AMR-WB/16000\n"
         "a=fmtp:104 max-red=0\n",
         "downlink\nanswer\nm=audio 6000 RTP/AVP 104\na=rtpmap:104 AMR-WB/16000\n"])}

    call.exchange(phone, "PRACK")
    call.exchange(phone, "UPDATE")
    call.exchange(phone, "UPDATE", offer, answer)
    assert server.is_idle()
    call.connect(sdp(FAR, audio(9998)))  # RFC 6337 3.1: this is no answer
    opening = server.expect("update")
    assert (opening.session, opening.statuses) == (first.session, {1: "ENABLED"})
    assert opening.components[1].flows == first.components[1].flows
    call.hang_up()
    assert server.expect("end").session == first.session
    qos.is_clean()
    assert not qos.rig.node.causes()


def test_called_phone_is_gated_until_it_answers(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone, False, headers={"P-Charging-Vector": 'icid-value="a b";orig-ioi=home'})
    call.respond(180, call.answer, {"P-Early-Media": "sendrecv"})
    first = server.expect("create")
    assert (first.icid, first.statuses) == ("a b", {1: "DISABLED"})
    assert [text.split()[:2] for text in first.components[1].codecs] == [
        ["downlink", "offer"], ["uplink", "answer"]]
    call.connect(b"")
    assert server.expect("update").statuses == {1: "ENABLED"}
    call.exchange(call.core, "BYE")
    server.expect("end")


def test_early_media_opens_the_gates_that_the_core_names(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone, offer=sdp(phone.address, audio(4000), video(4002)))
    call.respond(183, sdp(FAR, audio(6000), video(6002)), {"P-Early-Media": "sendrecv, inactive"})
    assert server.expect("create").statuses == {1: "ENABLED", 2: "DISABLED"}
    call.request(call.core, "UPDATE", headers={"P-Early-Media": "gated,recvonly"})
    assert server.expect("update").statuses == {1: "ENABLED-UPLINK", 2: "ENABLED-UPLINK"}
    call.request(phone, "UPDATE", headers={"P-Early-Media": "sendrecv"})
    assert server.is_idle()


@pytest.mark.parametrize("is_caller", [True, False])
def test_late_offer_is_answered_in_prack_or_ack(qos, protocol, is_caller):
    server, phone = qos.start(protocol, early_media_gates=False)
    for status, method in (183, "PRACK"), (200, "ACK"):
        call = Call(phone, is_caller, offer=b"")
        call.respond(status, call.answer, RELIABLE if status == 183 else None)
        assert server.is_idle()
        call.request(call.caller, method, call.offer)
        (component,) = server.expect("create").components.values()
        assert (component.status, component.flows[1]) == (
            "ENABLED", filters(phone.address, 4000, 6000))
        assert component.codecs[0].startswith("downlink" if is_caller else "uplink")


def test_hold_resume_and_video_from_either_side(qos, protocol):
    server, phone = qos.start(protocol)
    call, near = Call(phone).connect(), phone.address
    session = server.expect("create").session

    def update(party, method, ours, theirs):
        bodies = [sdp(near, *ours), theirs if isinstance(theirs, bytes) else sdp(FAR, *theirs)]
        call.exchange(party, method, *bodies[::1 if party is phone else -1])
        return server.expect("update")

    for party, ours, theirs, status in [
            (phone, "sendonly", "recvonly", "ENABLED-UPLINK"),
            (call.core, "inactive", "inactive", "DISABLED"),
            (call.core, "recvonly", "sendonly", "ENABLED-DOWNLINK"),
            (phone, "sendrecv", "sendrecv", "ENABLED")]:
        assert update(party, "INVITE", [audio(4000, f"a={ours}")],
                      [audio(6000, f"a={theirs}")]).statuses == {1: status}
    held = update(call.core, "INVITE", [audio(4000)], sdp("0.0.0.0", audio(6000))).components[1]
    assert (held.status, held.flows[1]) == ("ENABLED-DOWNLINK", filters(near, 4000, 6000, "any"))

    added = update(call.core, "INVITE", [audio(4000), video(4002)],
                   [audio(6000), video(6002, bandwidth=384)]).components[2]
    assert (added.kind, added.uplink, added.downlink) == ("VIDEO", 384000, 600000)
    call.exchange(phone, "INVITE", sdp(near, audio(5000)), status=488)
    assert update(phone, "UPDATE", [audio(4000), video(4002)],
                  [audio(6000), video(0)]).statuses == {1: "ENABLED", 2: "REMOVED"}
    assert update(phone, "UPDATE", [audio(4000, "a=rtcp-mux"), video(0)],
                  [audio(6000, "a=rtcp-mux"), video(0)]).components[1].flows == {
        1: filters(near, 4000, 6000), 2: None}
    assert list(server.sessions[session]) == [1]

    call.exchange(phone, "UPDATE", sdp(near, audio(0)), sdp(FAR, audio(0)))
    assert server.expect("end").session == session
    call.exchange(phone, "UPDATE", call.near, call.far)
    assert server.expect("create").session != session


def test_forks_add_up_until_one_answers(qos, protocol):
    server, phone = qos.start(protocol)
    call = Call(phone, offer=sdp(phone.address, audio(4000), video(4002)))
    call.respond(183, sdp(FAR, audio(6000), video(0)), RELIABLE, "one")
    call.respond(183, sdp("192.0.2.51", audio(7000), video(7002)), RELIABLE, "two")
    call.respond(183, sdp("192.0.2.52", audio(8000), video(0)), RELIABLE, "three")
    call.respond(200, tag="one")
    first, second, third, final = map(server.expect, ["create", "update", "update", "update"])
    assert [one.is_forked for one in (first, second, third, final)] == [False, True, True, False]
    assert second.components[2].flows[1] == filters(phone.address, 4002, 7002, "192.0.2.51")
    assert list(third.components) == [1]
    assert final.statuses == {1: "ENABLED", 2: "REMOVED"}
    assert final.components[1].flows[1] == filters(phone.address, 4000, 6000)
    call.hang_up()
    server.expect("end")
    qos.is_clean()


def test_filters_follow_each_kind_of_sdp(qos, protocol):
    server, phone = qos.start(protocol, top={"access": 6})
    near, far = phone.address, "2001:db8:9::9"
    chat = ["m=message 2855 TCP/MSRP *", "a=path:msrp://x"]
    for ours, theirs, wanted in [
            ([audio(4000, "a=rtcp:4500")], sdp(far, audio(6000, "a=rtcp:6500 IN IP6 2001:db8::5")),
             {1: {1: filters(near, 4000, 6000, far), 2: filters(near, 4500, 6500, "2001:db8::5")}}),
            ([audio(4000, "b=RS:0", "b=RR:0")], sdp(FAR, audio(6000)),
             {1: {1: filters(near, 4000, 6000, "any")}}),
            ([chat, audio(65535, "a=rtcp-mux")],
             sdp(FAR, chat, audio(6000, f"c=IN IP6 {far}")).replace(b"\r\n", b"\n"),
             {2: {1: filters(near, 65535, 6000, far), 2: filters(near, 0, 6001, far)}})]:
        Call(phone, offer=sdp(near, *ours)).connect(theirs)
        request = server.expect("create")
        assert request.phone == near
        assert {number: one.flows for number, one in request.components.items()} == wanted
    Call(phone, offer=sdp(near, chat)).connect(sdp(far, chat))
    Call(phone).connect(b"v=0\r\nm=audio many RTP/AVP 0\r\n")
    qos.rig.counted("qos_sdp_unusable")
    assert server.is_idle()


def test_charging_identifiers_and_access_type_reach_the_core(qos, protocol):
    server, phone = qos.start(protocol)
    name = {"rx": 'pdngw=192.0.2.77;eps-info="eps-item=1;eps-sig=no;ecid={};flow-id=({})"',
            "n5": 'smf=192.0.2.77;5gs-info="5gs-item=1;5gscid={};flow-id=({})"'}[protocol].format
    server.will({"charging": {0xABCDEF01: [1]}, "access": "lte"})
    call = Call(phone)
    assert "P-Charging-Vector" not in call.respond(183, call.answer, RELIABLE)
    first = server.expect("create")
    prack, _ = call.exchange(phone, "PRACK")
    assert prack["P-Charging-Vector"] == f"icid-value={first.icid};" + name(
        "ABCDEF01", "{1,1},{1,2}")
    assert prack["P-Access-Network-Info"] == "3GPP-E-UTRAN;network-provided"
    assert "P-Charging-Vector" not in call.exchange(phone, "INFO")[0]

    assert server.notify(first.session, charging={7: []}, access="wlan")
    call.connect(b"")
    reinvite, _ = call.exchange(phone, "INVITE", call.near, call.far)
    assert reinvite["P-Charging-Vector"].endswith(name("00000007", "{1,1},{1,2}"))
    assert phone.asserted()["P-Access-Network-Info"] == "3GPP-WLAN;network-provided"

    server.will({"charging": {9: [1]}})
    called = Call(phone, False, headers={"P-Charging-Vector": "icid-value=theirs"})
    vector = called.respond(183, called.answer)["P-Charging-Vector"]
    assert vector.startswith("icid-value=theirs;") and "192.0.2.77" in parameters(vector).values()


def test_every_end_of_a_call_ends_its_session(qos, protocol):
    server, phone = qos.start(protocol, top={"dataplane": {"workers": 2}})

    def ringing():
        call = Call(phone)
        call.respond(183, call.answer)
        return call, server.expect("create").session

    def fail(call, status):
        call.send(status)
        call.core.expect("ACK")
        phone.send(call.sent.hop_request("ACK", phone.expect(status)["To"]))

    call, session = ringing()
    fail(call, 486)
    assert server.expect("end").session == session

    call, session = ringing()
    phone.send(call.sent.hop_request("CANCEL"))
    phone.expect(200)
    call.core.send(call.core.expect("CANCEL").response(200))
    fail(call, 487)
    assert server.expect("end").session == session

    server.will(HOLD)
    call = Call(phone)
    call.send(183, call.answer)
    waiting = server.expect("create")
    qos.rig.node.ctl("release", phone.address)
    call.is_refused(503, "call_released")
    waiting.answer()
    assert server.expect("end").session == waiting.session

    call = Call(phone).connect()
    server.expect("create")
    call.exchange(phone, "UPDATE", status=481)
    call.is_released()
    server.expect("end")

    call = Call(phone).connect()
    server.expect("create")
    qos.rig.node.ctl("release", phone.address)
    call.is_released()
    server.expect("end")
    qos.is_clean()


def test_forgotten_call_loses_its_session(qos, protocol):
    server, phone = qos.start(protocol, top={"sip": {"dialog_timeout": "1s"}})
    Call(phone).connect()
    server.expect("create"), server.expect("end")
    qos.is_clean()
