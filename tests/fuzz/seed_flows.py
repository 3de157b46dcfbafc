"""Whole call flows as scripts, for the fuzzer to start from and for the tests of exhaustion."""

PHONE, CORE, OTHER_PHONE, IPV6_PHONE, INSIDE, CARRIER, PARTNER = range(7)
WITH_POLICIES, WITH_PCRF, WITH_TCP_FOR_LARGE, WITH_OPENSSL = 1, 2, 4, 8


def crlf(text):
    return text.replace("\n", "\r\n").encode()


def step(letter, party, text=b""):
    return f"@@{letter}{party}".encode() + (crlf(text) if isinstance(text, str) else text)


def script(variant, *steps):
    return bytes([variant]) + b"".join(steps)


def dialog_headers(method, cseq=1, transport="UDP", call="1", ends=None, branch=None):
    ends = ends or ("<sip:+15550100101@ims.example.org>;tag=1",
                    "<sip:+15550100101@ims.example.org>")
    return (f"Via: SIP/2.0/{transport} {{@}};branch=z9hG4bK{branch or method}{cseq};rport\n"
            f"From: {ends[0]}\nTo: {ends[1]}\nCall-ID: {call}\nCSeq: {cseq} {method}\n")


def request(method, uri, headers="", body="", contact="<sip:{@}>", **options):
    return (f"{method} {uri} SIP/2.0\n{dialog_headers(method, **options)}Max-Forwards: 9\n"
            f"Contact: {contact}\n{headers}"
            + (body if body.startswith("Content-") else "\n" + body))


def ask(party, *arguments, letter="u", **options):
    return step(letter, party, request(*arguments, **options))


def reply(party, method, status, headers="Contact: <sip:{@}>\n", body="\n", letter="u"):
    return step(letter, party, f"SIP/2.0 {status} Fine\n{{={method}}}{headers}{body}")


def caller(party, method, cseq, headers="", body="", target="{<Contact}", letter="u"):
    """In the dialog of the latest response."""
    return ask(party, method, target, "Route: {~Record-Route}\n" + headers, body, cseq=cseq,
               call="{Call-ID}", ends=("{From}", "{To}"), letter=letter)


def callee(party, method, cseq, headers="", body=""):
    """In the dialog of the latest request, which is in it."""
    return ask(party, method, "{<Contact}", "Route: {Record-Route}\n" + headers, body, cseq=cseq,
               call="{Call-ID}", ends=("{To}", "{From}"))


def wait(length):
    return step("w", 0, str(length))


SDP = """v=0
c=IN IP4 {@}
b=AS:70
m=audio 4 RTP/AVP 8 96 97 98
b=TIAS:64000
b=RS:1
a=rtpmap:96 AMR-WB/16000/1
a=fmtp:96 x=1
a=rtpmap:97 telephone-event/8000
a=rtpmap:98 EVS/16000
a=rtcp:9 IN IP6 ::1
a=ecn-capable-rtp: a
a=sendonly
m=video 6 TCP/RTP/AVP 34
a=setup:active
a=rtcp-mux
"""
OFFER = "Content-Type: application/sdp\n\n" + SDP
MULTIPART = f"""Content-Type: multipart/mixed;boundary=b

--b
Content-Type: multipart/related;
 boundary="c"

--c
{OFFER}--c--
--b
Content-Type: application/x
Content-Transfer-Encoding: binary
Content-Disposition: signal;handling=optional

x
--b--
"""
REGINFO = """Content-Type: application/reginfo+xml

<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' xmlns:p='urn:3gpp:ns:extRegInfo:1.0' version='%d'
state='full'><registration aor='sip:+15550100101@ims.example.org' state='%s'>
<contact state='active' event='shortened' expires='900'><uri>sip:198.18.1.20</uri></contact>
<actions xmlns='urn:ietf:params:xml:ns:common-policy'><p:rph ns='wps' val='1'/><p:privSender/>
<p:pni insert='ins' domain='a.b'/></actions></registration>
<registration aor='sip:1@b' state='active'><contact state='active'><uri>sip:198.18.1.20</uri>
</contact><wildcardedIdentity xmlns='urn:3gpp:ns:extRegExp:1.0'>sip:![0-9]+!@b</wildcardedIdentity>
</registration></reginfo>"""

SERVICE_ROUTE = "Route: <sip:orig@198.18.2.2;lr>\n"
CHARGING = ("P-Charging-Vector: icid-value=1;orig-ioi=a;term-ioi=b\n"
            "P-Charging-Function-Addresses: ccf=c\n")
IDENTITY = "P-Asserted-Identity: <sip:+1555@ims.example.org;cpc=x>, <tel:+1555>\n"
HISTORY = "History-Info: <sip:a@10.9.0.7?Privacy=history>;index=1, <sip:b@c>;index=1.1\n"
BINDING = ("Contact: {Contact};expires=3600\nService-" + SERVICE_ROUTE + CHARGING
           + "P-Associated-URI: <sip:+15550100101@ims.example.org>, <tel:+15550100101>\n")
ACCEPT = reply(CORE, "REGISTER", 200, BINDING)
REGISTERED = step("r", PHONE)
GRANT = step("D", 0)
CLIENT = ("Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;ealg=aes-cbc;"
          "spi-c={0}01;spi-s={0}02;port-c={0}001;port-s=7002\n").format
CREDENTIALS = 'Authorization: Digest username="a@b", realm="b", nonce="n", response="{}"\n'.format
CHALLENGE = reply(CORE, "REGISTER", 401,
                  f'WWW-Authenticate: Digest nonce="n", ck="{"ab" * 16}", ik="{"cd" * 16}"\n')
SECURE = "Security-Verify: {Security-Server}\nRequire: sec-agree\nProxy-Require: sec-agree\n"


def register(headers, cseq=1, party=PHONE, **options):
    return ask(party, "REGISTER", "sip:ims.example.org", headers, cseq=cseq, **options)


def notify(version, state):
    return ask(CORE, "NOTIFY", "{<Contact}", "Event: reg\nSubscription-State: active;expires=900\n",
               REGINFO % (version, state), cseq=version + 1, call="{Call-ID}",
               ends=("<sip:a@b>;tag=far", "{To}" if version else "{From}"))


def terminating(method, headers="", body=""):
    return ask(CORE, method, "sip:198.18.1.20", "Route: {Path}\nRecord-Route: <sip:198.18.2.2;lr>\n"
               "P-Called-Party-ID: <tel:+15550100101>\n" + IDENTITY + CHARGING + headers, body,
               call="2", branch="in")


def call(near, far, invite, between=b""):
    return between.join([
        invite, reply(far, "INVITE", 183, "Contact: <sip:{@}>\nRequire: 100rel\nRSeq: 1\n"
                      "P-Early-Media: sendrecv\n" + CHARGING, OFFER),
        caller(near, "PRACK", 2), reply(far, "PRACK", 200),
        reply(far, "INVITE", 200, "Contact: <sip:{@}>\nSession-Expires: 600\n" + IDENTITY),
        caller(near, "ACK", 1), caller(near, "UPDATE", 3, "Session-Expires: 900\n", OFFER),
        reply(far, "UPDATE", 200, body=OFFER), caller(near, "BYE", 4, "Reason: SIP;text=\"a\"\n"),
        reply(far, "BYE", 200), b""])


INVITE = ask(PHONE, "INVITE", "tel:+1555", SERVICE_ROUTE + "P-Preferred-Identity: <sip:12@b>\n"
             "Supported: timer\nResource-Priority: wps.1\nP-Access-Network-Info: 3GPP-NR\n",
             MULTIPART)
INNER = ("Via: SIP/2.0/UDP 10.9.0.1;branch=z9hG4bKa, SIP/2.0/TCP [fd00:9::1];branch=z9hG4bKb\n"
         "Record-Route: <sip:198.18.4.2;lr>, <sip:10.9.0.1;lr>\nWarning: 399 10.9.0.1 \"x\"\n"
         + IDENTITY + CHARGING + HISTORY)

ALL = {
    "aka": script(
        0, register(CLIENT(7) + CREDENTIALS("")), CHALLENGE,
        register(CLIENT(7) + CREDENTIALS("1") + SECURE, 2, letter="e"), ACCEPT,
        ask(PHONE, "MESSAGE", "tel:1", SERVICE_ROUTE + SECURE, letter="e"),
        register(CLIENT(8) + CREDENTIALS("") + SECURE, 3, letter="e"), CHALLENGE,
        register(CLIENT(8) + CREDENTIALS("2") + SECURE, 4, letter="e"), ACCEPT,
        register(CLIENT(9) + CREDENTIALS("2") + SECURE + "Expires: 0\n", 5, letter="e"),
        reply(CORE, "REGISTER", 200, "")),
    "digest": script(
        0, register(CREDENTIALS("1") + "Supported: outbound, path\n", party=IPV6_PHONE,
                    contact='<sip:10.0.0.1>;reg-id=1;+sip.instance="<urn:a>"'),
        reply(CORE, "REGISTER", 200, BINDING + "Require: outbound\n"), terminating("MESSAGE"),
        reply(IPV6_PHONE, "MESSAGE", 200), register(CREDENTIALS("1"), 2, IPV6_PHONE),
        reply(CORE, "REGISTER", 504)),
    "reg-event": script(
        0, REGISTERED, reply(CORE, "SUBSCRIBE", 200, "Contact: <sip:{@}>\nExpires: 900\n"),
        notify(0, "active"), notify(1, "active"), INVITE, reply(CORE, "INVITE", 200, body=OFFER),
        wait(8), reply(CORE, "SUBSCRIBE", 481)),
    "revoked": script(0, REGISTERED, notify(0, "terminated")),
    "originating": script(WITH_POLICIES, REGISTERED, call(PHONE, CORE, INVITE)),
    "resumed": script(0, REGISTERED, INVITE, reply(CORE, "INVITE", 200), caller(PHONE, "BYE", 2),
                      reply(CORE, "BYE", 200), step("n", 0),
                      caller(PHONE, "UPDATE", 5), reply(CORE, "UPDATE", 200)),
    "bearers": script(WITH_PCRF, GRANT, REGISTERED, GRANT, call(PHONE, CORE, INVITE, GRANT)),
    "terminating": script(
        WITH_POLICIES | WITH_PCRF, GRANT, REGISTERED, GRANT,
        terminating("INVITE", "Privacy: id\n" + HISTORY, OFFER), GRANT,
        reply(PHONE, "INVITE", 200, body=OFFER), GRANT, caller(CORE, "ACK", 1),
        callee(PHONE, "INVITE", 1), reply(CORE, "INVITE", 200, body=OFFER), GRANT,
        register("Expires: 0\n", 2, call="REGISTER"), reply(CORE, "REGISTER", 200, ""),
        reply(CORE, "BYE", 200)),
    "cancelled": script(
        0, REGISTERED, terminating("INVITE"), reply(PHONE, "INVITE", 180), terminating("CANCEL"),
        reply(PHONE, "CANCEL", 200), reply(PHONE, "INVITE", 487), wait(2), terminating("ACK")),
    "subscription": script(
        0, REGISTERED,
        ask(PHONE, "SUBSCRIBE", "sip:b@c", SERVICE_ROUTE + "Event: a\nExpires: 60\n"),
        reply(CORE, "SUBSCRIBE", 200, "Contact: <sip:{@}>\nExpires: 60\n"),
        ask(CORE, "NOTIFY", "{<Contact}", "Route: {Record-Route}\nEvent: a\n"
            "Subscription-State: terminated\n", ends=("{To};tag=far", "{From}")),
        reply(PHONE, "NOTIFY", 200)),
    "emergency": script(
        WITH_POLICIES, ask(OTHER_PHONE, "INVITE", "tel:112", body=OFFER),
        reply(CORE, "INVITE", 200), caller(OTHER_PHONE, "BYE", 2), REGISTERED,
        ask(PHONE, "INVITE", "urn:service:sos", call="3"),
        reply(CORE, "INVITE", 503), wait(5), register("", 2, contact="<sip:{@};sos>"), ACCEPT),
    "outwards": script(0, call(INSIDE, CARRIER, ask(
        INSIDE, "INVITE", "sip:+1555@far.example;user=phone", INNER + "Privacy: header;user;id\n",
        MULTIPART, "<sip:a@10.9.0.5>"))),
    "inwards": script(0, call(CARRIER, INSIDE, ask(
        CARRIER, "INVITE", "sip:+1555@ims.example.org", "Record-Route: <sip:{@};lr>\n" + IDENTITY
        + CHARGING, OFFER))),
    "transfer": script(
        0, ask(INSIDE, "INVITE", "tel:+4930", INNER, OFFER),
        reply(PARTNER, "INVITE", 200, body=OFFER), caller(INSIDE, "ACK", 1),
        callee(PARTNER, "REFER", 1, "Refer-To: <sip:a@b?Replaces=1%3Bto-tag%3D1>\n"
               "Target-Dialog: {Call-ID};local-tag=1\n"), reply(INSIDE, "REFER", 202), wait(9)),
    "transit": script(0, ask(CARRIER, "INVITE", "sip:a@partner.example", body=OFFER),
                      reply(PARTNER, "INVITE", 302), ask(CARRIER, "MESSAGE", "tel:+1", call="4")),
    "roaming": script(
        0, ask(PARTNER, "REGISTER", "sip:ims.example.org", "Path: <sip:{@};lr>\n"),
        reply(INSIDE, "REGISTER", 200, "Service-Route: <sip:orig@{@};lr>\n"),
        ask(PARTNER, "MESSAGE", "tel:+1", "Route: {Service-Route}\n"),
        ask(INSIDE, "MESSAGE", "sip:a@b", "Route: {Path}\n" + INNER, call="5"),
        reply(PARTNER, "MESSAGE", 200)),
}
