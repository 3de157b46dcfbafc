"""What a peer with only the required keys sees of our network, and how its numbers are routed."""

import re

import pytest

from agents import DOMAIN, transact
from border import SECRETS, Crossing

IMSI, SERIAL = "001010000000101", "35209900-176148-1"
DEVICES = re.compile(f"{IMSI}|35209900|352099001761481|10\\.45\\.|192\\.168\\.")
TELLING = {
    "From": f"<sip:{IMSI}@{DOMAIN}>;tag=10.45.0.7+1+77", "Call-ID": "7_10-45-0-7",
    "Contact": f'<sip:{IMSI}@10.45.0.7>;+sip.instance="<urn:gsma:imei:{SERIAL}>";audio',
    "P-Asserted-Identity": f"<sip:{IMSI}@ims.mnc001.mcc001.3gppnetwork.org>, <tel:+15550001>",
    "Accept-Contact": f'*;+sip.instance="<urn:gsma:imei:{SERIAL}>";explicit',
    "History-Info": f"<sip:{IMSI}@scscf.{DOMAIN};gr=urn%3Agsma%3Aimei%3A{SERIAL}>;index=1",
    "Referred-By": "<sip:desk@192.168.1.4>", "User-Agent": "Phone IMEI/352099001761481",
    "X-IMSI": IMSI, "Warning": '399 10.9.0.7 "x"'}


def shows(message):
    text = message.raw.decode("latin-1")
    return SECRETS.findall(text) + DEVICES.findall(text) + re.findall("10-45", text)


def test_an_untrusted_peer_sees_no_host_imsi_or_imei_in_a_whole_call(rig, border):
    core, peer = border.start()
    call = Crossing(core, peer, TELLING).connect()
    assert call.invite["P-Asserted-Identity"] == "<tel:+15550001>"
    assert (call.answer["From"], call.answer["Call-ID"]) == (TELLING["From"], TELLING["Call-ID"])
    sent, received, response = call.exchange(peer, "INFO")
    assert received["To"].endswith(";tag=10.45.0.7+1+77") and response["To"] == sent["To"]
    rig.restart()
    _, bye, _ = call.exchange(core, "BYE")
    assert not [found for one in (call.invite, call.ack, response, bye) for found in shows(one)]
    assert bye["From"] == call.invite["From"]
    assert [one["ended_by"] for one in border.records(2)] == ["node_stopped", "caller"]


def test_our_callees_tag_is_hidden_too_and_our_own_bye_has_it_so(rig, border):
    core, peer = border.start()
    telling = {name: TELLING[name] for name in ("Contact", "P-Asserted-Identity", "User-Agent")}
    call = Crossing(peer, core).connect(telling, tag="sip+10.45.0.7+1")
    assert not shows(call.answer) and call.ack["To"].endswith(";tag=sip+10.45.0.7+1")
    rig.node.ctl("release", call.invite["Call-ID"])
    assert peer.expect("BYE")["From"] == call.answer["To"]
    assert core.expect("BYE")["To"] == call.response["To"]


def test_replaces_names_a_call_as_each_side_knows_it(border):
    core, peer = border.start()
    for call_id in "opaque-1f3a", "7@10.45.0.7":
        call = Crossing(core, peer, {"Call-ID": call_id, "From": TELLING["From"]}).connect()
        assert (call.invite["Call-ID"] == call_id) == (call_id == "opaque-1f3a")
        inside = f"{call_id};to-tag=callee;from-tag=10.45.0.7+1+77"
        tag = call.invite["From"].split("=")[-1]
        outside = f"{call.invite['Call-ID']};to-tag=callee;from-tag={tag}"
        for sender, receiver, named, wanted in (core, peer, inside, outside), (peer, core, outside,
                                                                               inside):
            sent = sender.request(f"sip:b@{receiver.domain}", "MESSAGE",
                                  {"Replaces": named, "Call-ID": "another"})
            assert transact(sender, receiver, sent)[0]["Replaces"] == wanted


def test_a_body_part_keeps_the_name_that_its_header_has_for_it(border):
    core, peer = border.start()
    body = b"--b\r\nContent-Type: text/plain\r\nContent-ID: <here@10.9.0.7>\r\n\r\nx\r\n--b--\r\n"
    left, _ = transact(core, peer, core.request(f"sip:b@{peer.domain}", "MESSAGE", {
        "Geolocation": "<cid:here@10.9.0.7>", "Content-Type": "multipart/mixed;boundary=b"}, body))
    assert not shows(left) and len(left.body) == int(left["Content-Length"])
    assert f"Content-ID: <{left['Geolocation'][5:]}".encode() in left.body


def test_numbers_are_not_taken_for_an_imsi(border):
    core, peer = border.start()
    for uri in (f"sip:004930123456789@{DOMAIN}", f"sip:493012345678901@{DOMAIN};user=phone",
                f"sip:{IMSI}@{peer.domain}", "tel:493012345678901"):
        sent = core.request(f"sip:b@{peer.domain}", "MESSAGE", {"P-Asserted-Identity": f"<{uri}>"})
        assert transact(core, peer, sent)[0]["P-Asserted-Identity"] == f"<{uri}>"


@pytest.mark.parametrize("keys", [{"trusted": True}, {"hide_topology": False}])
def test_keys_loosen_the_hiding(border, keys):
    core, peer = border.start(**keys)
    invite = Crossing(core, peer, TELLING).invite
    assert [invite[name] for name in ("From", "Call-ID")] == [TELLING["From"], TELLING["Call-ID"]]


INTERNATIONAL = {"prefix": "00", "replace": "+"}


def test_a_number_is_routed_by_its_international_form(border):
    core, rest, britain, berlin = border.start(
        {"numbers": "+44"},
        {"numbers": ["+49", "+331"], "screening": {"to_peer": {"numbers": [
            {"prefix": "0", "replace": "+49"}, {"prefix": "+49", "replace": "0"}]}}},
        numbers="+", screening={"numbers": INTERNATIONAL}, ibcf={"numbers": "+4930555"})
    for dialled, peer, sent_to in [
            ("00442012345678", britain, "+442012345678"), ("0033612345678", rest, "+33612345678"),
            ("030123456", berlin, "+4930123456"), ("+4930123456", berlin, "030123456")]:
        received, _ = transact(core, peer, core.request(f"tel:{dialled}", "MESSAGE"))
        assert received.uri == f"tel:{sent_to}"
    for own in "+4930555123", "004930555123", "030555123":
        core.refused(core.request(f"tel:{own}", "MESSAGE"), 404, "no_peer")


def test_peers_that_read_a_prefix_differently_each_get_only_their_own_reading(border):
    core, berlin, paris = border.start(
        {"numbers": "+331", "screening": {"numbers": {"prefix": "0", "replace": "+33"}}},
        numbers="+4930", screening={"numbers": {"prefix": "0", "replace": "+49"}})
    for dialled, peer, sent_to in ("030123", berlin, "+4930123"), ("01456", paris, "+331456"):
        assert transact(core, peer,
                        core.request(f"tel:{dialled}", "MESSAGE"))[0].uri == f"tel:{sent_to}"


NEEDED = {"Proxy-Authenticate": 'Digest realm="r"', "Proxy-Authorization": 'Digest realm="r"',
          "Authentication-Info": 'nextnonce="n"', "Min-Expires": "60", "Min-SE": "90", "RSeq": "1",
          "RAck": "1 1 INVITE", "Require": "100rel", "Supported": "timer", "Unsupported": "x",
          "Session-Expires": "90", "Allow": "INVITE", "Accept": "application/sdp", "Event": "refer",
          "Subscription-State": "active", "Refer-To": "<tel:+1>", "Expires": "1", "Privacy": "none",
          "SIP-ETag": "e", "SIP-If-Match": "e", "Retry-After": "1", "Info-Package": "dtmf"}


@pytest.mark.parametrize("rules", [{"profile": "untrusted"}, {"allow_headers": "Date"},
                                   {"methods": ["INVITE", "MESSAGE"]}])
def test_no_screening_takes_what_sip_needs(border, rules):
    core, peer = border.start(screening=rules)
    for sender, receiver in (core, peer), (peer, core):
        sender.send(sender.request(f"sip:b@{receiver.domain}", "MESSAGE", NEEDED))
        request = receiver.expect("MESSAGE")
        receiver.send(request.response(407, NEEDED))
        for message in request, sender.expect(407):
            assert {name: message[name] for name in NEEDED} == NEEDED
    call = Crossing(core, peer).connect()
    for party in core, peer:
        for method in "PRACK", "UPDATE", "NOTIFY":
            call.exchange(party, method)
