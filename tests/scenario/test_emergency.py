"""TS 24.229 5.2.10."""

import pytest

from agents import transact
from ims_xml import SPECIFICATION, alternative_service, is_valid, schema_of_the_specification
from sip import Dialog, parameters

SOS, POLICE = "urn:service:sos", "urn:service:sos.police"
ROUTE = "<sip:198.18.2.5:5070;lr>"
HERE, ABROAD, ELSEWHERE = ({"P-Access-Network-Info": f"3GPP-E-UTRAN-FDD;utran-cell-id-3gpp={cell}"}
                           for cell in ("0010100010000101", "2620100010000101", "2080100010000101"))
QUICK = {"failover_timeout": "200ms"}


def start(rig, top=None, pcscf=None, **emergency):
    """Returns the two E-CSCFs."""
    rig.start(pcscf={"emergency": {
        "numbers": {"112": SOS, "911": SOS, "17": POLICE}, "networks": ["00101"],
        "next_hops": ["sip:198.18.2.5:5070", "sip:198.18.2.6:5070"]} | emergency} | (pcscf or {}),
        **(top or {}))
    return rig.hop(5, 5070), rig.hop(6, 5070)


def connect(phone, ecscf, sent):
    invite = phone.place(sent, ecscf)
    answer = ecscf.answer(invite, 200)
    near = Dialog(phone.name, sent, phone.expect(200), True)
    phone.send(near.request("ACK"))
    ecscf.expect("ACK")
    return invite, near, Dialog(ecscf.name, invite, answer, False)


def register_for_emergency(phone):
    phone.contact += ";sos"
    return phone.register(headers={"Service-Route": None})


def redirected(phone, message, cause):
    response = phone.refused(message, 380, cause)
    assert alternative_service(response)["type"] == "emergency"
    return response


def test_emergency_registration_has_a_reserve_beyond_the_limit_on_phones(rig):
    ecscf, _ = start(rig, {"limits": {"phones": 1, "pending_registrations": 8}})
    rig.phone().register()
    ordinary, caller, late = rig.phone(), rig.phone(), rig.phone()
    ordinary.plain.refused(ordinary.register_request(), 503, "registrations_full")
    register_for_emergency(caller)
    late.contact += ";sos"
    late.plain.refused(late.register_request(), 503, "registrations_full")
    rig.restart()
    connect(caller, ecscf, caller.calling(SOS))


def test_emergency_call_within_a_registration_goes_to_the_ecscf(rig):
    ecscf, _ = start(rig)
    phone = rig.phone().register()
    for uri, service in [
            ("tel:112;phone-context=ims.example.org", SOS), ("sip:9-1-1@ims.example.org", SOS),
            ("sip:%317;phone-context=+33@ims.example.org;user=phone", POLICE), (SOS, SOS),
            ("URN:Service:SOS.mountain", "URN:Service:SOS.mountain")]:
        wrong_route = {"Route": f"<sip:{phone.pcscf_name()};lr>, <sip:198.18.2.99;lr>"}
        invite, near, _ = connect(phone, ecscf, phone.calling(uri, wrong_route))
        assert (invite.uri, invite["Route"], invite["To"]) == (service, ROUTE, f"<{uri}>")
        assert invite.values("P-Asserted-Identity") == [
            f'"Lab Phone" <{phone.identity}>', f"<tel:{phone.number}>"]
        assert "icid-value" in invite["P-Charging-Vector"]
        transact(phone, ecscf, near.request("BYE"))
    message = phone.calling(SOS, {"P-Preferred-Identity": f"<tel:{phone.number}>"},
                            method="MESSAGE")
    assert transact(phone, ecscf, message)[0].values("P-Asserted-Identity") == [
        f"<tel:{phone.number}>", f'"Lab Phone" <{phone.identity}>']
    for uri in "tel:1120", "tel:11", "tel:+1123", "urn:service:sosx", "sip:112.example.org":
        assert phone.exchange(phone.calling(uri, method="MESSAGE"))[0].uri == uri
    assert rig.counter("emergency_requests") == 6


@pytest.mark.parametrize("transport, workers", [("UDP", 1), ("TCP", 1), ("UDP", 3)])
def test_unregistered_caller_has_a_whole_call_with_no_asserted_identity(rig, transport, workers):
    ecscf, _ = start(rig, {"dataplane": {"workers": workers}}, allow_unregistered=True)
    for _ in range(workers):
        phone = rig.fixed_phone(transport)
        invite, near, far = connect(phone, ecscf, phone.calling("tel:112", {
            "P-Preferred-Identity": "<sip:imei@anonymous.invalid>", "Resource-Priority": "ets.0",
            "P-Asserted-Identity": "<tel:+15550000001>", "Record-Route": "<sip:198.18.1.99;lr>"}))
        assert (invite.uri, invite["Route"]) == (SOS, ROUTE)
        assert invite["P-Preferred-Identity"] == "<sip:imei@anonymous.invalid>"
        assert "P-Asserted-Identity" not in invite and "Resource-Priority" not in invite
        assert "icid-value" in invite["P-Charging-Vector"]
        assert "198.18.2.1" in invite["Record-Route"]
        transact(phone, ecscf, near.request("UPDATE"))
        transact(ecscf, phone, far.request("INFO"))

        phone.path = invite["Record-Route"]
        ecscf.refused(ecscf.request(phone, "MESSAGE"), 430, "flow_gone")
        phone.send(phone.request("MESSAGE"))
        transact(ecscf, phone, far.request("BYE"))
    rig.counted("unprotected", workers)
    assert not rig.core.has_mail()
    rig.reaches(dialogs=0, registrations=0)


def test_unregistered_caller_is_sent_elsewhere_unless_that_is_allowed(rig):
    ecscf, _ = start(rig)
    phone = rig.plain_phone()
    redirected(phone, phone.calling(SOS), "emergency_redirected")
    assert not ecscf.has_mail()


def test_unregistered_callers_are_limited_and_may_cancel(rig):
    ecscf, _ = start(rig, {"limits": {"emergency_callers": 1}}, allow_unregistered=True)
    first, second = rig.plain_phone(), rig.plain_phone()
    sent = first.calling("tel:911")
    invite = first.place(sent, ecscf)
    ecscf.answer(invite, 180)
    first.expect(180)
    assert redirected(second, second.calling("tel:17"),
                      "emergency_callers_full")["Contact"] == f"<{POLICE}>"
    first.send(sent.hop_request("CANCEL"))
    first.expect(200)
    ecscf.expect("CANCEL")
    ecscf.send(invite.response(487))
    first.expect(487)


def test_unregistered_call_goes_on_when_its_phone_registers_from_the_same_port(rig):
    ecscf, _ = start(rig, {"interfaces": {"access": {"authentication": ["giba"]}}},
                     allow_unregistered=True)
    phone = rig.plain_phone()
    _, near, far = connect(phone, ecscf, phone.calling(SOS))
    phone.register().exchange()
    transact(ecscf, phone, far.request("INFO"))
    transact(phone, ecscf, near.request("BYE"))


def test_keep_alives_are_accepted_from_an_unregistered_caller_behind_nat(rig):
    ecscf, _ = start(rig, allow_unregistered=True)
    phone = rig.plain_phone()
    sent = phone.calling(SOS, {"Via": "SIP/2.0/UDP 192.168.0.2:4000;branch=z9hG4bKnat;keep"})
    ecscf.answer(phone.place(sent, ecscf), 200)
    assert parameters(phone.expect(200)["Via"])["keep"] == "25"


def test_emergency_registration_serves_emergencies_alone_and_is_not_subscribed_to(rig):
    ecscf, _ = start(rig.script("SUBSCRIBE"), within_registration="redirect")
    phone = register_for_emergency(rig.phone())
    phone.refused(phone.request("MESSAGE"), 403, "not_an_emergency")
    invite, _, _ = connect(phone, ecscf, phone.calling("tel:112", ABROAD))
    assert phone.identity in invite.values("P-Asserted-Identity")[0]
    phone.is_reached()  # the answering point may call back
    (registration,) = rig.registrations()
    assert registration["subscription"] == "none" and registration["bindings"][0]["emergency"]

    sent = phone.calling("tel:112")
    ecscf.send(phone.place(sent, ecscf).response(486))
    phone.expect(486)


def test_emergency_registration_stands_beside_an_ordinary_one(rig):
    start(rig, {"interfaces": {"access": {"authentication": ["ims-aka", "giba"]}}})
    phone = rig.phone().register()
    ordinary, path, contact = phone.set, phone.path, phone.contact
    assert register_for_emergency(phone).path != path
    phone.set = ordinary
    phone.exchange()

    plain = rig.plain_phone().register()
    plain.contact += ";sos"
    plain.register().register(0).exchange()
    assert [[one["emergency"] for one in registration["bindings"]]
            for registration in rig.registrations()] == [[False], [True], [False]]
    assert rig.registrations()[0]["bindings"][0]["contact"] == contact


def test_emergency_bearer_takes_no_ordinary_registration(rig):
    start(rig, prefixes=["198.18.1.20/32"])
    phone = rig.phone()
    phone.plain.refused(phone.register_request(), 403, "not_an_emergency")
    register_for_emergency(phone)
    rig.phone().register()


@pytest.mark.parametrize("status", [None, 302, 480, 503])
def test_another_ecscf_is_tried(rig, status):
    first, second = start(rig, {"sip": {} if status else QUICK})
    phone = rig.phone().register()
    sent = phone.calling(SOS, body=b"location")
    invite = phone.place(sent, first)
    if status:
        first.answer(invite, 183)
        phone.expect(183)
        first.send(invite.response(status))
        assert first.expect("ACK")["Via"] == invite.values("Via")[0]
    again = second.expect("INVITE")
    assert again["Route"] == "<sip:198.18.2.6:5070;lr>"
    assert again.values("Via")[0] != invite.values("Via")[0]
    assert again.values("Via")[1:] == invite.values("Via")[1:]
    unrouted = {"Via": None, "Route": None}
    assert bytes(again.changed(unrouted)) == bytes(invite.changed(unrouted))
    second.answer(again, 200, tag="second")
    phone.send(Dialog(phone.name, sent, phone.expect(200), True).request("ACK"))
    second.expect("ACK")
    assert [one["state"] for one in rig.node.report("calls")["calls"]].count("answered") == 1


def test_failure_becomes_380_unless_the_phone_knew_and_an_ecscf_decided(rig):
    first, second = start(rig)
    phone = rig.phone().register()
    first.send(phone.place(phone.calling(SOS), first).response(404))
    first.expect("ACK")
    phone.expect(404)

    first.send(phone.place(phone.calling("tel:17"), first).response(603))
    first.expect("ACK")
    response = phone.expect(380)
    assert (response["Contact"], response["P-Asserted-Identity"]) == (f"<{POLICE}>", phone.path)

    first.send(phone.place(phone.calling(SOS), first).response(480))
    second.send(second.expect("INVITE").response(480))
    second.expect("ACK")
    response = phone.expect(380)
    assert response.cause == "emergency_failed" and "action" not in alternative_service(response)


def test_silence_of_every_ecscf_becomes_380(rig):
    start(rig, {"sip": {"timers": {"t1": "20ms"}}}, allow_unregistered=True)
    phone = rig.plain_phone()
    phone.send(phone.calling(SOS))
    phone.expect(100)
    assert phone.expect(380).cause == "emergency_failed"
    rig.reaches(flows=0)


def test_policy_may_send_emergencies_through_the_scscf(rig):
    ecscf, _ = start(rig, through_scscf=True)
    phone = rig.phone().register()
    invite = phone.place(phone.calling("tel:112", HERE))
    assert (invite.uri, invite.values("Route")) == (SOS, [rig.core.service_route, ROUTE])
    rig.core.send(invite.response(480))
    assert ecscf.expect("INVITE").values("Route") == [ROUTE]


def test_380_tells_the_phone_to_go_another_way(rig):
    ecscf, _ = start(rig, reason='Dial <112> & "wait" ☎')
    phone = rig.phone().register()
    response = redirected(phone, phone.calling("tel:17", ABROAD), "emergency_redirected")
    assert (response["Contact"], response["P-Asserted-Identity"]) == (f"<{POLICE}>", phone.path)
    assert alternative_service(response) == {
        "type": "emergency", "reason": 'Dial <112> & "wait" ☎', "action": "emergency-registration"}

    circuit = (b"--b\r\nContent-Type: application/pidf+xml\r\n\r\n<a/>\r\n--b\r\nContent-Type: "
               b"application/sdp\r\n\r\nv=0\r\nm=audio 9 PSTN -\r\nc=PSTN E164 +1555\r\n\r\n--b--")
    redirected(phone, phone.calling(SOS, {"Content-Type": "multipart/mixed;boundary=b"}, circuit),
               "emergency_redirected")
    phone.deregister()
    redirected(phone, phone.calling(SOS), "emergency_redirected")
    assert not ecscf.has_mail()


def test_policy_may_demand_an_emergency_registration(rig):
    start(rig, within_registration="redirect", ask_to_register=False)
    phone = rig.phone().register()
    assert "action" not in alternative_service(
        redirected(phone, phone.calling("tel:112", HERE), "emergency_redirected"))


def test_network_without_an_ecscf_says_so(phone):
    assert redirected(phone, phone.calling(SOS), "emergency_unserved")["Contact"] == f"<{SOS}>"


def test_partners_numbers_count_for_its_users_and_in_its_country(rig):
    ecscf, _ = start(rig, allow_unregistered=True, partners=[
        {"domain": "partner.example.net", "country": "262", "numbers": {"110": POLICE}}])
    phone = rig.phone().register()
    for whereabouts in HERE, ELSEWHERE:
        phone.exchange(phone.calling("tel:110", whereabouts, method="MESSAGE"))
    redirected(phone, phone.calling("tel:110", ABROAD), "emergency_redirected")
    assert phone.place(phone.calling("tel:110"), ecscf).uri == POLICE

    visitor = rig.phone()
    visitor.home = "partner.example.net"
    assert visitor.register().place(visitor.calling("tel:110", HERE), ecscf).uri == POLICE
    stranger = rig.plain_phone()
    assert stranger.place(stranger.calling("tel:110", HERE), ecscf).uri == POLICE


def test_gruu_of_an_emergency_caller_becomes_its_address(rig):
    ecscf, _ = start(rig)
    phone = rig.phone().register()
    gruu = f"{phone.identity};gr=urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
    invite, _, far = connect(phone, ecscf, phone.calling(SOS, {"Contact": f"<{gruu}>"}))
    assert invite["Contact"] == f"<{gruu}>"
    assert transact(ecscf, phone, far.request("UPDATE"))[0].uri == f"sip:{phone.name}"


def test_emergency_call_is_not_refused_for_its_media_or_its_timer(rig):
    ecscf, _ = start(rig, pcscf={"sdp": {"media": {"video": {}}},
                                 "session_timer": {"interval": "30m", "minimum": "10m"}})
    phone = rig.phone().register()
    headers = {"Content-Type": "application/sdp", "Supported": "timer", "Session-Expires": "90"}
    phone.place(phone.calling(SOS, headers, b"v=0\r\nm=audio 4 RTP/AVP 0\r\n"), ecscf)


@pytest.mark.skipif(not SPECIFICATION.exists(), reason="../shared/spec is absent")
def test_xml_that_we_write_is_valid_by_the_schema_of_7_6(rig):
    start(rig, {"sip": {"tcp": {"connect_timeout": "100ms"}}}, reason="a < b & c ]]>",
          next_hops=["sip:198.18.2.5;transport=tcp"])
    schema = rig.directory / "ims.xsd"
    schema.write_text(schema_of_the_specification())
    phone = rig.phone().register(headers={"Service-Route": "<sip:198.18.2.5;transport=tcp;lr>"})
    bodies = [redirected(phone, phone.calling(SOS, ABROAD), "emergency_redirected").body]
    for uri, status in (SOS, 380), ("tel:+15550000001", 504):
        phone.send(phone.calling(uri, {"Route": "<sip:198.18.2.5;transport=tcp;lr>"},
                                 method="MESSAGE"))
        bodies.append(phone.expect(status).body)
    assert all(is_valid(body, schema) for body in bodies)
    assert not is_valid(bodies[0].replace(b"reason>", b"why>"), schema)
