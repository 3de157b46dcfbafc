"""An emergency depends on no optional key, and no policy refuses it or its call back."""

import pytest

from agents import DOMAIN, transact
from border import Crossing
from sessions import SDP_TYPE, audio, sdp

SOS, POLICE = "urn:service:sos", "urn:service:sos.police"
DIALLED = [f"tel:112;phone-context={DOMAIN}", f"sip:911@{DOMAIN};user=phone", "sip:112@192.0.2.1",
           "tel:+112", "tel:9-1-1", "sip:%3112@b.example", "URN:Service:SOS.fire"]
ECSCF = {"next_hops": ["sip:198.18.2.5"]}
NUMBER = "+4930555777"
CALLER = {"P-Asserted-Identity": f"<tel:{NUMBER}>", "Privacy": "id;session;critical",
          "From": f"<tel:{NUMBER}>;tag=caller", "Geolocation": "<https://lis.example/1>",
          "P-Access-Network-Info": "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019b01"}
OFFER = sdp("192.0.2.9", audio(4000))
# Each of these alone refuses an ordinary call, once one is up.
STRICT = {"limits": {"calls": 1}, "screening": {
    "methods": ["OPTIONS"], "allow_headers": "Date", "body": {"size": 10},
    "codecs": {"audio": "G722"}, "numbers": {"prefix": "", "replace": "+49"}}}
CALLBACK = {"Priority": "psap-callback"}


def cell(code):
    return {"P-Access-Network-Info": f"3GPP-E-UTRAN-FDD;utran-cell-id-3gpp={code}00010019b01"}


def rings(caller, callee, uri, headers=None, body=b""):
    return Crossing(caller, callee, headers, body, uri).respond(486).invite


def test_with_no_emergency_section_the_answer_is_380(rig, phone):
    stranger = rig.plain_phone()
    for uri in DIALLED:
        for one in phone, stranger:
            one.refused(one.calling(uri), 380, "emergency_unserved")
    for uri in "tel:1120", "tel:11", "tel:+49112", "urn:service:sossage":
        assert phone.exchange(phone.calling(uri, method="MESSAGE"))[0].uri == uri


def test_112_and_911_reach_the_ecscf_beside_the_listed_numbers(rig):
    rig.start(pcscf={"emergency": ECSCF | {"numbers": {"110": POLICE, "911": POLICE}}})
    ecscf, phone, stranger = rig.hop(5), rig.phone().register(), rig.plain_phone()
    for number, service in ("112", SOS), ("911", POLICE), ("110", POLICE):
        assert phone.place(phone.calling(f"tel:{number}"), ecscf).uri == service
        stranger.refused(stranger.calling(f"tel:{number}"), 380, "emergency_redirected")


@pytest.mark.parametrize("network, keys, home", [
    ("ims.mnc001.mcc001.3gppnetwork.org", {}, ["00101", "001001"]),
    ("ims.mnc410.mcc310.3gppnetwork.org", {}, ["310410"]),
    ("ims.mnc001.mcc001.3gppnetwork.org", {"networks": ["262-02", "310 410"]}, ["26202", "310410"]),
    ("ims.example.org", {"networks": "262002"}, ["26202"]),
    ("ims.mnc001.mcc001.3gppnetwork.org", {"networks": []}, None), ("ims.example.org", {}, None)])
def test_the_home_network_comes_from_our_name_unless_it_is_listed(rig, network, keys, home):
    rig.start(node={"network": network}, pcscf={"emergency": ECSCF | keys})
    ecscf, phone = rig.hop(5), rig.phone().register()
    for code in "00101", "001001", "00102", "310410", "26202":
        sent = phone.calling(SOS, cell(code))
        if home is None or code in home:
            phone.place(sent, ecscf)
        else:
            phone.refused(sent, 380, "emergency_redirected")


def test_no_policy_of_the_pcscf_refuses_an_emergency_or_its_call_back(rig):
    rig.start(limits={"dialogs_per_phone": 1}, pcscf={
        "emergency": ECSCF, "sdp": {"media": {"audio": {"codecs": "G722"}}},
        "session_timer": {"interval": "30m", "minimum": "10m"}})
    ecscf, phone, other = rig.hop(5), rig.phone().register(), rig.phone().register()
    hard = SDP_TYPE | {"Session-Expires": "90", "Supported": "timer", "Privacy": "session;critical"}
    for one in phone, other:
        one.answer(one.is_invited()[1], 200)
        rig.core.expect(200)
    rig.core.refused(rig.core.request(phone), 503, "dialogs_full")

    ecscf.answer(phone.place(phone.calling("tel:112", hard, OFFER), ecscf), 200)
    phone.expect(200)
    phone.answer(phone.is_invited(hard, OFFER)[1], 200)
    rig.core.expect(200)
    rig.core.refused(rig.core.request(other), 503, "dialogs_full")
    other.is_invited(hard | CALLBACK, OFFER)


@pytest.mark.parametrize("carrier, ibcf", [
    ({"numbers": "+"}, {}), ({"domains": "*"}, {}),
    ({}, {"emergency": {"peers": "peer3"}})])
def test_our_cores_emergency_leaves_whole_whatever_the_peers_rules(border, carrier, ibcf):
    core, _, peer = border.start(STRICT | carrier, ibcf=ibcf)
    peer.domain = "peer3.example.net"
    for uri in DIALLED:
        call = Crossing(core, peer, CALLER | SDP_TYPE, OFFER, uri).connect(SDP_TYPE, body=OFFER)
        assert call.invite.uri.split("@")[0] == uri.split("@")[0]
        assert call.invite.body == call.answer.body == OFFER
        for name in "P-Asserted-Identity", "From", "Geolocation", "P-Access-Network-Info":
            assert call.invite[name] == CALLER[name]
    call.exchange(peer, "INFO")
    call.exchange(core, "BYE")
    assert border.records(1)[0]["emergency"]
    core.refused(core.request("sip:b@b.example", headers={"Route": "<sip:198.18.3.3;lr>"}),
                 503, "peer_calls_exceeded")


def test_the_only_carrier_takes_emergencies_and_an_exchange_has_its_own_112(border):
    core, carrier, pbx = border.start({"originating": True})
    assert rings(core, carrier, SOS, CALLER)["P-Asserted-Identity"]
    assert NUMBER.encode() not in rings(
        core, pbx, f"sip:112@{pbx.domain}", CALLER | {"Privacy": "id"}).raw


def test_with_no_route_out_the_core_is_told_to_try_elsewhere(border):
    core, *_ = border.start({})
    core.refused(core.request(SOS), 480, "no_emergency_peer")


def test_a_peer_that_knows_no_urn_gets_its_number(border):
    core, peer = border.start(emergency_number="112",
                              ibcf={"emergency": {"numbers": {"110": POLICE}}})
    for uri, number in (SOS, "112"), (POLICE, "110"), (f"{SOS}.fire", "112"):
        assert rings(core, peer, uri).uri == f"sip:{number}@{peer.domain};user=phone"


def test_an_exchanges_emergency_reaches_the_ecscf_with_its_claimed_caller(rig, border):
    rules = STRICT["screening"] | {"numbers": {"prefix": "0", "replace": ""}}
    core, pbx, other = border.start(
        {}, **STRICT | {"screening": rules, "originating": True},
        ibcf={"emergency_hops": "sip:198.18.2.5", "emergency": {"numbers": {"110": POLICE}}})
    ecscf = border.network(5, side="core")
    for uri, service, route in [
            (f"sip:112@{DOMAIN}", SOS, None), ("tel:0110", POLICE, None),
            (f"sip:911@{other.domain}", SOS, None), (SOS, SOS, "<sip:10.9.0.1;lr;orig>")]:
        call = Crossing(pbx, ecscf, CALLER | SDP_TYPE | {"Route": route}, OFFER, uri).connect()
        assert (call.invite.uri, call.invite["Route"]) == (service, "<sip:198.18.2.5;lr>")
        assert call.invite["P-Preferred-Identity"] == f"<tel:{NUMBER}>"
        assert "P-Asserted-Identity" not in call.invite
    assert rings(core, pbx, f"sip:{NUMBER}@{pbx.domain}")


def test_a_call_back_passes_a_peers_rules_by_its_mark_or_its_number(border):
    core, stranger, named = border.start(STRICT, **STRICT, ibcf={"emergency": {"peers": "peer3"}})
    national = f"sip:030555777@{DOMAIN}"
    stranger.refused(stranger.request(national, "MESSAGE", CALLBACK), 405, "method_screened")
    marked, _ = transact(named, core, named.request(national, "MESSAGE", CALLBACK))
    assert marked["Priority"] == "psap-callback"

    rings(core, named, SOS, CALLER)
    for _ in range(2):
        Crossing(stranger, core, SDP_TYPE, OFFER, national).connect()
    stranger.refused(stranger.request(f"sip:030555778@{DOMAIN}"), 503, "peer_calls_exceeded")
    assert not border.records(2)[-1]["emergency"]
