"""The P-CSCF anchors media (TS 24.229 6.7.2). Each party's RTP is a socket of the test's."""

import re
import select

import pytest

from agents import open_socket
from dnsmasq import serve
from gateways import Voice, converse, place_of
from harness.namespace import stop
from rig import eventually
from sessions import RELIABLE, audio, sdp, typed, video
from talk import Talk

pytestmark = pytest.mark.matrix
KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "k" * 40
MEDIASEC = "sdes-srtp;mediasec"


def secure(stream):
    return [stream[0].replace("RTP/AVP", "RTP/SAVP"), *stream[1:]]


def version_of(message):
    return int(re.search(rb"o=- \d+ (\d+) ", message.body)[1])


@pytest.fixture
def phone(rig, gateways):
    gateways.start_pcscf(top={"dataplane": {"workers": 2}})
    return rig.phone().register()


@pytest.mark.parametrize("is_caller", [True, False])
@pytest.mark.parametrize("family", [4, 6])
def test_each_party_sees_only_its_own_side_of_the_gateway(rig, gateways, family, is_caller):
    gateway = gateways.start_pcscf(top={"access": family})
    call = Talk(rig, rig.phone().register(), is_caller).connect()
    to_phone, to_core = (call.ok, call.invite)[::1 if is_caller else -1]
    assert place_of(to_phone)[0] == gateway.address("access", family)
    assert place_of(to_core)[0] == gateway.address("core")
    assert b"b=AS:41\r\n" in to_core.body and b"a=rtpmap:104 AMR-WB/16000\r\n" in to_core.body
    call.flows()
    for party, method in (call.callee, "INVITE"), (call.caller, "UPDATE"):
        heard = call.renegotiate(party, method)
        assert [one.body for one in heard] == [call.ok.body, call.invite.body]
        call.flows()
    call.hang_up()
    gateways.are_clean()


def test_only_a_phone_behind_nat_is_anchored_and_is_reached_where_it_sends_from(rig, gateways):
    gateway = gateways.start_pcscf(anchor="nat", top={
        "interfaces": {"access": {"authentication": ["giba"]}}})
    call = Talk(rig, rig.plain_phone().register()).connect()
    assert (call.invite.body, call.ok.body) == (call.sent.body, call.answer)
    assert rig.counter("gateway_requests") == 0
    phone = rig.plain_phone()
    phone.name = "192.168.1.2:5060"
    call = Talk(rig, phone.register(), offer=sdp("192.168.1.2", audio(7078)), port=4002).connect()
    assert place_of(call.ok)[0] == gateway.address("access")
    call.flows()


def test_forks_have_early_media_in_turn_and_the_one_that_answers_keeps_it(rig, gateways, phone):
    call = Talk(rig, phone)
    near, first = call.voices[phone], call.voices[rig.core]
    second = Voice(rig, rig.host("core", 4), 6100)
    early = call.respond(183, call.answer, RELIABLE, tag="first")
    converse(near, early, first, call.invite)
    later = call.respond(183, sdp(second.address, audio(6100)), RELIABLE, tag="second")
    converse(near, later, second, call.invite)
    call.respond(200, tag="first")
    converse(near, early, first, call.invite)
    winner = call.dialogs
    assert place_of(call.respond(200, sdp(second.address, audio(6100)), tag="second")) == place_of(
        early)
    call.hang_up()
    converse(near, early, first, call.invite)
    call.dialogs = winner
    call.hang_up()
    gateways.are_clean()


@pytest.mark.parametrize("is_caller", [True, False])
@pytest.mark.parametrize("status, method", [(200, "ACK"), (183, "PRACK")])
def test_late_offer_is_answered_through_the_gateway(rig, gateways, phone, is_caller, status,
                                                    method):
    call = Talk(rig, phone, is_caller, b"")
    offer = call.respond(status, call.answer, RELIABLE if status < 200 else {})
    sent, answer = call.request(call.caller, method, call.sdp_of(call.caller))
    call.flows(offer, answer)
    requests = rig.counter("gateway_requests")
    if status < 200:
        call.callee.send(answer.response(200))
        call.caller.expect(200)
    assert call.respond(200, call.answer).body == offer.body
    if status == 200:
        call.caller.send(sent)
        assert call.callee.expect("ACK").body == answer.body
    assert rig.counter("gateway_requests") == requests == 2
    call.hang_up()
    gateways.are_clean()


def test_hold_a_move_and_video_pass_and_a_refused_offer_changes_nothing(rig, gateways, phone):
    call = Talk(rig, phone).connect()
    held = call.exchange(phone, "UPDATE", call.sdp_of(phone, "a=sendonly"),
                         call.sdp_of(rig.core, "a=recvonly"))
    assert b"a=sendonly" in held[0].body and b"a=recvonly" in held[1].body
    assert version_of(held[0]) == version_of(call.invite) + 1
    call.voices[rig.core] = moved = Voice(rig, rig.host("core", 4), 6100)
    offer, answer = call.exchange(rig.core, "UPDATE", sdp(moved.address, audio(6100), video(6102)),
                                  sdp(phone.address, audio(4000), video(4002)))
    assert (place_of(offer), place_of(answer)) == (place_of(call.ok), place_of(call.invite))
    assert place_of(offer, 1)[0] == place_of(offer)[0] and place_of(offer, 1)[1] >= 30000
    call.flows()
    call.exchange(rig.core, "INVITE", sdp("198.18.2.77", audio(9000, "a=inactive"), video(0)),
                  status=488)
    eventually(lambda: rig.counter("gateway_requests") == 9)
    call.flows()
    call.hang_up()
    gateways.are_clean()


def test_multipart_keeps_its_other_parts_and_msrp_goes_its_own_way(rig, gateways, phone):
    msrp = ["m=message 7394 TCP/MSRP *", f"a=path:msrp://{phone.address}:7394/s;tcp"]
    offer = sdp(phone.address, msrp, audio(4000))
    other = b"\r\n--edge\r\nContent-Type: application/pidf+xml\r\n\r\n<here/>\r\n--edge--\r\n"
    head = b"--edge\r\nContent-Type: application/sdp\r\n"
    call = Talk(rig, phone, headers={"Content-Type": "multipart/mixed;boundary=edge"},
                offer=head + b"Content-Length: %d\r\n\r\n" % len(offer) + offer + other)
    body = call.invite.body
    assert body.startswith(head + b"\r\nv=0\r\n") and body.endswith(b"\r\n" + other)
    assert int(call.invite["Content-Length"]) == len(body)
    assert place_of(call.invite) == (phone.address, 7394) and msrp[1].encode() in body
    assert place_of(call.invite, 1)[0] == gateways.all[0].address("core")


@pytest.mark.parametrize("ending", ["cancel", "busy", "silence", "release", "deregistration"])
def test_every_end_of_a_call_frees_its_ports(rig, gateways, ending):
    gateway = gateways.start_pcscf(top={"sip": {"timers": {"t1": "20ms"}}} if ending == "silence"
                                   else {}, pcscf={"restoration": False})
    phone = rig.phone().register()
    call = Talk(rig, phone)
    assert gateway.open_ports() or ending == "silence"
    if ending == "cancel":
        call.respond(183, call.answer)
        phone.send(call.sent.hop_request("CANCEL"))
        rig.core.send(rig.core.expect("CANCEL").response(200))
        call.send(487)
    elif ending == "busy":
        call.send(486)
    elif ending == "silence":
        phone.expect(408)
    else:
        call.connect()
        rig.node.ctl({"release": "release", "deregistration": "deregister"}[ending], phone.number)
        call.is_released()
    gateways.are_clean()


def test_call_whose_media_has_stopped_is_released_unless_it_is_on_hold(rig, gateways):
    gateways.start_pcscf({"silence_timeout": "1s"})
    held = Talk(rig, rig.phone().register(), port=4002)
    held.connect(held.sdp_of(rig.core, "a=inactive"))
    call = Talk(rig, rig.phone().register()).connect()
    call.is_released()
    rig.counted("media_stopped")
    assert rig.why(call.phone.number, "media_stopped")
    rig.reaches(anchored_calls=1)
    held.hang_up()
    gateways.are_clean()


@pytest.mark.parametrize("first", ["phone", "core", "bye"])
def test_call_keeps_its_ports_across_a_crash_and_frees_them_at_its_end(rig, gateways, first):
    gateways.add(), gateways.add()
    gateways.start_pcscf()
    phone = rig.phone().register()
    other = Talk(rig, phone, port=4002).connect()
    call = Talk(rig, phone).connect()
    assert place_of(call.ok)[0] != place_of(other.ok)[0]
    other.hang_up()
    rig.reaches(anchored_calls=1, anchors_ending=0)
    rig.crash(dataplane={"workers": 3})
    call.flows()
    for party in {"phone": [phone, rig.core], "core": [rig.core, phone], "bye": []}[first]:
        heard = call.renegotiate(party)
        assert [one.body for one in heard] == [call.ok.body, call.invite.body]
        call.flows()
    call.exchange(rig.core if first == "core" else phone, "BYE")
    gateways.are_clean()


def announce_srtp(phone):
    phone.security_client += ", " + MEDIASEC
    phone.plain.send(phone.register_request())
    keys = phone.core.challenge(register := phone.core.expect("REGISTER"))
    challenge = phone.plain.expect(401)
    ipsec, *media = challenge.lines("Security-Server")
    assert "Security-Client" not in register
    phone.set = phone.take_challenge(challenge.changed({"Security-Server": ipsec}), keys)
    phone.security_server = ", ".join([ipsec, *media])
    phone.complete(phone.set)
    return media


def test_phone_that_has_agreed_on_mediasec_has_srtp_up_to_the_gateway(rig, gateways):
    gateways.start_pcscf(anchor="nat", srtp="agreed")
    phone = rig.phone()
    assert announce_srtp(phone) == [MEDIASEC]
    rig.crash()
    gateways.await_states("up")
    feedback = ["m=video 4010 RTP/AVPF 99", "a=rtpmap:99 H264/90000", "a=rtcp-fb:99 nack"]
    fax = ["m=image 4012 udptl t38"]
    call = Talk(rig, phone, offer=sdp(phone.address, *(
        secure([*stream, KEY, "a=3ge2ae:requested"]) for stream in (audio(4000), feedback)), fax))
    assert re.findall(rb"m=\w+ \d+ (\S+)", call.invite.body) == [b"RTP/AVP", b"RTP/AVPF", b"udptl"]
    assert not re.search(rb"crypto|3ge2ae", call.invite.body)
    answer = sdp(rig.core.address, audio(6000), feedback, fax)
    early = call.respond(183, answer, tag="first")
    assert re.findall(rb"m=\w+ \d+ (\S+)", early.body) == [b"RTP/SAVP", b"RTP/SAVPF", b"udptl"]
    assert early.body.count(b"a=crypto:1 AES_CM_128_HMAC_SHA1_80") == 2
    # Another fork must not change the keys that the first has been given.
    later = call.respond(183, answer.replace(b" 6000", b" 6100"), tag="second")
    assert later.body == early.body
    call.respond(200, answer, tag="first")
    offer = call.request(rig.core, "UPDATE", answer)[1]
    assert re.findall(rb"inline:.*", offer.body) == re.findall(rb"inline:.*", early.body)
    phone.send(offer.response(488))
    rig.core.expect(488)
    eventually(lambda: rig.counter("gateway_requests") == 9)
    rig.crash()
    gateways.await_states("up")
    offer = call.request(rig.core, "UPDATE", answer)[1]
    assert re.findall(rb"inline:\S*", early.body)[0] in offer.body

    called = Talk(rig, phone, False, port=4100)
    assert re.findall(rb"RTP/\w+|crypto:\d+ \w+|3ge2ae:\w+", re.sub(rb"o:\d+", b"o:1",
                      called.invite.body)) == [
        b"RTP/SAVP", b"crypto:1 AES_CM_128_HMAC_SHA1_80", b"3ge2ae:applied"]
    protected = Talk(rig, phone, False, sdp(rig.core.address, secure(
        audio(6200, KEY, "a=3ge2ae:applied"))), port=4200)
    assert KEY.encode() in protected.invite.body and b"3ge2ae" not in protected.invite.body
    plain = Talk(rig, rig.phone().register(), False, port=4300)
    assert plain.invite.body == plain.sent.body


def test_mediasec_is_not_offered_without_srtp(phone, rig):
    assert announce_srtp(rig.phone()) == []


@pytest.mark.parametrize("choice", ["answer", "offer", "off"])
def test_no_candidate_crosses_the_gateway(rig, gateways, choice):
    gateway = gateways.start_pcscf(access={"interface": "access", "ice": choice})
    phone = rig.phone().register()
    call = Talk(rig, phone, offer=sdp(phone.address, audio(
        4000, "a=ice-ufrag:abcd", "a=ice-pwd:" + "p" * 22, "a=ecn-capable-rtp: leap ect=0",
        f"a=visited-realm:1 home IN IP4 {phone.address} 4000",
        f"a=candidate:1 1 UDP 2130706431 {phone.address} 4000 typ host"))).connect()
    assert not re.search(rb"ice-|candidate|ecn|198\.18\.1\.", call.invite.body)
    candidates = re.findall(r"a=candidate:\S+ \d UDP \d+ (\S+) \d+ typ host", call.ok.body.decode())
    assert set(candidates) - {gateway.address("access", 6)} == (
        set() if choice == "off" else {gateway.address("access")})
    assert (b"ice-ufrag" in Talk(rig, phone, False, port=4002).invite.body) == (choice == "offer")


def test_only_the_fork_that_is_served_is_heard_early(rig, gateways, phone):
    call = Talk(rig, phone)
    near, first = call.voices[phone], call.voices[rig.core]
    second, elsewhere = (Voice(rig, rig.host("core", 4), port) for port in (6100, 6200))
    call.respond(183, call.answer, RELIABLE, tag="first")
    call.respond(183, sdp(second.address, audio(6100)), RELIABLE, tag="second")
    port = place_of(call.invite)
    for _ in range(3):
        first.say(port, b"first")
        second.say(port, b"second")
        assert near.socket.recv(2000).endswith(b"second")
    call.respond(200, tag="second")
    elsewhere.reaches(port, near)  # as from behind a NAT


def test_a_host_name_in_sdp_is_looked_up(rig, gateways):
    serve(rig, "host-record=a.example.org,198.18.2.2,2001:db8:2::2",
          "host-record=b.example.org,198.18.2.3")
    gateways.start_pcscf(top={"dns": {"servers": "127.0.0.1"}})
    phone = rig.phone().register()
    other = Voice(rig, rig.host("core", 4, 3), 6000)
    for port, answer, voice in [
            (4000, sdp("A.example.org", audio(6000)), None),
            (4002, sdp("a.example.org", audio(6000, "c=IN IP4 b.example.org")), other)]:
        call = Talk(rig, phone, port=port).connect(answer)
        call.voices[phone].reaches(place_of(call.ok), voice or call.voices[rig.core])
    Talk(rig, phone, offer=sdp("held.invalid", audio(4004)), port=4004).connect()
    offer = sdp("nobody.example.org", audio(4006))
    phone.send(phone.request("INVITE", typed(offer), offer))
    phone.expect(100)
    assert phone.expect(488).cause == "anchor_sdp_unusable"


def test_a_host_name_in_sdp_keeps_its_last_address_while_dns_fails(rig, gateways):
    server = serve(rig, "host-record=a.example.org,198.18.2.2")
    gateways.start_pcscf(top={"dns": {"servers": "127.0.0.1", "timeout": "200ms"}})
    phone, answer = rig.phone().register(), sdp("a.example.org", audio(6000))
    Talk(rig, phone, port=4000).connect(answer)
    stop(server)
    call = Talk(rig, phone, port=4002).connect(sdp("a.example.org", audio(6002)))
    call.voices[phone].reaches(place_of(call.ok), call.voices[rig.core])
    assert rig.node.ask("status")["warnings"] == ["DNS fails to answer for a.example.org"]

    silent = rig.keep(open_socket(rig.edge, "127.0.0.1", 53))
    Talk(rig, phone, port=4004).connect(sdp("A.EXAMPLE.org", audio(6000)))
    assert not select.select([silent], [], [], 0)[0], "the next call has waited for DNS again"


def test_sdp_that_cannot_be_anchored_is_refused(rig, gateways, phone):
    offers = [sdp(place, audio(2200)) for place in ("127.0.0.1", "224.0.0.1", "localhost")]
    offers += [b"v=0\r\nm=audio x\r\n", sdp(phone.address, *[audio(4000)] * 33),
               sdp(phone.address, audio(4000, *["a=x:" + "y" * 90] * 170))]
    for offer in offers:
        phone.send(phone.request("INVITE", typed(offer), offer))
        phone.expect(100)
        assert phone.expect(488).cause == "anchor_sdp_unusable"
    call = Talk(rig, phone)
    call.send(183, sdp(rig.core.address, audio(6000), video(6002)))
    call.is_refused(488, "anchor_sdp_unusable")
    gateways.are_clean()
    assert gateways.states() == ["up"]
