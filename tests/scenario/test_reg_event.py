"""TS 24.229 5.2.3, 5.2.4, 5.2.5.2 and 7.10. The timers are in tests/unit/test_reg_event.c."""

import pytest

from agents import DOMAIN, open_socket
from notifier import Notifier, actions, contact, reginfo, registration
from sip import Dialog

OTHER = f"sip:other@{DOMAIN}"


@pytest.fixture
def notifier(rig):
    return Notifier(rig.script("SUBSCRIBE").start().phone().register())


def identities(rig):
    return [uri for one in rig.registrations() for binding in one["bindings"]
            for uri in binding["associated_identities"]]


def claiming(phone, uri):
    return phone.asserted({"P-Preferred-Identity": f"<{uri}>"})


def test_registration_is_followed_by_one_subscribe(rig, notifier):
    subscribe, phone = notifier.subscribe, notifier.phone
    assert (subscribe.uri, subscribe["To"]) == (phone.identity, f"<{phone.identity}>")
    assert subscribe["From"].startswith("<sip:198.18.2.1:5060>;tag=")
    assert (subscribe["Event"], subscribe["P-Asserted-Identity"]) == ("reg", phone.path)
    assert int(subscribe["Expires"]) > 600 and "Route" not in subscribe
    assert subscribe["P-Charging-Vector"].startswith("icid-value=")
    assert notifier.tell(notifier.bound(phone.identity))["Contact"] == subscribe["Contact"]
    phone.complete(phone.set)
    phone.exchange()
    assert rig.registrations()[0]["subscription"] == "active"
    assert identities(rig) == [phone.identity, f"tel:{phone.number}"]


def test_notify_may_overtake_the_2xx_on_any_worker(rig):
    rig.script("SUBSCRIBE").start(dataplane={"workers": 3})
    for _ in range(6):
        notifier = Notifier(rig.phone().register(), answers=False)
        notifier.tell(notifier.bound(OTHER))
        rig.core.send(notifier.ok)
        assert claiming(notifier.phone, OTHER)["P-Asserted-Identity"] == f"<{OTHER}>"


def test_implicit_identities_come_and_go_by_full_and_partial_state(rig, notifier):
    phone, third = notifier.phone, f"sip:third@{DOMAIN}"
    own = [phone.identity, f"tel:{phone.number}"]
    notifier.tell(notifier.bound(OTHER), registration(third, contact("sip:tablet@192.0.2.9")))
    assert identities(rig) == [*own, OTHER]
    assert phone.identity in claiming(phone, third)["P-Asserted-Identity"]

    notifier.tell(notifier.bound(third), state="partial")
    phone.complete(phone.set)
    assert identities(rig) == [*own, OTHER, third]

    notifier.tell(notifier.bound(third), registration(own[0], state="terminated"))
    assert identities(rig) == [own[1], third]
    assert claiming(phone, own[0])["P-Asserted-Identity"] == f"<{own[1]}>"
    phone.complete(phone.set)
    assert identities(rig) == [*own, third]


def test_older_version_is_ignored_and_a_gap_brings_a_refresh(rig, notifier):
    notifier.send(reginfo(notifier.bound(OTHER), version=5))
    notifier.send(reginfo(registration(OTHER, state="terminated"), version=4))
    assert OTHER in identities(rig)
    notifier.send(reginfo(registration(OTHER, state="terminated"), version=7, state="partial"))
    refresh = notifier.core.expect("SUBSCRIBE")
    assert refresh.uri == "sip:notifier@198.18.2.2:5060" and refresh["To"] == notifier.ok["To"]
    assert (refresh["CSeq"], refresh["Call-ID"]) == ("2 SUBSCRIBE", notifier.subscribe["Call-ID"])
    assert OTHER not in identities(rig)


def test_refresh_follows_the_recorded_route(rig):
    rig.script("SUBSCRIBE").start()
    notifier, router = Notifier(rig.phone().register(), answers=False), rig.hop(7)
    rig.core.send(notifier.ok.changed({
        "Expires": "1", "Record-Route": [rig.core.record_route, router.record_route]}))
    assert router.expect("SUBSCRIBE").values("Route") == [router.record_route,
                                                          rig.core.record_route]


def test_wildcarded_identity_is_asserted_with_its_profile_key(rig, notifier):
    phone = notifier.phone
    wildcard = f"sip:desk![0-9]{{2}}!@{DOMAIN}"
    notifier.tell(notifier.bound(f"sip:desk42@{DOMAIN}"), notifier.bound(
        f"sip:desk00@{DOMAIN}", f"<ere:wildcardedIdentity>{wildcard}\n</ere:wildcardedIdentity>",
        "<ere:wildcardedIdentity>tel:+1666!.*!</ere:wildcardedIdentity>"))
    message = claiming(phone, f"sip:desk17@{DOMAIN};cpc=operator")
    assert message["P-Asserted-Identity"] == f"<sip:desk17@{DOMAIN}>"
    assert message["P-Profile-Key"] == f"<sip:desk!%5b0-9%5d%7b2%7d!@{DOMAIN}>"
    assert claiming(phone, "tel:+16661;oli=29")["P-Asserted-Identity"] == "<tel:+16661>"
    assert "P-Profile-Key" not in claiming(phone, f"sip:desk42@{DOMAIN}")
    for outside in (f"sip:desk171@{DOMAIN}", f"sip:xdesk17@{DOMAIN}", "sip:desk17@example.net",
                    f"sip:+16661@{DOMAIN}", "tel:+1667", "tel:+1666,1"):
        message = claiming(phone, outside)
        assert phone.identity in message["P-Asserted-Identity"] and "P-Profile-Key" not in message


def test_wildcard_in_the_200_is_never_the_default_identity(rig):
    rig.start()
    wildcard = f"<sip:+1777!.*!@{DOMAIN};user=phone>"
    phone = rig.phone().register(
        headers={"P-Associated-URI": f"{wildcard}, <sip:!(!@b>, <{OTHER}>"})
    assert phone.asserted()["P-Asserted-Identity"] == f"<{OTHER}>"
    assert claiming(phone, f"sip:+17771@{DOMAIN}")["P-Profile-Key"] == wildcard
    assert claiming(phone, f"sip:+17771;cpc=test@{DOMAIN}")["P-Asserted-Identity"] == f"<{OTHER}>"
    phone = rig.phone().register(headers={"P-Associated-URI": wildcard})
    assert phone.asserted()["P-Asserted-Identity"] == f"<sip:{phone.imsi}@{DOMAIN}>"


def test_policies_are_bound_to_their_identity_and_go_with_their_element(notifier):
    phone = notifier.phone
    claims = {"Resource-Priority": "wps.1, wps.0", "P-Asserted-Identity": "<sip:desk@corp>",
              "P-Private-Network-Indication": "corp.example.com"}

    def passed(*policies, headers=None):
        notifier.tell(notifier.bound(phone.identity, actions(*policies) if policies else ""))
        message = phone.asserted(claims | (headers or {}))
        return (message.lines("Resource-Priority"), "desk@corp" in message["P-Asserted-Identity"],
                message.lines("P-Private-Network-Indication"))

    assert passed('rph ns="wps" val="1"', "privSender") == (["wps.1"], True, [])
    assert "Resource-Priority" not in phone.asserted(
        claims | {"P-Preferred-Identity": f"tel:{phone.number}"})
    assert passed('pni insert="fwd"', "privSenderPNI") == ([], True, ["corp.example.com"])
    assert passed('pni insert="fwd"', "privSenderPNI",
                  headers={"P-Private-Network-Indication": None}) == ([], False, [])
    assert passed('pni insert="ins" domain="sip:Firm.example.com"') == (
        [], False, ["firm.example.com"])
    assert passed() == ([], False, [])


@pytest.mark.parametrize("state, subscription", [
    ("terminated", "terminated;reason=noresource"), ("active", "active;expires=600")])
def test_network_deregisters_the_phone_whatever_the_subscription_state(rig, notifier, state,
                                                                       subscription):
    phone, core = notifier.phone, notifier.core
    sent = phone.request("SUBSCRIBE", {"Event": "reg"})
    own = Dialog(core.name, *phone.exchange(sent), False)
    notifier.tell(*(registration(uri, contact(phone.contact, "terminated"), state=state)
                    for uri in (phone.identity, f"tel:{phone.number}")),
                  headers={"Subscription-State": subscription})
    assert not rig.registrations() and rig.counter("registrations_revoked") == 1
    phone.is_reached(own.request("NOTIFY", {"Subscription-State": "terminated"}))
    phone.refused(phone.request("MESSAGE"), 403, "not_registered")
    core.refused(core.request(phone, "MESSAGE"), 430, "flow_gone")

    again = Notifier(phone.register())
    assert again.subscribe["Call-ID"] != notifier.subscribe["Call-ID"]
    core.refused(notifier.request(), 481, "unknown_subscription")
    phone.exchange()


def test_end_of_another_device_or_another_flow_is_not_ours(rig):
    phone = rig.script("SUBSCRIBE").start().phone()
    phone.headers = {"Supported": "outbound",
                     "Contact": f'<{phone.contact}>;reg-id=2;+sip.instance="<urn:uuid:1>"'}
    notifier = Notifier(phone.register(headers={"P-Associated-URI": f"<{phone.identity}>"}))

    def flow(number, state):
        return contact(phone.contact, state, more=f'<unknown-param name="reg-id">{number}'
                                                  '</unknown-param>')

    notifier.tell(registration(phone.identity, contact("sip:tablet@192.0.2.9", "terminated"),
                               flow(1, "terminated")))
    notifier.tell(registration(phone.identity, flow(2, "active"), flow(2, "terminated")))
    phone.exchange()
    notifier.tell(registration(phone.identity, flow(1, "active"), flow(2, "terminated")))
    assert not rig.registrations()


def test_bad_xml_gets_400_and_changes_nothing(rig, notifier):
    phone, core = notifier.phone, notifier.core
    ends = [registration(uri, state="terminated") for uri in identities(rig)]
    good = reginfo(*ends)
    secret = rig.directory / "secret"
    secret.write_text(OTHER)
    listener = rig.keep(open_socket(rig.edge, "127.0.0.1", 8080, 1))
    listener.listen()
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))

    def typed(declaration, text=""):
        return good.replace(b"<reginfo", f"<!DOCTYPE reginfo {declaration}><reginfo".encode(), 1
                            ).replace(b"</reginfo>", f"{text}</reginfo>".encode())

    for body in [
            good[:-1], good + b"<more/>", good.replace(b"ns:reginfo", b"ns:other"), b"\xff\xfe\0",
            good.replace(b' version="0"', b""), good.replace(b"full", b"some"),
            good.replace(b"</reginfo>", b"&nothing;</reginfo>"), good.decode().encode("utf-16"),
            good.replace(b"</reginfo>", b"<x:y/></reginfo>"), typed(""),
            typed(f'[<!ENTITY e0 "ha">{laughs}]', "&e9;"),
            typed(f'[<!ENTITY s SYSTEM "file://{secret}">]', "&s;"),
            typed('SYSTEM "http://127.0.0.1:8080/a.dtd"'),
            reginfo(*ends, "<a>" * 1000 + "</a>" * 1000),
            reginfo(*ends, registration(OTHER, contact(phone.contact), state="x")),
            reginfo(*ends, registration(OTHER, contact(phone.contact, "x"))),
            reginfo(*ends, notifier.bound(OTHER, actions('rph ns="a,b" val="1"'))),
            reginfo(*ends, notifier.bound(OTHER, actions('pni insert="ins" domain="a&#10;b"')))]:
        core.refused(notifier.request(body), 400, "bad_reginfo")
    many = [registration(f"sip:{number}@b") for number in range(255)]
    core.refused(notifier.request(reginfo(*ends, *many)), 400, "reginfo_too_large")
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.accept()
    assert "parser" not in rig.node.log.read_text().partition("ready")[2].partition("\n")[2]
    phone.exchange()
    notifier.send(good)
    assert not rig.registrations()


def test_oversized_notify_gets_400_and_a_large_one_is_read(rig):
    phone = rig.script("SUBSCRIBE").start_fixed().fixed_phone().register()
    notifier = Notifier(phone)
    for padding, status in (40000, 400), (30000, 200):
        notify = notifier.request(reginfo(notifier.bound(OTHER), f"<!--{'x' * padding}-->"))
        rig.core.send(notify, rig.core.dial())
        rig.core.expect(status)
        assert (OTHER in identities(rig)) == (status == 200)


def test_notify_that_is_not_for_our_subscription_changes_nothing(rig, notifier):
    phone, core = notifier.phone, notifier.core
    end = reginfo(*(registration(uri, state="terminated") for uri in identities(rig)))
    earlier = notifier.request(end)
    notifier.send()
    core.refused(earlier, 500, "notify_out_of_order")
    for headers in ({"Call-ID": "other"}, {"To": "<sip:a>;tag=1"}, {"From": "<sip:a>;tag=fork"}):
        core.refused(notifier.request(end, headers), 481, "unknown_subscription")
    core.refused(notifier.request(end, {"Event": "presence"}), 489, "bad_event")
    core.refused(notifier.request(end, {"Subscription-State": None}), 400, "bad_reginfo")
    refusal = core.refused(notifier.request(end, {"Content-Type": "text/plain"}), 415,
                           "not_reginfo")
    assert refusal["Accept"] == "application/reginfo+xml"
    phone.refused(notifier.request(end, {"Via": phone.request()["Via"]}), 403, "unknown_dialog")
    phone.exchange()


def test_refused_subscription_is_named_and_tried_again_at_the_next_registration(rig):
    phone = rig.script("SUBSCRIBE").start().phone().register()
    rig.core.send(rig.core.expect("SUBSCRIBE").response(489))
    rig.logged("subscription_failed")
    phone.exchange()
    assert rig.registrations()[0]["subscription"] == "none"
    phone.complete(phone.set)
    Notifier(phone)


def test_what_is_odd_in_a_notify_and_not_about_this_phone_is_passed_over(rig, notifier):
    phone = notifier.phone
    elsewhere = contact("sip:192.0.2.77", "suspended")
    notifier.tell(registration("no uri"), notifier.bound("sip:a@b&#13;&#10;X: y"),
                  notifier.bound("sip:" + "a" * 2000), registration("sip:c@d", state="x"),
                  registration("sip:e@f", elsewhere, actions('rph ns="a,b" val="1"')),
                  notifier.bound(OTHER, elsewhere))
    assert identities(rig) == [phone.identity, f"tel:{phone.number}", OTHER]
