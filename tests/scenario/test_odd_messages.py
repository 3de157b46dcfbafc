"""What no rule needs costs no call, registration or connection. Framing and identity are strict."""

import pytest

from agents import DOMAIN
from border import SECRETS, Crossing

# What is sent, and what the next element gets. None is for a header that is gone.
UNTOUCHED = [
    {"X-Note": "\x1b[2J\x01\x7f"}, {"User-Agent": "caf\xe9 \x07"}, {"Call-ID": "a b\xe9\xff@c"},
    {"From": "<sip:a@b>;tag=YWI=;x={1}"}, {"Contact": "Ann (home) <sip:a@b>;;x=;y=<urn:z>;"},
    {"Proxy-Require": "privacy, Precondition,100rel"}]
REPAIRED = [
    ("X-Note", "a\0b\vc", "a b c"), ("X-Note", "a\nb\rc\r", "a b c"), ("Bad Name", "1", None),
    ("Call-ID", "abc\0", "abc"),
    ("Call-ID", ["abc", "abc"], "abc"), ("Supported", "timer\x01", "timer"),
    ("Max-Forwards", "many", "70"), ("Max-Forwards", "1000", "70"),
    ("Max-Forwards", ["70", "9"], "8"),
    ("From", "Bell, A. (home) <sip:a@b>;tag=1", '"Bell, A. (home)" <sip:a@b>;tag=1'),
    ("From", '"A "B" C" <sip:a@b>;tag=1;', '"A B C" <sip:a@b>;tag=1'),
    ("From", "<sip:@b>;tag=1", "<sip:b>;tag=1"),
    ("To", '"open < sip:m\xfc@b >', '"open" <sip:m%fc@b>')]


def test_odd_headers_pass_untouched_or_repaired(rig, phone, core):
    for sender, transact in (phone.request, phone.exchange), (
            lambda *arguments: core.request(phone, *arguments), phone.is_reached):
        for headers in UNTOUCHED:
            received = transact(sender("MESSAGE", headers))[0]
            assert {name: received[name] for name in headers} == headers
        for name, sent, wanted in REPAIRED:
            received = transact(sender("MESSAGE", {name: sent}))[0]
            assert received.lines(name) == ([wanted] if wanted else [])
    rig.counted("message_repaired", 2 * len(REPAIRED))


def test_repair_opens_no_way_into_the_trust_domain(phone):
    for name in "P-Asserted-Identity\0", "\x01P-Asserted-Identity", "P-Asserted-Identity\x0b ":
        assert "forged" not in repr(phone.asserted({name: "<sip:forged@b>"}))
    assert "forged" not in repr(phone.asserted({"P-Asserted-Identity": "\0<sip:forged@b>"}))


def test_what_could_be_read_in_two_ways_is_refused(phone):
    for headers, status, cause in [
            ({"From": "<sip:a@b>, <sip:c@d>;tag=1"}, 400, "bad_from"),
            ({"From": "sip:a;x=1@d;tag=1"}, 400, "bad_from"),
            ({"From": "sip:a@b <sip:c@d>;tag=1"}, 400, "bad_from"),
            ({"To": "<sip:a@b>;;tag=1;tag=2"}, 400, "bad_to"),
            ({"To": "<sip:a@b>;tag==1"}, 400, "bad_to"),
            ({"Call-ID": "a\x01b"}, 400, "bad_header"),
            ({"Content-Length": ["0", "0"]}, 400, "repeated_header"),
            ({"Max-Forwards": "-1"}, 483, "too_many_hops"),
            ({"Proxy-Require": "privacy, x-unknown"}, 420, "unsupported_extension")]:
        phone.refused(phone.request("MESSAGE", headers), status, cause)


def test_odd_answer_sets_up_its_call(phone, core):
    invite = phone.invite()[1]
    answer = invite.response(200, {
        "To": f"Far, Away <sip:far@{DOMAIN}>;tag=callee", "Contact": f"<sip:far@{core.name}>",
        "Record-Route": f"{core.record_route};,, {invite['Record-Route']},", "Server": "a\0"})
    answer.start = "SIP/2.0  200 O\x07K"
    core.send(answer)
    ok = phone.expect(200)
    assert ok["To"] == f'"Far, Away" <sip:far@{DOMAIN}>;tag=callee'
    phone.exchange(phone.request("BYE", {
        "Route": ok.values("Record-Route")[::-1], "From": ok["From"], "To": ok["To"],
        "Call-ID": ok["Call-ID"]}))


@pytest.mark.parametrize("uri", ["im:far@example.net", "pres:far@example.net", "mailto:a@b"])
def test_phone_may_address_what_the_scscf_resolves(phone, uri):
    assert phone.exchange(phone.calling(uri, method="MESSAGE"))[0].uri == uri


@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_padding_around_messages_is_passed_over(rig, transport):
    phone = rig.start_fixed().fixed_phone(transport).register()
    for padding in b"\0", b"\0\0\0\0", b" \t", b"\n", b"\xef\xbb\xbf", b"\0\r\n\xff":
        message = phone.request("MESSAGE")
        message = message.changed({"Via": message["Via"].replace("UDP", transport) + ";"})
        phone.way.write(padding + bytes(message) + padding.replace(b"\n", b""))
        phone.core.send(phone.core.expect("MESSAGE").response(200))
        assert phone.expect(200)["CSeq"] == message["CSeq"]
    phone.way.write(b"\0\0\0\0")
    phone.exchange()
    assert not {"not_sip", "stream_unframeable"} & set(rig.node.causes())


def test_message_that_is_refused_for_its_lines_leaves_its_connection_open(rig):
    phone = rig.start_fixed().fixed_phone("TCP").register()
    phone.send(phone.request("MESSAGE", {"Subject": "a\nP-Asserted-Identity: <sip:b>"}, b"body"))
    rig.counted("bad_line_end")
    phone.refused(phone.request("MESSAGE", {"X": ["1"] * 300}, b"body"), 513, "too_many_headers")
    phone.exchange()


def test_repaired_message_finds_its_worker_and_keeps_the_topology_hidden(rig, border):
    core, peer = border.start(top={"dataplane": {"workers": 3}}, hide_topology=True,
                              hide_also="all")
    for number in range(8):
        call = Crossing(core, peer, {
            "From": "Desk, 10.9.0.7 <sip:a@10.9.0.7>;tag=1", "Call-ID": f"{number} \xe9@10.9.0.7",
            "Contact": "Ann (home) <sip:a@10.9.0.7>;", "X-Host": "\x01 10.9.0.7"})
        assert not SECRETS.search(repr(call.invite))
        assert call.respond(486).answer["Call-ID"] == call.sent["Call-ID"]
    assert {record["call_id"] for record in border.records(8)} == {
        f"{number} %e9@10.9.0.7" for number in range(8)}


def test_unreadable_session_timer_gives_way_to_ours(rig):
    phone = rig.start(pcscf={"session_timer": {"interval": "600s"}}).phone().register()
    cases = [{"Session-Expires": "soon"}, {"Session-Expires": ["90", "1800"]},
             {"Session-Expires": ""}, {"Min-SE": "ninety"}]
    for headers in cases:
        invite = phone.invite(headers)[1]
        assert invite["Session-Expires"] == "600" and "Min-SE" not in invite
    rig.counted("bad_session_timer", len(cases))


USER = 'username="{user}"'
MARK = ', integrity-protected="no"'


@pytest.mark.parametrize("sent, wanted", [
    (f"Digest {USER},qop=auth,auth-int,nc=1", f"Digest {USER},qop=auth,auth-int,nc=1{MARK}"),
    (f"Digest qop=auth,auth-int,{USER}", f"Digest {USER}, qop=auth,auth-int{MARK}"),
    (f'Digest stale,{USER},, realm="a" realm="a",', f'Digest {USER}, realm="a", realm="a"{MARK}'),
    (f"Digest {USER}, {USER}, integrity-protected=yes, integrity-protected=yes",
     f"Digest {USER}{MARK}"),
    (["Bearer YQ.b==", f"Digest {USER}"], ["Bearer YQ.b==", f"Digest {USER}{MARK}"])])
def test_odd_credentials_go_on_as_they_were_read(rig, sent, wanted):
    phone = rig.start().phone()

    def lines(value):
        return [line.format(user=phone.imsi) for line in ([value] if type(value) is str else value)]

    phone.plain.send(phone.register_request({"Authorization": lines(sent)}))
    assert rig.core.expect("REGISTER").lines("Authorization") == lines(wanted)


def test_credentials_that_name_nobody_are_never_vouched_for(rig):
    phone = rig.start_fixed().fixed_phone().register()
    foreign = 'Digest realm="a", response="1"'
    assert phone.forwarded(phone.bare_register({"Authorization": foreign}))[
        "Authorization"] == foreign
    for value, status, cause in [
            (f"{foreign}, integrity-protected=auth-done", 403, "private_identity_missing"),
            ('Digest x=a", username="b"', 400, "bad_authorization"),
            ('Digest username="a" username="b"', 400, "bad_authorization")]:
        phone.refused(phone.bare_register({"Authorization": value}), status, cause)


def test_register_with_odd_offers_contact_and_route_succeeds(rig):
    phone = rig.start().phone()
    phone.security_client = f"ipsec-3gpp;alg=hmac-md5-96;spi-c=x, {phone.security_client};q=high;"
    phone.headers = {"Route": "<sip:broken",
                     "Contact": f"Ann (home) <{phone.contact}>;+sip.instance=<urn:uuid:1>;"}
    phone.register().call()
    assert rig.registrations()[0]["bindings"][0]["contact"] == phone.contact


OTHER = "<sip:desk@192.0.2.7:5070transport=tcp>;expires=9000"
# What the 200 has in place of the usual, and how long the phone is then bound. It asks for 600000.
GRANTS = [
    ({"Contact": [OTHER, "<{contact}>;expires=500"]}, 500),
    ({"Contact": '"open <sip:a@b>, <{contact}>;expires=500', "Expires": "400"}, 400),
    ({"Contact": "<sip:desk@192.0.2.7>;expires=9000, <{contact};transport=udp>;expires=500"}, 500),
    ({"Contact": "<sip:rewritten@192.0.2.9>;expires=500"}, 500),
    ({"Contact": "<sip:rewritten@>;expires=500"}, 500),
    ({"Contact": '<{contact}>;;expires="500"'}, 500),
    ({"Contact": "<{contact}>"}, 600000), ({"Contact": None}, 600000),
    ({"Contact": None, "Expires": "500"}, 500),
    ({"P-Associated-URI": "<>, <{identity}>, <sip:broken"}, 600),
    ({"P-Associated-URI": ""}, 600), ({"Service-Route": "{route};,"}, 600),
    ({"Contact": "<{contact}>;expires=0"}, 0), ({"Contact": None, "Expires": "0"}, 0),
    ({"Contact": "<{contact};transport=udp>;expires=0, <sip:desk@192.0.2.7>;expires=9000"}, 0)]


def test_phone_is_served_for_as_long_as_its_200_lets_it_believe(rig):
    rig.start()
    for headers, seconds in GRANTS:
        phone = rig.phone()
        names = {"contact": phone.contact, "identity": phone.identity,
                 "route": rig.core.service_route}
        phone.register(headers={
            name: value and [line.format(**names) for line in
                             ([value] if type(value) is str else value)]
            for name, value in headers.items()})
        if not seconds:
            phone.refused(phone.request("MESSAGE"), 403, "not_registered")
            continue
        assert "P-Asserted-Identity" in phone.exchange()[0], headers
        phone.is_reached()
        (own,) = [one for one in rig.registrations() if phone.imsi in one["private_identity"]]
        assert seconds - 90 < own["bindings"][0]["expires_in"] <= seconds, headers


def test_service_route_is_repaired_where_its_meaning_is_plain(rig):
    rig.start()
    place = f"{rig.core.name};lr"
    for written, meant in [
            (f"<sip:orig 1@{place}>", f"<sip:orig%201@{place}>"),
            (f"<sip:@{place}>, <sip:b@192.0.2.1;lr>", f"<sip:{place}>, <sip:b@192.0.2.1;lr>"),
            (f"< sip:orig@{place} >", f"<sip:orig@{place}>"),
            (f"<sip:orig@{place};x={{1}}>", f"<sip:orig@{place};x=%7b1%7d>")]:
        phone = rig.phone().register(headers={"Service-Route": written})
        assert ", ".join(phone.exchange()[0].values("Route")) == meant
    assert rig.node.causes()["message_repaired"] == 4
