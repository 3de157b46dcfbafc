"""The IBCF anchors media (TS 24.229 5.10.5, 5.10.7 and 6.7.1)."""

import re
import signal
import subprocess

import pytest

from border import SECRETS, Crossing
from gateways import GoBetween, Voice, converse, place_of
from sessions import SDP_TYPE, audio, sdp, typed

pytestmark = pytest.mark.matrix
HIDING = {"hide_topology": True, "hide_also": "all"}
TELLTALE = ["i=room 10.9.0.7", "a=ssrc:1 cname:user@ue.ims.example.org", "a=tool:at 10.9.0.7",
            "a=rtcp:4001 IN IP4 198.18.2.2", "a=x-host:core.internal"]


class Talk(Crossing):
    def __init__(self, rig, caller, callee, offer=None, port=4000):
        self.voices = {party: Voice(rig, party.address, port) for party in (caller, callee)}
        offer = self.sdp_of(caller) if offer is None else offer
        super().__init__(caller, callee, typed(offer), offer)

    def sdp_of(self, party, *more):
        return sdp(party.address, audio(self.voices[party].port, *TELLTALE[:3]), *more)

    def connect(self, answer=None, **options):
        return super().connect(SDP_TYPE, body=answer or self.sdp_of(self.callee), **options)

    def flows(self):
        converse(self.voices[self.caller], self.answer, self.voices[self.callee], self.invite)

    def update(self, party, offer=None, answer=None):
        """Returns the offer and the answer as they came."""
        other = self.other(party)
        request = self.within(party, "UPDATE", SDP_TYPE)
        request.body = offer or self.sdp_of(party)
        party.send(request)
        received = other.expect("UPDATE")
        other.send(received.response(200, SDP_TYPE, body=answer or self.sdp_of(other)))
        return received, party.expect(200)

    def is_released(self):
        for party in self.caller, self.callee:
            party.send(party.expect("BYE").response(200))


def formats(message):
    return re.search(r"m=audio \d+ \S+ (.*)\r", message.body.decode())[1]


def plain(party, types):
    return sdp(party.address, [f"m=audio 4000 RTP/AVP {types}"])


@pytest.mark.parametrize("is_outward", [True, False])
@pytest.mark.parametrize("family", [4, 6])
def test_no_inside_address_is_left_in_headers_or_sdp(rig, border, gateways, family, is_outward):
    gateway, ours, theirs = gateways.start_border(border, family=family, peer=HIDING,
                                                  top={"dataplane": {"workers": 3}})
    call = Talk(rig, *(ours, theirs)[::1 if is_outward else -1]).connect()
    call.flows()
    seen = [call.invite if is_outward else call.answer]
    assert place_of(seen[0])[0] == gateway.address("border", family)
    msrp = ["m=message 7394 TCP/MSRP *", "a=path:msrp://10.9.0.7:7394/s;tcp"]
    telling = sdp(ours.address, audio(4000, *TELLTALE), msrp).replace(b"s=-", b"s=at 10.9.0.7")
    seen.append(call.update(ours, telling, call.sdp_of(theirs, ["m=message 0 TCP/MSRP *"]))[0])
    assert place_of(seen[-1], 1)[1] == 0
    seen.append(call.update(theirs, call.sdp_of(theirs, msrp), telling)[1])
    call.flows()
    for status, method in (488, "UPDATE"), (200, "OPTIONS"):
        theirs.send(call.within(theirs, method))
        ours.send(ours.expect(method).response(status, SDP_TYPE, body=telling))
        seen.append(theirs.expect(status))
        assert b"m=audio 0 RTP/AVP 104\r\na=rtpmap:104 AMR-WB/16000\r\n" in seen[-1].body
    call.exchange(ours, "BYE")
    gateways.are_clean()
    if not is_outward:  # a copy of the 200 that outlives its call
        ours.send(call.response)
        seen.append(theirs.expect(200))
    for message in seen:
        assert not SECRETS.search(repr(message)), message
        assert int(message["Content-Length"]) == len(message.body)
    (record,) = border.records(1)
    assert record["media"]["caller"]["packets"] >= 2 and record["media"]["caller"]["mos"] is None


def test_msrp_passes_to_a_hidden_peer_unless_it_would_show_an_inside_host(rig, border, gateways):
    _, ours, theirs = gateways.start_border(border)
    call = Talk(rig, ours, theirs).connect()
    for place, hosts, passes in [
            ("203.0.113.5", ["203.0.113.5"], True), ("203.0.113.5", ["relay.example.com"], True),
            ("10.9.0.7", ["203.0.113.5"], False), ("203.0.113.5", ["192.168.0.1"], False),
            ("203.0.113.5", ["relay.example.com", "a@[2001:db8:2::7]"], False),
            ("203.0.113.5", ["as.ims.example.org"], False)]:
        path = "a=path:" + " ".join(f"msrp://{host}:7394/s;tcp" for host in hosts)
        msrp = ["m=message 7394 TCP/MSRP *", f"c=IN IP4 {place}", "a=accept-types:*", path]
        offer, _ = call.update(ours, call.sdp_of(ours, [*msrp, "a=x-node:10.9.0.7"]))
        assert offer.body.decode().endswith(
            "\r\n".join([*msrp, ""]) if passes else "m=message 0 TCP/MSRP *\r\n"), hosts


@pytest.mark.parametrize("end", ["another fork", "failure", "late fork"])
def test_a_fork_that_outlives_its_ports_shows_no_inside_address(rig, border, gateways, end):
    _, ours, theirs = gateways.start_border(border)
    call = Talk(rig, theirs, ours)
    call.respond(180, tag="first")
    if end == "late fork":
        call.connect(tag="winner").exchange(theirs, "BYE")
        rig.reaches(anchored_calls=0)
    dialogs = call.respond(200 if end == "late fork" else 180, tag="second").dialogs
    if end == "another fork":
        call.connect(tag="winner").exchange(theirs, "BYE")
    elif end == "failure":
        call.respond(486, tag="first")
    rig.reaches(anchored_calls=0)
    call.dialogs = dialogs
    assert not SECRETS.search(call.update(theirs)[1].body.decode())


def test_roaming_partner_gets_the_dialog_identifiers_as_they_are(rig, border, gateways):
    _, ours, theirs = gateways.start_border(border, peer=HIDING | {"roaming": True})
    call = Talk(rig, ours, theirs).connect()
    assert [call.invite[name] for name in ("Call-ID", "From")] == [call.sent[name]
                                                                   for name in ("Call-ID", "From")]
    assert call.answer["To"] == call.response["To"] and not SECRETS.search(call.invite["Contact"])
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        rig.reload(ibcf={"peers": [rig.config["ibcf"]["peers"][0] | {"hide_also": ["Call-ID"]}]})
    assert "5.10.1" in refusal.value.stderr


def test_our_codecs_come_last_and_are_transcoded_only_if_nothing_else_is_left(rig, border,
                                                                              gateways):
    _, ours, theirs = gateways.start_border(border, transcode=["pcma", "GSM"])
    call = Talk(rig, ours, theirs, plain(ours, "9 0"))
    assert formats(call.invite) == "9 0 8 3"
    assert formats(call.connect(plain(theirs, "8 0")).answer) == "0"
    call = Talk(rig, ours, theirs, plain(ours, "9"), 4002).connect(plain(theirs, "8"))
    assert formats(call.answer) == "9"
    offer, answer = call.update(theirs, plain(theirs, "8"), plain(ours, "9"))
    assert (formats(offer), formats(answer)) == ("8 3 9", "8")


def test_peer_whose_codecs_are_screened_gets_what_the_gateway_adds(rig, border, gateways):
    rules = {"codecs": {"audio": ["PCMA"]}}
    _, ours, theirs = gateways.start_border(border, transcode=["PCMA"], peer={
        "screening": {"from_peer": rules, "to_peer": rules}})
    call = Talk(rig, ours, theirs, plain(ours, "9")).connect(plain(theirs, "8"))
    assert (formats(call.invite), formats(call.answer)) == ("8", "9")
    assert formats(Talk(rig, theirs, ours, plain(theirs, "0 8"), 4002).invite) == "8"


def test_offer_that_waits_for_its_turn_is_screened_after_transcoding(rig, border, gateways):
    gateway, ours, theirs = gateways.start_border(border, transcode=["PCMA"], peer={
        "screening": {"to_peer": {"codecs": {"audio": ["PCMA"]}}}})
    call = Talk(rig, ours, theirs, plain(ours, "9")).connect(plain(theirs, "8"))
    gateway.process.send_signal(signal.SIGSTOP)
    for method in "UPDATE", "INVITE":
        request = call.within(ours, method, SDP_TYPE)
        request.body = plain(ours, "9")
        ours.send(request)
    ours.expect(100)
    gateway.process.send_signal(signal.SIGCONT)
    assert [formats(theirs.expect(method)) for method in ("UPDATE", "INVITE")] == ["8", "8"]


def test_late_offer_and_a_second_answer_share_the_ports_until_both_have_ended(rig, border,
                                                                              gateways):
    gateway, ours, theirs = gateways.start_border(border, peer=HIDING)
    call = Talk(rig, ours, theirs, b"")
    offer = call.respond(200, SDP_TYPE, body=call.sdp_of(theirs)).answer
    ack = call.within(ours, "ACK", SDP_TYPE)
    ack.body = call.sdp_of(ours)
    ours.send(ack)
    answer, first = theirs.expect("ACK"), call.dialogs
    call.connect(sdp("198.18.3.77", audio(9000)), tag="second").exchange(ours, "BYE")
    converse(call.voices[ours], offer, call.voices[theirs], answer)
    call.dialogs = first
    call.exchange(theirs, "BYE")
    gateways.are_clean()
    assert [one["media"]["gateway"] for one in border.records(2)] == [None, gateway.name]


def test_invites_with_one_call_id_have_ports_of_their_own(rig, border, gateways):
    gateway, ours, theirs = gateways.start_border(border)
    first = Talk(rig, ours, theirs)
    second = Crossing(ours, theirs, SDP_TYPE | {
        name: first.sent[name] for name in ("Call-ID", "From")}, first.sent.body)
    assert place_of(first.invite) != place_of(second.invite)
    second.respond(486)
    first.connect().flows()
    assert len(gateway.calls()) == 1


def test_silent_call_is_released_and_so_recorded(rig, border, gateways):
    _, ours, theirs = gateways.start_border(border, {"silence_timeout": "1s"})
    Talk(rig, ours, theirs).connect().is_released()
    assert border.records(1)[0]["ended_by"] == "media_stopped"
    gateways.are_clean()


@pytest.mark.parametrize("status", [183, 200])
def test_answer_that_the_gateway_fails_for_ends_the_call(rig, border, gateways, status):
    liar = GoBetween(rig, gateways.add(), lambda command, reply: (
        b'{"result":"error"}' if command["command"] == "answer" else reply))
    _, ours, theirs = gateways.start_border(border, {"gateways": [liar.name]})
    call = Talk(rig, theirs, ours)
    if status == 200:
        call.connect().is_released()
    else:
        call.respond(183, SDP_TYPE, body=call.sdp_of(ours))
        ours.send(ours.expect("CANCEL").response(200))
        ours.send(call.invite.response(487))
        assert theirs.expect(503).cause == "gateway_refused"
    assert place_of(call.answer) == ("0.0.0.0", 0)
    rig.counted("gateway_refused")
    (record,) = border.records(1)
    assert (record["status"], record["ended_by"]) == (
        (200, "media_failed") if status == 200 else (503, None))
    gateways.are_clean()


def test_gateway_that_names_an_inside_address_is_not_believed(rig, border, gateways):
    _, ours, theirs = gateways.start_border(border, peer=HIDING, interface="core")
    ours.send(ours.request(f"sip:callee@{theirs.domain}", "INVITE", SDP_TYPE, plain(ours, "8")))
    ours.expect(100)
    assert ours.expect(503).cause == border.records(1)[0]["cause"] == "gateway_address_inside"
    gateways.are_clean()
    (peer,) = rig.node.ask("peers")["peers"]
    assert (peer["calls"], peer["attempts_to"]) == (0, 1)


@pytest.mark.parametrize("refreshes", [True, False])
def test_call_keeps_its_ports_across_a_crash(rig, border, gateways, refreshes):
    _, ours, theirs = gateways.start_border(border, peer=HIDING)
    call = Talk(rig, ours, theirs).connect()
    rig.crash()
    for party in [theirs, ours] * refreshes:
        heard = call.update(party)[::1 if party is ours else -1]
        assert [one.body for one in heard] == [call.invite.body, call.answer.body]
    call.flows()
    call.exchange(theirs, "BYE")
    gateways.are_clean()


def test_reload_leaves_each_call_as_it_began(rig, border, gateways):
    _, ours, theirs = gateways.start_border(border)
    (peer,) = rig.config["ibcf"]["peers"]
    anchored = Talk(rig, ours, theirs).connect()
    rig.reload(ibcf={"peers": [peer | {"media": peer["media"] | {"anchor": "never"}}]})
    direct = Talk(rig, ours, theirs, port=4002).connect()
    assert anchored.update(ours)[0].body == anchored.invite.body
    rig.reload(ibcf={"peers": [peer]})
    assert direct.update(ours)[0].body == direct.invite.body
    assert place_of(direct.invite) == (ours.address, 4002)
    for call in direct, anchored:
        call.exchange(ours, "BYE")
    assert [one["media"] is None for one in border.records(2)] == [True, False]
    gateways.are_clean()


def test_peer_is_offered_ice_with_the_gateways_outer_candidates_alone(rig, border, gateways):
    gateway, ours, theirs = gateways.start_border(border, peer=HIDING, ice="offer")
    call = Talk(rig, ours, theirs, sdp(ours.address, audio(
        4000, "a=ice-ufrag:abcd", "a=ice-pwd:" + "p" * 22, "a=ecn-capable-rtp: leap ect=0",
        "a=candidate:1 1 UDP 2130706431 10.9.0.7 4000 typ host"))).connect()
    for message, side in (call.invite, "border"), (call.answer, "core"):
        assert set(re.findall(r"UDP \d+ (\S+) \d+ typ host", message.body.decode())) - {
            gateway.address(side, 6)} == {gateway.address(side)}
    assert not re.search(rb"abcd|ecn", call.invite.body)


@pytest.mark.parametrize("keys, is_anchored", [({}, True), ({"trusted": True}, False),
                                               ({"media": {"anchor": "never"}}, False)])
def test_media_of_an_untrusted_peer_is_anchored_once_there_are_gateways(
        rig, border, gateways, keys, is_anchored):
    ours, theirs, _ = border.start(
        {"media": {"interface": "border"}}, ibcf={"media": {"interface": "core"}},
        top={"media": gateways.settings()}, **keys)
    gateways.start()
    call = Talk(rig, ours, theirs).connect()
    assert (place_of(call.invite)[0] != ours.address) == is_anchored
    assert bool(SECRETS.search(call.invite.body.decode())) != is_anchored
