"""TS 24.229 5.2.2.1, 5.2.2.2 and 5.2.5.1."""

import re

import pytest

from agents import DOMAIN, Core
from esp import GCM, SHA1_AES
from rig import eventually
from sip import parameters

MD5_AES = ("hmac-md5-96", "aes-cbc")
RADIO = {"P-Access-Network-Info": "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101"}


def test_unprotected_register_is_marked_and_given_a_path(rig):
    phone = rig.start().phone()
    sent = phone.register_request({
        "Require": "sec-agree, gruu", "Route": "<sip:198.18.2.99;lr>", "Path": "<sip:evil;lr>",
        "P-Charging-Vector": "icid-value=forged", "P-Visited-Network-ID": "forged"})
    sent = sent.changed({"Authorization": sent["Authorization"] + ', Integrity-Protected="yes"'})
    phone.plain.send(sent)
    register = rig.core.expect("REGISTER")
    assert re.fullmatch(r"<sip:[0-9a-f]{36}@198\.18\.2\.1:5060;lr;ob>", register["Path"])
    assert sorted(register.values("Require")) == ["gruu", "path"]
    assert register["P-Visited-Network-ID"] == DOMAIN
    assert re.fullmatch(f'icid-value=[0-9a-f]{{32}};orig-ioi="Type 1 {DOMAIN}"',
                        register["P-Charging-Vector"])
    assert register["Authorization"] == (
        phone.register_request()["Authorization"] + ', integrity-protected="no"')
    ours, theirs = register.values("Via")
    assert ours.startswith("SIP/2.0/UDP 198.18.2.1:5060;branch=z9hG4bK")
    assert theirs == f"{sent['Via']};rport=5060;received={phone.address}"
    assert register["Max-Forwards"] == "69"
    for name in "Security-Client", "Proxy-Require", "Route":
        assert name not in register


def test_challenge_loses_its_keys_and_nothing_else(rig):
    phone = rig.start().phone()
    phone.plain.send(phone.register_request())
    register = rig.core.expect("REGISTER")
    rig.core.send(register.response(401, {"P-Charging-Vector": "icid-value=1", "WWW-Authenticate": [
        f'Digest CK={"2a" * 16},realm="a, ck=b" ,\r\n ik = "{"1B" * 16}", nonce="x==", stick=1',
        f'Digest ik="{"1b" * 16}", realm="second"', f'Digest ck="{"2a" * 16}" broken']}))
    challenge = phone.plain.expect(401)
    assert challenge.lines("WWW-Authenticate") == [
        'Digest realm="a, ck=b", nonce="x==", stick=1', 'Digest realm="second"']
    assert "P-Charging-Vector" not in challenge
    phone.complete(phone.take_challenge(challenge, (b"\x2a" * 16, b"\x1b" * 16)))


@pytest.mark.parametrize("keys", ["", f', ck="{"00" * 16}"', f', ck="00", ik="{"00" * 16}"'])
def test_challenge_without_both_keys_never_reaches_the_phone(rig, keys):
    phone = rig.start().phone()
    phone.plain.send(phone.register_request())
    rig.core.send(rig.core.expect("REGISTER").response(
        401, {"WWW-Authenticate": f'Digest realm="r", nonce="n"{keys}'}))
    refusal = phone.plain.expect(500)
    assert refusal.cause == "challenge_without_keys" and "WWW-Authenticate" not in refusal
    rig.reaches(flows=0, sa_sets=0)


def test_path_stays_for_a_registration_and_differs_between_them(rig, phone, core):
    first = phone.path
    phone.offer_anew()
    phone.send(phone.protected_register())
    refresh = core.expect("REGISTER")
    assert refresh["Path"] == first
    assert refresh["Authorization"].endswith('integrity-protected="yes"')
    assert "Security-Verify" not in refresh and "Security-Client" not in refresh
    core.accept(refresh, phone, 900)
    assert phone.expect(200).set is phone.set
    assert list(rig.sets()) == ["established"]
    assert 600 + 30 < rig.sets()["established"]["expires_in"] <= 900 + 30
    assert rig.phone().register().path != first


@pytest.mark.parametrize("response, mark", [("0123", "yes"), ("", "no")])
def test_temporary_set_protects_only_an_answer_to_the_challenge(rig, response, mark):
    phone = rig.start().phone()
    temporary = phone.get_challenged()
    phone.send(phone.protected_register(response=response), temporary)
    assert rig.core.expect("REGISTER")["Authorization"].endswith(f'integrity-protected="{mark}"')


FIELD_OFFERS = {
    "iphone": ("ipsec-3gpp;alg={};ealg={};mod=trans;port-c={port-c};port-s={port-s};prot=esp;"
               "spi-c={spi-c};spi-s={spi-s}", ",", ["hmac-md5-96", "hmac-sha-1-96"],
               ["aes-cbc", "null"], SHA1_AES),
    "samsung": ("ipsec-3gpp;prot=esp;mod=trans;spi-c={spi-c};spi-s={spi-s};port-c={port-c};"
                "port-s={port-s};alg={};ealg={}", ", ", ["hmac-md5-96"],
                ["des-ede3-cbc", "aes-cbc", "null"], MD5_AES),
    "qualcomm": ("ipsec-3gpp; alg={}; ealg={}; spi-c={spi-c}; spi-s={spi-s}; port-c={port-c}; "
                 "port-s={port-s}", ",", ["hmac-md5-96", "hmac-sha-1-96"],
                 ["des-ede3-cbc", "aes-cbc", "null"], SHA1_AES),
    "no ealg": ("ipsec-3gpp;alg={};spi-c={spi-c};spi-s={spi-s};port-c={port-c};port-s={port-s}",
                ",", ["hmac-sha-1-96-x", "HMAC-MD5-96"], [""], ("hmac-md5-96", "null")),
}


@pytest.mark.parametrize("shape", FIELD_OFFERS)
def test_our_preference_picks_among_real_offers(rig, shape):
    template, comma, algs, ealgs, chosen = FIELD_OFFERS[shape]
    phone = rig.start().phone()
    phone.security_client = comma.join(
        ["tls;q=0.1", "sdes-srtp;mediasec"]
        + [template.format(alg, ealg, **phone.offer) for alg in algs for ealg in ealgs])
    temporary = phone.get_challenged()
    assert phone.pair == chosen
    # Phones return the parameters in an order of their own.
    phone.security_server = ",".join(
        ";".join(["ipsec-3gpp", *sorted(entry.strip().split(";")[1:])])
        for entry in phone.security_server.split(","))
    phone.complete(temporary)


def test_configured_algorithms_limit_and_order_the_choice(rig):
    rig.start(pcscf={"ipsec": {"algorithms": ["hmac-md5-96/aes-cbc", "hmac-sha-1-96/aes-cbc"]}})
    assert rig.phone(pairs=[GCM, SHA1_AES, MD5_AES]).register().pair == MD5_AES
    phone = rig.phone(pairs=[GCM, ("null", "null")])
    refusal = phone.plain.refused(phone.register_request(), 494, "no_common_algorithm")
    assert [(p["alg"], p["q"]) for p in map(parameters, refusal.values("Security-Server"))] == [
        ("hmac-md5-96", "0.9"), ("hmac-sha-1-96", "0.8")]


@pytest.mark.parametrize("headers, status, cause", [
    ({"Security-Client": None}, 494, "security_client_missing"),
    ({"Security-Client": None, "Require": None, "Proxy-Require": None}, 421, "sec_agree_required"),
    ({"Security-Client": "ipsec-3gpp;alg=hmac-md5-96;spi-c=4294967296;spi-s=300;port-c=1;port-s=2"},
     400, "bad_security_client"),
    ({"Security-Client": "ipsec-3gpp;alg=hmac-md5-96;spi-c=300;spi-s=301;port-c=1"},
     400, "bad_security_client"),
    ({"Authorization": None}, 403, "private_identity_missing"),
    ({"Authorization": 'Digest username="a", username="b"'}, 400, "bad_authorization"),
    ({"Authorization": ['Digest username="a"', 'Digest username="b"']},
     403, "private_identity_mismatch"),
    ({"Contact": "<sip:broken"}, 400, "bad_contact"),
    ({"X-Filler": "x" * 8000}, 513, "message_too_large"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_unusable_register_is_refused_and_leaves_nothing(rig, headers, status, cause):
    phone = rig.start().phone()
    phone.plain.refused(phone.register_request(headers), status, cause)
    rig.counted(cause)
    rig.reaches(flows=0)
    assert not rig.core.has_mail()


def test_tampering_with_the_agreement_is_caught(rig):
    phone = rig.start().phone(pairs=[SHA1_AES, MD5_AES])
    phone.set = phone.get_challenged()
    server, client = phone.security_server, phone.security_client
    for headers, status, cause in [
        ({"Security-Verify": None}, 494, "security_verify_mismatch"),
        ({"Security-Verify": server.split(",")[0]}, 494, "security_verify_mismatch"),
        ({"Security-Verify": server.replace("5064", "5066")}, 494, "security_verify_mismatch"),
        ({"Security-Verify": server.replace("q=0.8", "q=1")}, 494, "security_verify_mismatch"),
        ({"Security-Client": None}, 494, "security_client_missing"),
        ({"Security-Client": client + ", tls"}, 494, "security_client_mismatch"),
        ({"Security-Client": client.split(",")[0]}, 494, "security_client_mismatch"),
        ({"Authorization": f'Digest username="victim@{DOMAIN}", response="1"'},
         403, "private_identity_mismatch"),
    ]:
        phone.refused(phone.protected_register(headers), status, cause)
    phone.complete(phone.set)
    phone.refused(phone.protected_register({"Authorization": 'Digest username="victim"'}),
                  403, "private_identity_mismatch")
    phone.refused(phone.protected_register({"Security-Client": None}),
                  494, "security_client_missing")


def test_unprotected_register_cannot_change_a_registration(rig, phone, core):
    phone.plain.send(phone.register_request({"Expires": "0"}))
    core.accept(core.expect("REGISTER"), phone, 0)
    assert phone.plain.expect(500).cause == "accepted_without_challenge"
    phone.exchange()
    phone.is_reached()


def test_failed_authentication_registers_nothing(rig):
    phone = rig.start().phone()
    phone.set = phone.get_challenged()
    phone.send(phone.protected_register())
    rig.core.send(rig.core.expect("REGISTER").response(403))
    phone.expect(403)
    phone.send(phone.request("MESSAGE"))
    rig.counted("temporary_sa_misused")
    assert rig.registrations() == []


def test_old_set_is_used_until_the_phone_speaks_on_the_new(rig):
    phone = rig.start().phone().register(100000)
    near, far = phone.call()
    old, new = phone.set, phone.reauthenticate()
    assert new.pc != old.pc and new.ps == old.ps and new.to_ps.spi != old.to_ps.spi
    assert phone.is_reached()[0].set is old
    assert phone.exchange()[1].set is old
    assert rig.sets()["old"]["in_use"] and rig.sets()["old"]["expires_in"] > 64 * 60

    phone.set = new
    assert phone.exchange()[1].set is new
    eventually(lambda: rig.sets()["established"]["in_use"])
    assert rig.sets()["old"]["expires_in"] <= 64 * 60
    assert rig.sets()["established"]["expires_in"] > 90000

    phone.set = old
    assert phone.exchange()[1].set is new
    assert phone.is_reached(far.request("INFO"))[0].set is new
    phone.exchange(near.request("BYE"))


def test_new_set_is_taken_into_use_when_the_old_is_about_to_expire(rig, phone):
    new = phone.reauthenticate()
    assert rig.sets()["old"]["expires_in"] <= 64 * 60
    assert phone.is_reached()[0].set is new


def test_second_reauthentication_keeps_only_the_set_that_began_it(rig):
    phone = rig.start().phone().register(100000)
    unused = phone.reauthenticate()
    newest = phone.reauthenticate()
    assert {state: one["pcscf"]["spi_s"] for state, one in rig.sets().items()} == {
        "old": phone.set.to_ps.spi, "established": newest.to_ps.spi}
    assert len({phone.set.pc, unused.pc, newest.pc}) == 3
    phone.send(phone.request("MESSAGE"), unused)
    rig.counted("esp_unknown_spi")
    assert phone.is_reached()[0].set is phone.set


def test_initial_authentication_deletes_every_earlier_set(rig, phone):
    earlier = [phone.set, phone.reauthenticate()]
    phone.register()
    assert list(rig.sets()) == ["established"]
    assert phone.is_reached()[0].set is phone.set
    for gone in earlier:
        phone.send(phone.request("MESSAGE"), gone)
    rig.counted("esp_unknown_spi", 2)


def test_challenge_replaces_the_temporary_set_alone(rig, phone, core):
    phone.offer_anew()
    first = phone.get_challenged(protected=True)
    phone.send(phone.protected_register(), first)
    keys = core.challenge(core.expect("REGISTER"))
    challenge = phone.expect(401)
    assert challenge.set is first
    second = phone.take_challenge(challenge, keys)
    assert set(rig.sets()) == {"temporary", "established"}
    phone.send(phone.protected_register(), first)
    rig.counted("esp_unknown_spi")
    phone.complete(second)
    assert set(rig.sets()) == {"established", "old"}


def test_forty_reauthentications_never_hold_more_than_three_sets(rig, phone):
    for _ in range(40):
        phone.offer_anew()
        new = phone.get_challenged(protected=True)
        assert rig.node.report("status")["sa_sets"] <= 3
        phone.complete(new)
        phone.set = new
    phone.exchange()


def test_unanswered_challenge_expires(rig):
    rig.start(pcscf={"ipsec": {"await_auth": "200ms"}})
    phone = rig.phone()
    phone.set = phone.get_challenged()
    rig.reaches(flows=0, sa_sets=0)
    phone.send(phone.protected_register())
    rig.counted("esp_unknown_spi")


def test_deregistration_keeps_the_sas_for_open_dialogs(rig, phone, core):
    _, far = phone.call()
    phone.deregister()
    assert rig.registrations() == []
    phone.is_reached(far.request("NOTIFY"))
    phone.refused(phone.request("INVITE"), 403, "not_registered")
    core.refused(core.request(phone), 430, "flow_gone")


def test_sas_and_dialogs_go_after_the_deregistration_has_ended(rig):
    phone = rig.start(sip={"timers": {"t1": "60s"}, "radio_timers": {"t1": "50ms"}}).phone()
    phone.headers = RADIO
    phone.register()
    assert rig.registrations()[0]["radio"]
    _, far = phone.call()
    phone.deregister()
    rig.reaches(flows=0, sa_sets=0, dialogs=0)
    rig.core.refused(far.request("BYE"), 430, "flow_gone")
    phone.send(phone.request("MESSAGE"))
    rig.counted("esp_unknown_spi")


def test_registration_expires(rig):
    phone = rig.start().phone().register(1)
    rig.reaches(registrations=0)
    assert rig.counter("registrations_expired") == 1
    rig.core.refused(rig.core.request(phone), 430, "flow_gone")


def test_expiry_is_that_of_this_phones_contact(rig):
    phone = rig.start().phone()
    phone.register(headers={"Expires": "2000", "Contact": [
        "<sip:other@192.0.2.1>;expires=9000", f"<{phone.contact};x=1>;expires=300"]})
    assert 200 < rig.registrations()[0]["bindings"][0]["expires_in"] <= 300
    phone.complete(phone.set, headers={"Contact": "<sip:other@192.0.2.1>;expires=9000"},
                   request_headers={"Expires": "0"})
    assert rig.registrations() == []


def test_each_public_identity_has_its_own_binding(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    core = rig.core
    second = {"To": f"<sip:second@{DOMAIN}>"}
    route = f"<sip:other@{core.name};lr>"
    phone.complete(phone.set, request_headers=second,
                   headers={"P-Associated-URI": second["To"], "Service-Route": route})
    message = phone.request("MESSAGE", {"P-Preferred-Identity": second["To"], "Route": route})
    assert phone.exchange(message)[0]["P-Asserted-Identity"] == second["To"]
    phone.complete(phone.set, 0, request_headers=second | {"Contact": "*", "Expires": "0"})
    assert len(rig.registrations()[0]["bindings"]) == 1
    phone.refused(phone.request("MESSAGE", {"P-Preferred-Identity": second["To"], "Route": route}),
                  400, "service_route_mismatch")


@pytest.mark.parametrize("status", [302, 480])
def test_register_moves_to_the_next_hop_and_stays_there(rig, status):
    rig.start(pcscf={"next_hops": ["sip:198.18.2.3", "sip:198.18.2.2"]})
    first, phone = rig.peer("core", kind=Core, number=3), rig.phone()
    phone.plain.send(phone.register_request())
    first.send(first.expect("REGISTER").response(status))
    keys = rig.core.challenge(rig.core.expect("REGISTER"))
    phone.set = phone.take_challenge(phone.plain.expect(401), keys)
    phone.complete(phone.set)

    phone.send(phone.protected_register())
    for hop in rig.core, first:
        hop.send(hop.expect("REGISTER").response(status))
    assert phone.expect(504).cause == "core_timeout"


def test_silent_core_gives_504(rig):
    phone = rig.start(sip={"timers": {"t1": "10ms", "t4": "1s"}}).phone()
    phone.plain.refused(phone.register_request(), 504, "core_timeout")
    rig.reaches(flows=0, transactions=0, message_bytes=0)


def test_limits_on_registrations_refuse_with_503(rig):
    rig.start(limits={"phones": 2, "pending_registrations": 1})
    first, second, third = rig.phone(), rig.phone(), rig.phone()
    temporary = first.get_challenged()
    second.plain.refused(second.register_request(), 503, "registrations_full")
    first.complete(temporary)
    second.register()
    third.plain.refused(third.register_request(), 503, "registrations_full")
    second.reauthenticate()


def test_implicit_set_is_refreshed_and_ended_under_any_of_its_identities(rig, phone, core):
    core.service_route = f"<sip:moved@{core.name};lr>"
    phone.complete(phone.set, request_headers={"To": f"<{phone.identity}>"})
    phone.exchange()
    phone.complete(phone.set)
    assert len(rig.registrations()[0]["bindings"]) == 1
    phone.complete(phone.set, 0, request_headers={"To": f"<tel:{phone.number}>", "Expires": "0"})
    phone.refused(phone.request(), 403, "not_registered")


def test_only_the_latest_authentication_vouches_for_a_register(phone, core):
    for used, mark in (phone.set, "no"), (phone.reauthenticate(), "yes"):
        phone.send(phone.protected_register(), used)
        assert core.expect("REGISTER")["Authorization"].endswith(f'integrity-protected="{mark}"')


def test_giba_interface_refuses_a_relayed_register_and_other_mechanisms(rig):
    phone = rig.start(interfaces={"access": {"authentication": "giba"}}).plain_phone()
    register = phone.bare_register()
    phone.refused(register.changed({"Via": [register["Via"], "SIP/2.0/UDP 198.18.1.99"]}),
                  403, "register_relayed")
    other = rig.phone()
    other.plain.refused(other.register_request(), 403, "mechanism_not_allowed")
