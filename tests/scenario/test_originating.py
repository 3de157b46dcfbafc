"""TS 24.229 5.2.1 and 5.2.6.3: what a phone sends."""

import re

import pytest

from agents import DOMAIN, Core
from sip import Dialog, Message, uri_of, unproved

TOKEN = "[0-9a-f]{36}"


def test_invite_is_screened_asserted_and_recorded(phone, core):
    forged = dict.fromkeys([
        "P-Asserted-Identity", "P-Charging-Vector", "P-Charging-Function-Addresses",
        "P-Media-Authorization", "Feature-Caps", "P-Served-User", "P-Profile-Key",
        "P-Asserted-Service", "P-Private-Network-Indication", "Security-Verify"], "forged")
    sent, invite = phone.invite(forged | {
        "Require": "precondition, sec-agree,timer", "Proxy-Require": "Sec-Agree",
        "P-Access-Network-Info": ["3GPP-E-UTRAN-FDD;cell=1", "ADSL;Network-Provided;x=forged"],
        "X-Unknown": "kept;as,it is"})
    assert "forged" not in repr(invite)
    assert invite.values("Require") == ["precondition", "timer"] and "Proxy-Require" not in invite
    assert invite["P-Access-Network-Info"] == "3GPP-E-UTRAN-FDD;cell=1"
    assert invite["P-Asserted-Identity"] == f'"Lab Phone" <{phone.identity}>'
    assert re.fullmatch("icid-value=[0-9a-f]{32}", invite["P-Charging-Vector"])
    assert invite["Route"] == core.service_route
    assert re.fullmatch(rf"<sip:{TOKEN}@198\.18\.2\.1:5060;lr>", invite["Record-Route"])
    assert invite.values("Via")[1:] == [sent["Via"]]
    assert (invite["X-Unknown"], invite["Max-Forwards"]) == ("kept;as,it is", "69")
    assert phone.invite()[1]["P-Charging-Vector"] != invite["P-Charging-Vector"]

    core.answer(invite, 183, {"P-Charging-Vector": "icid-value=1", "P-Media-Authorization": "1",
                              "P-Charging-Function-Addresses": "ccf=192.0.2.1"})
    progress = phone.expect(183)
    assert [name for name, _ in progress.headers if name.startswith("P-")] == []
    assert progress.values("Via") == [sent["Via"]]
    theirs, ours = progress.values("Record-Route")
    assert theirs == core.record_route
    assert unproved(ours) == invite["Record-Route"].replace("198.18.2.1:5060", "198.18.1.1:5064")


def test_preferred_identity_is_asserted_only_if_it_is_registered(phone):
    sip, tel = f'"Lab Phone" <{phone.identity}>', f"<tel:{phone.number}>"
    for preferred, asserted in [
        (f"tel:{phone.number[:5]}-{phone.number[5:]}", [tel]),
        (f'"Mallory" <{phone.identity.replace("ims.", "IMS.")}>', [sip]),
        ([tel, sip], [tel, sip]),
        (f"<sip:victim@{DOMAIN}>, {tel}", [tel]),
        (f"<sip:victim@{DOMAIN}>", [sip]),
        (f"<sip:{phone.imsi}@{DOMAIN}>", [sip]),
        ("<<<", [sip]),
    ]:
        message, _ = phone.exchange(phone.request("MESSAGE", {"P-Preferred-Identity": preferred}))
        assert message.values("P-Asserted-Identity") == asserted
        assert "P-Preferred-Identity" not in message and "Record-Route" not in message


def test_route_must_be_the_service_route_uri_by_uri(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    core = rig.core
    ours = f"<sip:{phone.pcscf_name()};lr>"
    for route in [None, ours, [ours, "<sip:198.18.2.99;lr>"],
                  [ours, core.service_route, "<sip:extra;lr>"],
                  [ours, core.service_route.replace("orig", "ORIG")]]:
        phone.refused(phone.request("INVITE", {"Route": route}), 400, "service_route_mismatch")
    for route in [[ours, core.service_route], core.service_route,
                  f"<sip:pcscf.{DOMAIN}:5064;lr>,{core.service_route}",
                  [ours, f'"x" <sip:%6Frig@{core.name};LR>']]:
        message, _ = phone.exchange(phone.request("MESSAGE", {"Route": route}))
        assert len(message.values("Route")) == 1
    phone.exchange(phone.request("NOVEL", {"Route": [ours, core.service_route, "<sip:as;lr>"]}))


def test_wrong_routes_are_replaced_by_default(rig, phone):
    wrong = {"Route": "<sip:198.18.2.99;lr>"}
    assert phone.exchange(phone.request("MESSAGE", wrong))[0]["Route"] == rig.core.service_route
    near, _ = phone.call()
    assert phone.exchange(near.request("BYE", wrong))[0]["Route"] == rig.core.record_route


def test_requests_follow_the_service_route_to_another_host(rig):
    phone = rig.start().phone()
    scscf = rig.peer("core", 6060, Core)
    phone.register(headers={"Service-Route": scscf.service_route})
    phone.core = scscf
    phone.exchange()


def test_route_by_name_is_reached_through_the_registering_hop(rig):
    phone = rig.start().phone()
    rig.core.service_route = f"<sip:orig@scscf.{DOMAIN}:6060;lr>"
    rig.core.record_route = f"<sip:scscf.{DOMAIN}:6060;lr>"
    near, _ = phone.register().call()
    phone.exchange(near.request("BYE"))


def test_strict_router_gets_its_uri_in_the_request_line(rig):
    phone = rig.start().phone()
    rig.core.service_route = f"<sip:strict@{rig.core.name}>"
    message, _ = phone.register().exchange()
    assert message.uri == uri_of(rig.core.service_route)
    assert message["Route"] == f"<sip:far@{DOMAIN}>"


def test_request_in_a_dialog_must_be_in_one_of_this_phones(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    near, _ = phone.call()
    other = rig.phone().register()
    other.refused(near.request("BYE"), 403, "unknown_dialog")
    for headers in [{"Call-ID": "another"}, {"To": near.remote + "x"}, {"From": near.local + "x"}]:
        phone.refused(near.request("BYE", headers), 403, "unknown_dialog")
    for route in near.route[:1], [*near.route, "<sip:extra;lr>"]:
        phone.refused(near.request("BYE", {"Route": route}), 400, "dialog_route_mismatch")
    bye, _ = phone.exchange(near.request("BYE", {"P-Asserted-Identity": "<sip:victim@x>"}))
    assert "P-Asserted-Identity" not in bye
    phone.refused(near.request("INFO"), 403, "unknown_dialog")


def test_without_a_route_set_requests_go_to_the_far_contact_alone(rig, phone, core):
    far_host, bystander = rig.peer("core"), rig.peer("core")
    sent, invite = phone.invite()
    core.send(invite.response(200, {"Contact": f"<sip:far@{far_host.name}>"}))
    near = Dialog(phone.name, sent, phone.expect(200), True)
    near.target = f"sip:victim@{bystander.name}"
    phone.send(near.request("INFO"))
    far_host.expect("INFO")
    assert not bystander.has_mail()


def test_reinvite_gets_100_and_our_entry_is_rewritten_again(phone, core):
    near, _ = phone.call()
    phone.send(near.request("INVITE"))
    phone.expect(100)
    core.send(core.expect("INVITE").response(200))
    assert phone.expect(200)["Record-Route"] == unproved(near.route[0])


def test_forked_early_dialogs_each_keep_their_own_route(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone().register()
    core = rig.core
    other_router = rig.peer("core", kind=Core)
    sent, invite = phone.invite()
    forks = {}
    for tag, router in ("a", core), ("b", other_router):
        answer = core.answer(invite, 183, {"Record-Route": [
            f"<sip:{tag}.example;lr>", router.record_route, invite["Record-Route"]]}, tag)
        forks[tag] = Dialog(phone.name, sent, phone.expect(183), True), router, answer
    for tag, (dialog, router, answer) in forks.items():
        phone.send(dialog.request("PRACK"))
        prack = router.expect("PRACK")
        assert prack.values("Route") == [router.record_route, f"<sip:{tag}.example;lr>"]
        router.send(prack.response(200))
        phone.expect(200)
        phone.is_reached(Dialog(core.name, invite, answer, False).request("UPDATE"))
    phone.refused(forks["a"][0].request("UPDATE", {"Route": forks["b"][0].route}),
                  400, "dialog_route_mismatch")

    for _, _, answer in forks.values():
        core.send(Message("SIP/2.0 200 OK", answer.headers))
        assert phone.expect(200)["To"] == answer["To"]
    for dialog, router, _ in forks.values():
        phone.send(dialog.request("ACK"))
        router.expect("ACK")
    phone.exchange(forks["a"][0].request("BYE"))
    phone.is_reached(Dialog(core.name, invite, forks["b"][2], False).request("BYE"))
    rig.reaches(dialogs=0)


def test_failure_ends_the_early_dialogs(rig, phone, core):
    sent, invite = phone.invite()
    for tag in "a", "b":
        core.answer(invite, 180, tag=tag)
        early = Dialog(phone.name, sent, phone.expect(180), True)
    rig.reaches(dialogs=2)
    core.send(invite.response(486))
    phone.expect(486)
    phone.refused(early.request("UPDATE"), 403, "unknown_dialog")
    rig.reaches(dialogs=0)


def test_subscription_is_a_dialog_whose_notify_may_come_first(rig, phone, core):
    sent = phone.request("SUBSCRIBE", {"Event": "reg", "Expires": "600000"})
    phone.send(sent)
    subscribe = core.expect("SUBSCRIBE")
    ok = subscribe.response(200, {"Contact": f"<sip:far@{core.name}>", "Expires": "600000"})
    notify, _ = phone.is_reached(Dialog(core.name, subscribe, ok, False).request("NOTIFY"))
    assert "198.18.1.1:5064" in notify["Record-Route"]
    core.send(ok)
    near = Dialog(phone.name, sent, phone.expect(200), True)
    assert "P-Charging-Vector" in phone.exchange(near.request("SUBSCRIBE"))[0]


def test_contact_with_ob_is_recorded_with_ob(phone):
    _, invite = phone.invite({"Contact": f"<{phone.contact};ob>;audio"})
    assert invite["Record-Route"].endswith(";lr;ob>")


def test_via_with_another_host_gets_received_and_the_protected_port(phone):
    via = "SIP/2.0/UDP phone.invalid:9;branch=z9hG4bKname"
    message, _ = phone.exchange(phone.request("MESSAGE", {"Via": via + ";received=192.0.2.66"}))
    assert message.values("Via")[1] == f"{via};rport=7000;received={phone.address}"


@pytest.mark.parametrize("limit", ["dialogs", "dialogs_per_phone"])
def test_dialog_limit_refuses_new_calls_until_one_ends(rig, limit):
    phone = rig.start(limits={limit: 2}).phone().register()
    near, _ = phone.call()
    phone.is_called()
    phone.refused(phone.request(), 503, "dialogs_full")
    rig.core.refused(rig.core.request(phone), 503, "dialogs_full")
    phone.exchange(near.request("BYE"))
    phone.call()


def test_phone_cannot_plant_a_route_for_its_dialog(phone, core):
    sent, invite = phone.invite({"Record-Route": ["<sip:198.18.2.66;lr>", phone.path]})
    assert len(invite.values("Record-Route")) == 1
    core.answer(invite, 180)
    phone.exchange(Dialog(phone.name, sent, phone.expect(180), True).request("PRACK"))


def test_route_goes_on_as_the_core_spelled_it(rig):
    phone = rig.start(pcscf={"route_mismatch": "reject"}).phone()
    rig.core.service_route = f"<sip:{rig.core.name};lr;orig>"
    rig.core.record_route = f"<sip:{rig.core.name};lr;did=1>"
    near, _ = phone.register().call()
    for parameters in "lr", "orig", "lr;x=y":
        route = {"Route": f"<sip:{rig.core.name};{parameters}>"}
        message, _ = phone.exchange(phone.request("MESSAGE", route))
        assert (message.uri, message["Route"]) == (f"sip:far@{DOMAIN}", rig.core.service_route)
        assert phone.exchange(near.request("INFO", route))[0]["Route"] == rig.core.record_route
    phone.refused(phone.request("NOVEL", {"Route": ["<sip:detour;lr>", rig.core.service_route]}),
                  400, "service_route_mismatch")


def test_ambiguous_tag_is_malformed(phone):
    for tags in ";tag=foreign;tag", ";tag=a;tag=b", ";tag":
        phone.refused(phone.request("BYE", {"To": f"<sip:far@{DOMAIN}>{tags}"}), 400, "bad_to")
