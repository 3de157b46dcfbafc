"""Planted faults, as an operator would look into them."""

import os

from agents import DOMAIN
from border import Crossing


def test_wrong_key_is_named_by_the_imsi_also_after_the_attempt_is_over(rig):
    phone = rig.start(dataplane={"workers": 3}, pcscf={"ipsec": {"await_auth": "3s"}}).phone()
    phone.plain.send(phone.register_request())
    phone.core.challenge(phone.core.expect("REGISTER"))
    wrong = phone.take_challenge(phone.plain.expect(401), (os.urandom(16), os.urandom(16)))
    for _ in range(3):
        phone.send(phone.protected_register(), wrong)
    assert "same K and OPc" in rig.why(phone.imsi, "challenge_unanswered")["cure"]
    rig.reaches(flows=0)
    failed = rig.why(phone.imsi, "esp_authentication_failed")
    assert (failed["times"], failed["address"]) == (3, phone.address)
    assert "esp_authentication_failed, 3 times" in rig.node.ctl("why", phone.imsi)


def test_cores_refusal_of_a_wrong_key_is_named(rig):
    phone = rig.start().phone()
    phone.plain.send(phone.register_request())
    phone.core.send(phone.core.expect("REGISTER").response(403))
    phone.plain.expect(403)
    refusal = rig.why(f"{phone.imsi}@{DOMAIN}", None)
    assert (refusal["status"], refusal["address"]) == (403, phone.core.address)
    assert "same K and OPc" in refusal["cure"]


def test_nat_without_encapsulation_is_named_for_that_phone_alone(rig):
    phone = rig.start().phone()
    phone.name, imsi = "192.168.0.2:5060", phone.imsi
    phone.plain.send(phone.register_request())
    for user in imsi, phone.address, phone.call_id:
        assert "Take the NAT out" in rig.why(user, "nat_without_encapsulation")["cure"]
    phone.imsi, phone.pairs = "001019999", [("hmac-md5-96", "rot13")]
    phone.name = f"{phone.address}:5060"
    phone.offer_anew()
    phone.plain.send(phone.register_request())
    rig.why(phone.address, "no_common_algorithm")
    assert len(rig.node.report("why", imsi)["incidents"]) == 1


def test_no_common_algorithm_is_named(rig):
    phone = rig.start(pcscf={"ipsec": {"algorithms": ["null/aes-gcm"]}}).phone()
    phone.plain.send(phone.register_request())
    phone.plain.expect(494)
    account = rig.node.ctl("why", phone.imsi)
    assert "no_common_algorithm 494" in account and f"REGISTER from sip:{phone.imsi}@" in account
    assert "Likely cure: Add a pair that the phone offers to pcscf.ipsec.algorithms" in account


def test_dead_icscf_is_named_with_its_address(rig):
    phone = rig.start(sip={"timers": {"t1": "10ms"}}).phone()
    phone.plain.send(phone.register_request())
    phone.plain.expect(504)
    for user in phone.imsi, phone.address:
        timeout = rig.why(user, "core_timeout")
        assert (timeout["address"], timeout["phone"]) == (phone.core.address, phone.address)
        assert "I-CSCF is up" in timeout["cure"]


def test_failed_calls_are_found_by_any_name_of_the_user_and_stay_text(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    other = rig.phone().register()
    _, invite = phone.invite({"From": "<sip:anonymous@anonymous.invalid>;tag=1"})
    refusal = invite.response(488)
    refusal.start = "SIP/2.0 488 No \xff\"codec"
    phone.core.send(refusal)
    phone.expect(488)
    phone.send(phone.request("MESSAGE", {"Route": "<sip:elsewhere;lr>"}))
    phone.expect(400)
    spaced = f"{phone.number[:4]} {phone.number[4:]}"
    for user in phone.imsi, spaced, phone.number[1:], f"<tel:{phone.number}>", phone.address:
        report = rig.node.report("why", user)
        assert report["registrations"] == 1
        assert {(one["status"], one["cause"], one["detail"]) for one in report["incidents"]} == {
            (488, None, 'No %ff"codec'), (400, "service_route_mismatch", None)}
    assert len(rig.node.report("why", phone.imsi, "--limit", "1")["incidents"]) == 1
    assert "Nothing has gone wrong" in rig.node.ctl("why", other.number)
    assert "only by its IMSI or its address" in rig.node.ctl("why", "+4930")


def test_peers_refusals_are_found_by_its_name_and_by_number(border):
    core, peer = border.start(screening={"methods": ["INVITE"]})
    peer.refused(peer.request(f"sip:+155501@{DOMAIN}", "MESSAGE"), 405, "method_screened")
    Crossing(core, peer).respond(404)
    assert border.rig.why("+155501", "method_screened")["peer"] == "peer2"
    assert {one["status"] for one in border.rig.node.report("why", "peer2")["incidents"]} == {
        404, 405}
