"""An untrusted peer finds no inside host in a body, or in a value that it hands back."""

import pytest

from agents import DOMAIN, transact
from border import SECRETS, Crossing

IMSI = "001010000000101"

# Each line as our network writes it, and as the peer gets it in an offer and in a 488.
SDP = [
    ("v=0", None, None),
    (f"o={IMSI} 1 2 IN IP4 10.9.0.7", "o=- 1 2 IN IP4 127.0.0.1", "o=- 1 2 IN IP4 127.0.0.1"),
    (f"s=mgcf.{DOMAIN}", f"s={DOMAIN}", f"s={DOMAIN}"),
    ("u=http://192.168.1.4:8080/a", f"u=http://{DOMAIN}/a", f"u=http://{DOMAIN}/a"),
    ("c=IN IP4 10.9.0.8", None, "c=IN IP4 0.0.0.0"),
    ("t=0 0", None, None),
    ("m=audio 4000 RTP/AVP 8", None, None),
    ("a=rtcp:4001 IN IP6 2001:db8:2::8", None, "a=rtcp:4001 IN IP6 ::"),
    ("a=ssrc:7 cname:a@10.9.0.7", f"a=ssrc:7 cname:a@{DOMAIN}", f"a=ssrc:7 cname:a@{DOMAIN}"),
    ("a=x-node:[2001:db8:2::9]", f"a=x-node:{DOMAIN}", f"a=x-node:{DOMAIN}"),
    ("a=x-id:node.7.10.9.0.1.3", f"a=x-id:node.7.{DOMAIN}.3", f"a=x-id:node.7.{DOMAIN}.3"),
    ("a=tool:203.0.113.9", None, None),
    ("m=message 9 TCP/MSRP *", None, None),
    ("a=path:msrp://10.9.0.8:9/s;tcp", None, f"a=path:msrp://{DOMAIN}/s;tcp")]


def sdp(column):
    return "".join(f"{row[column] or row[0]}\r\n" for row in SDP).encode()


def body_of(message):
    assert int(message["Content-Length"]) == len(message.body)
    return message.body


@pytest.mark.parametrize("keys", [{}, {"screening": {"profile": "untrusted"}}])
def test_sdp_keeps_only_the_hosts_that_media_is_sent_to(border, keys):
    core, peer = border.start(**keys)
    typed = {"Content-Type": "application/sdp"}
    assert body_of(Crossing(core, peer, typed, sdp(0)).invite) == sdp(1)
    call = Crossing(peer, core, typed, sdp(0))
    assert body_of(call.invite) == sdp(0)
    assert body_of(call.respond(183, typed, body=sdp(0)).answer) == sdp(1)
    assert body_of(call.respond(488, typed, body=sdp(0)).answer) == sdp(2)


def test_length_is_right_after_both_screening_and_hiding(border):
    core, peer = border.start(screening={"codecs": {"audio": "PCMA"}})
    offer = sdp(0).replace(b"RTP/AVP 8", b"RTP/AVP 0 8").split(b"m=message")[0]
    invite = Crossing(core, peer, {"Content-Type": "application/sdp"}, offer).invite
    assert body_of(invite) == sdp(1).split(b"m=message")[0]


def multipart(boundary, name, length, host):
    return (f"--{boundary}\r\nContent-Type: application/rlmi+xml\r\nContent-ID: <a@{name}>\r\n"
            f'{length}\r\n<r uri="sip:b@{host}" cid="b@{name}"/>\r\n'
            f"--{boundary}\r\nContent-ID: <b@{name}>\r\n\r\nhello\r\n--{boundary}--\r\n")


# A type, a body as our network writes it, and as the peer gets it.
BODIES = [
    ("message/sipfrag", "SIP/2.0 200 OK\r\nContact: <sip:b@10.9.0.7:5070>\r\n",
     f"SIP/2.0 200 OK\r\nContact: <sip:b@{DOMAIN}>\r\n"),
    ("message/sip", f"BYE sip:as.{DOMAIN} SIP/2.0\r\nl: 8\r\n\r\n10.9.0.7",
     f"BYE sip:{DOMAIN} SIP/2.0\r\nl: 8\r\n\r\nxxxxxxxx"),
    ("application/dialog-info+xml", f'<t uri="sip:{IMSI}@10.9.0.7" i="urn:gsma:imei:35209900-1"/>',
     f'<t uri="sip:unavailable@{DOMAIN}" i="urn:gsma:imei:00000000-0"/>'),
    ("TEXT/XML;charset=utf-8", "<a>[2001:db8:2::9]</a>", f"<a>{DOMAIN}</a>"),
    ("message/cpim", "From: <sip:a@10.9.0.7>\r\n\r\nc: text/plain\r\n\r\nTry 192.168.1.1",
     f"From: <sip:a@{DOMAIN}>\r\n\r\nc: text/plain\r\n\r\nTry 192.168.1.1"),
    ('multipart/related;start="<a@10.9.0.7>";boundary=10.9.0.7-1',
     multipart("10.9.0.7-1", "10.9.0.7", "Content-Length: 45\r\n", "10.9.0.7"),
     multipart("x" * 10, "x" * 8, "", DOMAIN)),
    ("text/plain", "Try 192.168.1.1", None),
    ("application/reginfo+xml", "<uri>sip:a@10.9.0.7</uri>", None),
    ("multipart/signed;boundary=b", "--b\r\nc: message/sipfrag\r\n\r\nm: sip:10.9.0.7\r\n--b--",
     None)]


def test_bodies_that_the_network_writes_lose_our_hosts_and_others_are_unchanged(border):
    core, peer = border.start()
    for kind, written, wanted in BODIES:
        sent = core.request(f"sip:b@{peer.domain}", "MESSAGE", {"Content-Type": kind},
                            written.encode())
        received, _ = transact(core, peer, sent)
        assert body_of(received).decode() == (wanted or written), kind
        assert received["Content-Type"] == kind.replace("10.9.0.7-1", "x" * 10).replace(
            "10.9.0.7", "x" * 8)


def test_an_entity_tag_leaves_as_a_token_and_comes_back_as_it_was(border):
    core, peer = border.start()
    for method, condition in ("PUBLISH", "SIP-If-Match"), ("SUBSCRIBE", "Suppress-If-Match"):
        for tag, is_hidden in ("1.10.9.0.1", True), (f"7-ps.{DOMAIN}", True), ("a.17", False):
            peer.send(peer.request(f"sip:a@{DOMAIN}", method))
            core.answer(core.expect(method), 200, {"SIP-ETag": tag})
            seen = peer.expect(200)["SIP-ETag"]
            assert (seen != tag) == is_hidden and not SECRETS.search(seen)
            again = peer.request(f"sip:a@{DOMAIN}", method, {condition: seen})
            assert transact(peer, core, again)[0][condition] == tag


def test_a_challenge_shows_no_host_outside_what_the_digest_covers(border):
    core, peer = border.start()
    for status, ask, answer in ((401, "WWW-Authenticate", "Authorization"),
                                (407, "Proxy-Authenticate", "Proxy-Authorization")):
        peer.send(peer.request(f"sip:a@{DOMAIN}", "MESSAGE"))
        start = f'Digest realm="{DOMAIN}", nonce="n", '
        core.answer(core.expect("MESSAGE"), status,
                    {ask: start + 'domain="sip:10.9.0.1", opaque="7@10.9.0.1"'})
        shown, opaque = peer.expect(status)[ask].split(", opaque=")
        assert shown == start + f'domain="sip:{DOMAIN}"' and not SECRETS.search(opaque)
        again = peer.request(f"sip:a@{DOMAIN}", "MESSAGE", {answer: f"{start}opaque={opaque}"})
        assert transact(peer, core, again)[0][answer] == start + 'opaque="7@10.9.0.1"'


def test_what_only_our_own_network_could_check_does_not_leave(border):
    core, peer = border.start()
    for name, value, leaves in [
            ("Proxy-Authorization", f'Digest username="a", realm="as.{DOMAIN}"', False),
            ("Authorization", 'Digest username="a", realm="10.9.0.1"', False),
            ("Authorization", f'Digest username="{IMSI}@{DOMAIN}", realm="{DOMAIN}"', False),
            ("Authorization", f'Digest username="trunk", realm="{DOMAIN}"', True),
            ("Proxy-Authorization", 'Digest username="trunk", realm="carrier"', True),
            ("Identity", "a.b.c;info=<https://10.9.0.1/a.pem>", False),
            ("Identity-Info", "<https://[2001:db8:2::9]/a.pem>", False),
            ("Identity", f"a.b.c;info=<https://sti.{DOMAIN}/a.pem>", True)]:
        sent = core.request(f"sip:b@{peer.domain}", "MESSAGE", {name: value})
        assert transact(core, peer, sent)[0].lines(name) == [value] * leaves, value


def test_a_roaming_partner_gets_the_dialog_identifiers_and_no_other_host(rig, border):
    core, peer = border.start(roaming=True)
    call = Crossing(core, peer, {"From": f"<sip:a@{DOMAIN}>;tag=10.9.0.7+1"}).connect()
    rig.restart()
    for message in call.invite, call.ack, call.exchange(core, "BYE")[1]:
        assert [message[name] for name in ("Call-ID", "From")] == [
            call.sent[name] for name in ("Call-ID", "From")]
        assert len(SECRETS.findall(message.raw.decode())) == 2
    call = Crossing(peer, core).connect(tag="10.9.0.7+2")
    assert call.answer["To"] == call.response["To"]


def test_a_malformed_lower_via_is_hidden_and_comes_back(border):
    core, peer = border.start()
    for odd in ("SIP/2.0/UDP 10.9.0.7:port", "10.9.0.7", "SIP/2.0/UDP [10.9.0.7;branch=1",
                "SIP/2.0/UDP 10.9.0.7;;=x"):
        for sender, receiver in (core, peer), (peer, core):
            top, *others = sender.vias()
            for vias in [top, odd, *others], [top, *others, odd]:
                sent = sender.request(f"sip:b@{receiver.domain}", "MESSAGE", {"Via": vias})
                received, response = transact(sender, receiver, sent)
                assert response.values("Via") == vias
                assert sender is peer or not SECRETS.search(received.raw.decode())
