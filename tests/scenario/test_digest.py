"""The mechanisms that go by address: TS 24.229 5.2.2.3, 5.2.2.5 and 5.2.2.6."""

import pytest

from streams import protection_of

LINES = {"198.18.1.20": "port 7/12", "198.18.1.32/30": "cabinet;3", "2001:db8:1::/120": "six"}


@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_register_is_marked_as_its_association_stands(rig, transport):
    phone = rig.start_fixed().fixed_phone(transport)
    claim = phone.digest_register()
    first = phone.forwarded(claim.changed(
        {"Authorization": claim["Authorization"] + ', integrity-protected="ip-assoc-yes"'}))
    phone.core.ask_for_digest(first)
    assert "Security-Server" not in phone.expect(401)
    phone.send(phone.request("MESSAGE"))
    rig.counted("unprotected")
    registers = [
        first,
        phone.complete()[0],
        phone.complete()[0],
        phone.complete(0, request_headers={"Expires": "0"})[0],
        phone.complete()[0]]
    assert list(map(protection_of, registers)) == [
        None, "ip-assoc-pending", "ip-assoc-yes", "ip-assoc-yes", "ip-assoc-pending"]
    assert ("rport=5060" in first.values("Via")[1]) == (transport == "UDP")
    assert phone.identity in phone.exchange()[0]["P-Asserted-Identity"]


def test_register_without_credentials_is_given_our_access_network(rig):
    phone = rig.start_fixed({"access_type": "DOCSIS"}).fixed_phone()
    forged = {"P-Access-Network-Info": 'VDSL;dsl-location="1";network-provided'}
    assert phone.forwarded(
        phone.bare_register(forged))["P-Access-Network-Info"] == "DOCSIS;network-provided"
    assert "P-Access-Network-Info" not in phone.forwarded(phone.digest_register("", forged))


def test_another_private_identity_is_unproven_until_its_200_overwrites_the_association(rig):
    phone = rig.start_fixed().fixed_phone().register()
    old = phone.core.request(phone, "MESSAGE")
    register = phone.forwarded(phone.digest_register("01", user="other"))
    assert protection_of(register) == "ip-assoc-pending"
    phone.is_reached()
    phone.core.accept(register, phone, headers={"P-Associated-URI": "<sip:other@b>"})
    phone.expect(200)
    assert phone.exchange()[0]["P-Asserted-Identity"] == "<sip:other@b>"
    phone.core.refused(old, 430, "flow_gone")
    assert [one["private_identity"] for one in rig.registrations()] == ["other@ims.example.org"]


def test_two_registrations_that_race_for_one_port_leave_one(rig):
    phone = rig.start_fixed().fixed_phone()
    for register in [phone.forwarded(phone.digest_register("01", user=user)) for user in "ab"]:
        phone.core.accept(register, phone)
        phone.expect(200)
    assert [one["private_identity"] for one in rig.registrations()] == ["b@ims.example.org"]


@pytest.mark.parametrize("status, mark", [(500, "ip-assoc-pending"), (504, "ip-assoc-pending"),
                                          (403, "ip-assoc-yes")])
def test_500_and_504_delete_the_association_and_spare_the_dialogs(rig, status, mark):
    phone = rig.start_fixed().fixed_phone().register()
    near = phone.call()[0]
    phone.core.send(phone.forwarded(phone.digest_register("01")).response(status))
    phone.expect(status)
    assert len(rig.registrations()) == (status == 403)
    assert protection_of(phone.complete()[0]) == mark
    phone.exchange(near.request("BYE"))


def test_another_address_or_port_is_not_the_phone(rig):
    phone = rig.start_fixed().fixed_phone().register()
    strangers = [
        rig.fixed_phone(),
        rig.fixed_phone("TCP"),
        rig.fixed_phone(at=phone.address, port=5070)]
    for stranger in strangers:
        stranger.send(
            phone.request("MESSAGE", {"Via": f"SIP/2.0/UDP {phone.name};rport;branch=z9hG4bK1"}))
        assert protection_of(stranger.forwarded(phone.digest_register("01"))) == "ip-assoc-pending"
    rig.counted("unprotected", 3)


@pytest.mark.parametrize("family, access_type, number, header", [
    (4, "VDSL", 20, 'VDSL;dsl-location="port 7/12";network-provided'),
    (4, None, 32, 'IEEE-802.3;eth-location="cabinet;3";network-provided'),
    (6, "GPON", 20, 'GPON;fiber-location="six";network-provided')])
def test_nass_register_carries_its_line(rig, family, access_type, number, header):
    rig.start_fixed({"authentication": ["nass"], "access_type": access_type}, access=family,
                    pcscf={"lines": LINES})
    phone = rig.fixed_phone(at=rig.host("access", family, number))
    register = phone.forwarded(phone.bare_register())
    assert register["P-Access-Network-Info"] == header
    phone.core.accept(register, phone)
    phone.expect(200)
    phone.call()
    assert rig.registrations()[0]["authentication"] == "nass"


@pytest.mark.parametrize("number", [19, 21, 31, 36])
def test_unknown_line_is_refused_without_digest(rig, number):
    rig.start_fixed({"authentication": ["nass"]}, pcscf={"lines": LINES})
    phone = rig.fixed_phone(at=rig.host("access", 4, number))
    phone.refused(phone.bare_register(), 403, "line_unknown")


def test_with_nass_and_digest_the_steps_of_both_are_taken(rig):
    rig.start_fixed({"authentication": ["nass", "digest"]}, pcscf={"lines": LINES})
    known, unknown = rig.fixed_phone(), rig.fixed_phone()
    for phone in known, unknown:
        register = phone.complete()[0]
        assert protection_of(register) == "ip-assoc-pending"
        assert ("P-Access-Network-Info" in register) == (phone is known)
    relayed = known.bare_register()
    known.refused(relayed.changed({"Via": [relayed["Via"], "SIP/2.0/UDP a;branch=1"]}), 403,
                  "register_relayed")


def test_one_interface_tells_the_mechanisms_apart(rig):
    rig.start_fixed({"authentication": ["ims-aka", "giba", "digest"]})
    for phone in rig.phone(), rig.plain_phone(), rig.fixed_phone():
        phone.register().call()
    assert [one["authentication"] for one in rig.registrations()] == ["ims-aka", "giba", "digest"]
