"""The trust domain, screening and privacy at the border: TS 24.229 4.4, 5.10.6 and 5.10.8."""

import pytest

from agents import DOMAIN, transact
from border import SECRETS, Crossing, echoed

ASSERTIONS = {
    "P-Asserted-Identity": "<tel:+1;cpc=ordinary>", "P-Access-Network-Info": "3GPP-NR",
    "P-Asserted-Service": "urn:urn-7:a", "P-Served-User": "<sip:a@b>", "P-Profile-Key": "<sip:a@b>",
    "Resource-Priority": "wps.1", "Feature-Caps": "*;+a", "P-Early-Media": "sendrecv",
    "P-Charging-Vector": "icid-value=1;pdngw=192.0.2.1;orig-ioi=a", "Reason": "Q.850;cause=16",
    "P-Charging-Function-Addresses": "ccf=a", "P-Private-Network-Indication": "corp.example"}
SDP, MIXED = {"Content-Type": "application/sdp"}, {"Content-Type": "multipart/mixed;boundary=b"}


def cross(sender, receiver, headers=None, body=b"", uri=None, method="MESSAGE"):
    sent = sender.request(uri or f"sip:a@{receiver.domain}", method, headers, body)
    received, response = transact(sender, receiver, sent)
    assert echoed(response) == echoed(sent) and response["To"].startswith(sent["To"])
    return received


def kept(message):
    return {name for name in ASSERTIONS if name in message}


def test_trust_domain_ends_at_an_untrusted_peer(border):
    core, untrusted, trusted, partly = border.start(
        {"trusted": True, "private_network": "corp.example"},
        {"trusted_headers": ["P-Asserted-Identity", "resource-priority"]})
    always = set(ASSERTIONS) - {"P-Charging-Function-Addresses"}
    assert kept(cross(trusted, core, ASSERTIONS)) == always
    leaving = cross(core, trusted, ASSERTIONS)
    assert kept(leaving) == always and leaving["P-Charging-Vector"] == "icid-value=1;orig-ioi=a"
    assert "P-Private-Network-Indication" not in cross(
        trusted, core, {"P-Private-Network-Indication": "other.example"})

    assert kept(cross(untrusted, core, ASSERTIONS)) == {"Reason"}
    assert kept(cross(partly, core, ASSERTIONS)) == {
        "Reason", "P-Asserted-Identity", "Resource-Priority"}
    leaving = cross(core, untrusted, ASSERTIONS | {"From": "<tel:+1;oli=0>;tag=1"})
    assert kept(leaving) == {"P-Asserted-Identity", "Feature-Caps", "P-Early-Media", "Reason"}
    assert (leaving["P-Asserted-Identity"], leaving["From"]) == ("<tel:+1>", "<tel:+1>;tag=1")
    assert kept(Crossing(untrusted, core).respond(183, ASSERTIONS).answer) == kept(leaving) - {
        "Reason"}
    assert kept(Crossing(core, untrusted).respond(183, ASSERTIONS).answer) == {"Reason"}


def test_headers_and_methods_are_screened_by_direction(border):
    core, peer = border.start(screening={
        "remove_headers": ["User-Agent", "X-*", "Referred-By"],
        "to_peer": {"add_headers": {"X-Trunk": "7; a=b"}, "rewrite_headers": [
            {"header": "Subject", "replace": "none"},
            {"header": "Organization", "find": " Ltd", "replace": ""}]},
        "from_peer": {"methods": ["invite", "MESSAGE"], "allow_headers": ["Subject"]}})
    headers = {"user-agent": "a", "x-a": "1", "b": "<sip:a@b>", "s": "secret", "Expires": "1",
               "Organization": "A Ltd, B Ltd", "Authorization": "Digest a=b"}

    def extras(message):
        return {name: value for name, value in message.headers
                if name in headers or name == "X-Trunk"}

    assert extras(cross(core, peer, headers)) == {
        "s": "none", "Expires": "1", "Organization": "A, B", "Authorization": "Digest a=b",
        "X-Trunk": "7; a=b"}
    assert extras(cross(peer, core, headers)) == {
        "s": "secret", "Expires": "1", "Authorization": "Digest a=b"}
    call = Crossing(core, peer).connect(headers)
    assert extras(call.answer).keys() == {"s", "Expires", "Authorization"}
    refusal = peer.refused(call.within(peer, "REFER"), 405, "method_screened")
    assert refusal.values("Allow") == ["INVITE", "ACK", "BYE", "CANCEL", "MESSAGE"]
    call.exchange(core, "REFER"), call.exchange(peer, "BYE")


def test_numbers_are_normalised_and_responses_have_the_senders_own(border):
    core, peer = border.start(trusted=True, screening={"from_peer": {"numbers": [
        {"prefix": "0", "replace": "+49"}, {"prefix": "00", "replace": "+"},
        {"prefix": "", "replace": "+4930", "in": ["Request-URI"]}]}})
    for uri, wanted in [
            ("tel:030-1;phone-context=+49;isub=1", "tel:+49301;isub=1"), ("tel:+1", "tel:+1"),
            (f"sip:00331;phone-context=a@{DOMAIN};user=phone", f"sip:+331@{DOMAIN};user=phone"),
            ("tel:12;phone-context=a", "tel:+493012"), (f"sip:0a@{DOMAIN}", f"sip:0a@{DOMAIN}")]:
        assert cross(peer, core, uri=uri).uri == wanted
    received = cross(peer, core, {"From": '"A" <sip:0891@a>;tag=1', "To": "<sip:12@a>",
                                  "P-Asserted-Identity": "<sip:0891@a>, <tel:0891>"})
    assert (received["From"], received["To"]) == ('"A" <sip:+49891@a>;tag=1', "<sip:12@a>")
    assert received.values("P-Asserted-Identity") == ["<sip:+49891@a>", "<tel:+49891>"]


def multipart(*parts, boundary="b"):
    return "".join([*(f"--{boundary}\r\nContent-Type: {one}\r\n" for one in parts),
                    f"--{boundary}--\r\n"]).encode()


def test_bodies_are_held_to_their_size_types_and_parts(border):
    core, peer = border.start(screening={"body": {"size": 900, "parts": 4,
                                                  "types": ["application/sdp", "text/*"]}})
    optional = "Content-Disposition: render;handling=optional"
    text, image = "TEXT/html\r\n\r\nhello", "image/png\r\n\r\nPNG"
    spare = image.replace("\r\n", f"\r\n{optional}\r\n", 1)
    nested = "multipart/related;boundary=c\r\n\r\n" + multipart(spare, boundary="c").decode()

    def passed(headers, body):
        received = cross(peer, core, headers, body)
        assert int(received["Content-Length"]) == len(received.body)
        return received

    assert passed(MIXED, multipart(spare, text, nested)).body == multipart(text)
    emptied = passed({"Content-Type": "image/png", optional[:19]: optional[21:]}, b"PNG")
    assert not emptied.body and "Content-Type" not in emptied
    for headers, body, status, cause in [
            (SDP, b"v" * 901, 413, "body_too_large"),
            (MIXED, multipart(*[text] * 5), 413, "body_too_large"),
            ({"Content-Type": "multipart/mixed"}, multipart(text), 400, "body_unreadable"),
            ({"Content-Type": "image/png"}, b"PNG", 415, "body_type_screened"),
            (MIXED, multipart(text, image), 415, "body_type_screened")]:
        refusal = peer.refused(peer.request(f"sip:a@{DOMAIN}", "MESSAGE", headers, body), status,
                               cause)
    assert refusal.values("Accept") == ["application/sdp", "text/*"]
    call = Crossing(core, peer)
    assert call.respond(183, MIXED, body=multipart(image, text)).answer.body == multipart(text)
    assert not call.respond(183, SDP, body=b"v" * 901).answer.body


def test_codecs_that_are_not_listed_leave_the_sdp(border):
    core, peer = border.start(screening={"codecs": {"audio": ["PCMA", "AMR-WB"], "video": []}})

    def sdp(*lines):
        return "\r\n".join(["v=0", "c=IN IP4 192.0.2.1", *lines, ""]).encode()

    wideband, events = "a=rtpmap:104 amr-wb/16000", "a=rtpmap:105 telephone-event/16000"
    offer = sdp("m=audio 4000 RTP/AVP 110 104 0 8 105", "a=rtpmap:110 EVS/16000", wideband,
                "a=fmtp:110 br=5.9", events, "m=video 4002 RTP/AVP 99", "m=text 9 RTP/AVP 98")
    wanted = sdp("m=audio 4000 RTP/AVP 104 8 105", wideband, events, "m=video 0 RTP/AVP 99",
                 "m=text 9 RTP/AVP 98")
    assert Crossing(core, peer, SDP, offer).invite.body == wanted
    wrapped, unwrapped = (multipart("application/sdp\r\n\r\n" + one.decode())
                          for one in (offer, wanted))
    invite = Crossing(peer, core, MIXED, wrapped).invite
    assert (invite.body, invite["Content-Length"]) == (unwrapped, str(len(unwrapped)))

    def nested(content, has_lengths):
        def part(kind, body):
            return kind + f"\r\nContent-Length: {len(body)}" * has_lengths + "\r\n\r\n" + body

        inner = multipart(part("application/sdp", content.decode()), boundary="c").decode()
        return multipart(part("multipart/related;boundary=c", inner),
                         "text/plain\r\nContent-Length: 2\r\n\r\nhi")

    for sent, received in (offer, nested(wanted, False)), (wanted, nested(wanted, True)):
        invite = Crossing(peer, core, MIXED, nested(sent, True)).invite
        assert (invite.body, invite["Content-Length"]) == (received, str(len(received)))
    for body in sdp("m=audio 4000 RTP/AVP 0 105", events), sdp("m=audio x RTP/AVP 8"):
        peer.refused(peer.request(f"sip:a@{DOMAIN}", "INVITE", SDP, body), 488, "codecs_screened")


def test_ready_profile_lets_a_call_through_and_little_else(border):
    core, peer = border.start(screening={"profile": "untrusted", "allow_headers": ["X-Agreed"]})
    needed = {"Supported": "100rel", "Session-Expires": "1800", "Allow": "INVITE", "X-Agreed": "1"}
    invite = Crossing(peer, core, needed | SDP | {"User-Agent": "a", "Alert-Info": "<http://a>"},
                      b"v=0\r\n").invite
    assert all(name in invite for name in needed) and invite.body
    assert "User-Agent" not in invite and "Alert-Info" not in invite
    peer.refused(peer.request(f"sip:a@{DOMAIN}", "SUBSCRIBE"), 405, "method_screened")


PERSONAL = {"From": '"Alice" <sip:alice@ims.example.org>;tag=1', "Subject": "a", "User-Agent": "b",
            "P-Asserted-Identity": "<tel:+1>",
            "History-Info": "<sip:a@b?Privacy=history>;index=1, <sip:c@d>;index=1.1"}


def test_identity_and_history_are_withheld_as_asked(border):
    core, peer, trusted, careful = border.start({"trusted": True}, {"default_privacy": ["id"]})
    for receiver, privacy, identity, history, left in [
            (peer, None, True, 1, None), (peer, "id", False, 1, "id"),
            (peer, "History; id", False, 0, "id"), (trusted, "id;history", True, 2, "id;history"),
            (careful, None, False, 1, None), (careful, "none", True, 1, "none")]:
        received = cross(core, receiver, PERSONAL | {"Privacy": privacy})
        assert ("P-Asserted-Identity" in received) == identity
        assert len(received.values("History-Info")) == history
        assert received.lines("Privacy") == ([left] if left else [])
    core.refused(core.request(f"sip:a@{peer.domain}", "MESSAGE", {"Privacy": "session;critical"}),
                 500, "privacy_unavailable")


@pytest.mark.parametrize("hides", [True, False])
def test_header_and_user_privacy_last_for_the_dialog_and_are_undone(border, hides):
    core, peer = border.start(hide_topology=hides)
    call = Crossing(core, peer, PERSONAL | {
        "Privacy": "header;user;critical", "Proxy-Require": "privacy", "Call-ID": "1"}).connect()
    invite = call.invite
    assert not any(name in invite for name in [*PERSONAL.keys() - {"From"}, "Privacy",
                                               "Proxy-Require"])
    assert invite["From"] == '"Anonymous" <sip:anonymous@anonymous.invalid>;tag=1'
    assert len(invite.values("Via")) == len(invite.values("Record-Route")) == 1 + hides
    assert echoed(call.answer) == echoed(call.sent)
    assert call.answer.values("Record-Route")[-2:] == core.recorded

    border.rig.restart()
    sent, outgoing, response = call.exchange(core, "INFO", {"User-Agent": "b"})
    core.send(sent)
    assert echoed(response) == echoed(core.expect(200)) == echoed(sent)
    sent, bye, ok = call.exchange(peer, "BYE")
    assert (bye.uri, bye.values("Route"), bye["To"]) == (core.contact, core.recorded,
                                                         PERSONAL["From"])
    assert ok["To"] == sent["To"] and "User-Agent" not in outgoing
    for message in invite, call.ack, outgoing, ok:
        assert not SECRETS.search(repr(message)) and "alice" not in repr(message).lower()


def test_callee_has_header_privacy_too(border):
    core, peer = border.start()
    call = Crossing(peer, core).connect({"Privacy": "header", "P-Asserted-Identity": "<tel:+1>"})
    assert "P-Asserted-Identity" not in call.answer
    assert (call.ack.uri, call.ack.values("Route")) == (core.contact, core.recorded)
    for message in call.answer, call.exchange(core, "BYE")[1]:
        assert not SECRETS.search(repr(message))
