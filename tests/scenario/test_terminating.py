"""TS 24.229 5.2.6.4: what comes for a phone, and what it answers."""

import re

import pytest

from sip import Message, request, uri_of, unproved


def test_invite_reaches_the_phone_with_the_protected_port(phone, core):
    sent, invite = phone.is_invited({
        "P-Charging-Vector": "icid-value=1", "P-Charging-Function-Addresses": "ccf=192.0.2.1",
        "P-Asserted-Identity": "<tel:+15550100999>"})
    ours = phone.path.replace("198.18.2.1:5060;lr;ob", "198.18.1.1:5064;lr")
    proved, theirs = invite.values("Record-Route")
    assert (unproved(proved), theirs) == (ours, core.record_route)
    assert invite.values("Via")[0].startswith("SIP/2.0/UDP 198.18.1.1:5064;branch=z9hG4bK")
    assert invite["P-Asserted-Identity"] == "<tel:+15550100999>"
    for name in "Route", "P-Charging-Vector", "P-Charging-Function-Addresses":
        assert name not in invite

    for status in 180, 200:
        phone.answer(invite, status, {"P-Asserted-Identity": "<sip:forged@x>",
                                      "P-Preferred-Identity": "<sip:forged@x>",
                                      "P-Charging-Vector": "forged"})
        response = core.expect(status)
        assert "forged" not in repr(response)
        assert response["P-Asserted-Identity"] == f"<tel:{phone.number}>"
        assert response.values("Record-Route") == [phone.path, core.record_route]
        assert response.values("Via") == [sent["Via"]]


def test_called_identity_gets_its_registered_display_name(phone, core):
    for called in f"<{phone.identity}>", None:
        message = core.request(phone, "MESSAGE", {"P-Called-Party-ID": called})
        _, response = phone.is_reached(message)
        assert response["P-Asserted-Identity"] == f'"Lab Phone" <{phone.identity}>'


def test_private_identity_of_the_caller_is_withheld(phone):
    _, invite = phone.is_invited({"P-Asserted-Identity": "<tel:+1>", "Privacy": "header; ID"})
    assert "P-Asserted-Identity" not in invite


@pytest.mark.parametrize("workers", [1, 3])
def test_altered_token_gets_403(rig, workers):
    phone, core = rig.start(dataplane={"workers": workers}).phone().register(), rig.core
    token = re.search("sip:(.*)@", phone.path)[1]
    altered = [token[:at] + ("1" if token[at] == "0" else "0") + token[at + 1:] for at in range(36)]
    for forged in [*altered, token[:-1], token + "0", "short"]:
        core.refused(core.request(phone, "MESSAGE", {"Route": phone.path.replace(token, forged)}),
                     403, "flow_token_forged")
    for route in None, "<sip:198.18.2.1;lr>", phone.path.replace("198.18.2.1", "198.18.2.9"):
        core.refused(core.request(phone, "MESSAGE", {"Route": route}), 403, "flow_token_missing")
    phone.is_reached()


def test_token_from_before_a_restart_with_no_store_gets_430(rig):
    phone, core = rig.start(store={"backend": "none"}).phone().register(), rig.core
    rig.config["dataplane"]["workers"] = 3
    rig.restart()
    rig.phone().register()
    core.refused(core.request(phone), 430, "flow_gone")


def test_phone_cannot_use_anothers_token(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    other = rig.phone().register()
    other.refused(other.request("MESSAGE", {"Route": phone.path}), 400, "service_route_mismatch")


def test_response_that_is_untrue_to_its_request_is_dropped(rig, phone, core):
    _, invite = phone.is_invited()
    ours, theirs = invite.values("Via")
    own_route, core_route = invite.values("Record-Route")
    tampering = {
        "response_via_mismatch": [
            {"Via": [ours]}, {"Via": [ours, theirs, theirs]},
            {"Via": [ours, theirs.replace("198.18.2.2", "198.18.2.66")]},
            {"Via": [ours, theirs + ";received=198.18.2.66"]}],
        "record_route_mismatch": [
            {"Record-Route": None}, {"Record-Route": [own_route]}, {"Record-Route": [core_route]},
            {"Record-Route": [core_route, own_route]},
            {"Record-Route": [own_route, core_route.replace(";lr", ";other")]},
            {"Record-Route": [own_route, "<sip:198.18.2.66;lr>", core_route]}],
        "response_dialog_mismatch": [
            {"Call-ID": "another"}, {"From": invite["From"] + "x"}, {"To": invite["To"]}],
    }
    for cause, cases in tampering.items():
        for headers in cases:
            phone.answer(invite, 200, headers)
        rig.counted(cause, len(cases))
    phone.answer(invite, 199, {"Record-Route": "<sip:198.18.2.66;lr>"})
    rig.counted("record_route_mismatch", len(tampering["record_route_mismatch"]) + 1)
    rig.phone().register().answer(invite, 200)
    core.send(invite.response(200))
    rig.counted("stray_response", 2)
    assert [one["state"] for one in rig.node.report("calls")["calls"]] == ["early"]
    phone.answer(invite, 180)
    core.expect(180)


def test_lists_are_compared_by_value_not_by_spelling(phone, core):
    via = f"SIP/2.0/UDP {core.name};branch=z9hG4bKspelling;rport"
    _, invite = phone.is_invited({"Via": via})
    ours, _ = invite.values("Via")
    own_route, core_route = invite.values("Record-Route")
    respelled = {
        "Via": f"{ours};received=198.18.1.1 , sip/2.0/udp  {core.name} ; RECEIVED={core.address}"
               ";rport=5060;branch=z9hG4bKspelling",
        "Record-Route": f"{own_route},{core_route.replace(';lr', ';LR')}"}
    for _ in range(2):
        phone.answer(invite, 200, respelled)
        assert len(core.expect(200).values("Via")) == 1


def test_callee_can_end_the_call_along_the_recorded_route(rig, phone, core):
    near, far = phone.is_called()
    core.send(far.request("INVITE"))
    core.expect(100)
    phone.answer(phone.expect("INVITE"), 200)
    assert core.expect(200)["Record-Route"] == phone.path
    bye, _ = phone.exchange(near.request("BYE"))
    assert bye["Route"] == core.record_route
    assert rig.node.report("calls")["calls"] == []


def test_request_from_a_strict_router_is_put_right(phone, core):
    message = core.request(phone, "MESSAGE", {"Route": f"<{phone.contact}>"})
    received, _ = phone.is_reached(
        Message(f"MESSAGE {uri_of(phone.path)} SIP/2.0", message.headers))
    assert received.uri == phone.contact and "Route" not in received


def test_options_for_the_node_itself_is_answered(core):
    core.send(request("OPTIONS", "sip:198.18.2.1", core.name,
                      {"From": "<sip:core>;tag=1", "To": "<sip:198.18.2.1>", "Max-Forwards": "0"}))
    core.expect(200)
