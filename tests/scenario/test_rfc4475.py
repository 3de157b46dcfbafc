"""The torture messages of RFC 4475, sent byte for byte by a registered phone.

The node is set to put the Service-Route in, so that a valid request is forwarded.
"""

import contextlib

import pytest

from harness.node import ROOT
from rig import Rig
from sip import Message

SAMPLES = ROOT.parent / "shared/samples/rfc4475"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="../shared/samples/rfc4475 is absent")

# Valid, or wrong only in what the RFC leaves to an endpoint or a registrar.
FORWARDED = """intmeth esc01 escnull esc02 lwsdisp longreq dblreq semiuri transports mpart01
    baddate badbranch unksm2 invut cparam01 cparam02 regescrt sdp01 inv2543""".split()
# The RFC lets an element be liberal with these, if it does not pass the fault on.
REPAIRED = {
    "quotbal": ("To", '"Mr. J. User" <sip:j.user@example.com>'),
    "badaspec": ("To", '"Watson, Thomas" <sip:t.watson@example.org>'),
    "baddn": ("From", '"Bell, Alexander" <sip:a.g.bell@example.com>;tag=43'),
    "lwsstart": (None, "INVITE sip:user@example.com SIP/2.0"),
    "trws": (None, "OPTIONS sip:remote-target@example.com SIP/2.0"),
    "escruri": (None, "INVITE sip:user@example.com SIP/2.0")}
REFUSED = {
    "badinv01": (400, "bad_via"), "clerr": (400, "bad_content_length"),
    "ncl": (400, "bad_content_length"), "scalar02": (400, "bad_cseq"),
    "ltgtruri": (400, "bad_request_uri"), "lwsruri": (400, "bad_request_uri"),
    "regbadct": (400, "bad_contact"), "badvers": (505, "bad_version"),
    "mismatch01": (400, "bad_cseq"), "mismatch02": (400, "bad_cseq"),
    "insuf": (400, "missing_header"), "unkscm": (416, "unsupported_scheme"),
    "novelsc": (416, "unsupported_scheme"), "bext01": (420, "unsupported_extension"),
    "multi01": (400, "repeated_header"), "mcl01": (400, "repeated_header"),
    "zeromf": (483, "too_many_hops"),
    # Both parse. A P-CSCF refuses an unknown dialog, and a REGISTER with no mechanism it allows.
    "wsinv": (403, "unknown_dialog"), "regaut01": (421, "sec_agree_required"),
}
DROPPED = {"unreason": "stray_response", "noreason": "stray_response", "bcast": "stray_response",
           "bigcode": "bad_start_line", "scalarlg": "bad_cseq"}


def sample(name):
    return (SAMPLES / f"{name}.dat").read_bytes()


@pytest.fixture(scope="module")
def tortured(tmp_path_factory):
    with contextlib.closing(Rig(tmp_path_factory.mktemp("rfc4475"))) as rig:
        rig.start(pcscf={"route_mismatch": "replace"},
                  interfaces={"access": {"authentication": ["ims-aka", "giba"]}})
        yield rig, rig.plain_phone().register()


def test_every_message_has_a_treatment():
    assert sorted(path.stem for path in SAMPLES.glob("*.dat")) == sorted(
        [*FORWARDED, *REPAIRED, *REFUSED, *DROPPED])


def assert_intact(received, name):
    sent = Message.parse(sample(name))
    assert received.start == sent.start
    ours_to_change = {"via", "v", "max-forwards", "route", "record-route"}
    # No phone may sign for a number, and an unknown dialog may have asked for privacy.
    ours_to_change |= {"mpart01": {"identity"}, "wsinv": {"m"}}.get(name, set())
    vias = 1 if name == "wsinv" else len(sent.values("Via")) + 1
    for line in sent.headers:
        assert line[0].strip().lower() in ours_to_change or line in received.headers
    assert len(received.values("Via")) == vias
    length = int(sent["Content-Length"]) if "Content-Length" in sent else None
    assert received.body == sent.body[:length]


@pytest.mark.parametrize("name", FORWARDED)
def test_valid_request_is_forwarded_intact(tortured, name):
    rig, phone = tortured
    phone.send(sample(name))
    received = rig.core.receive()
    assert_intact(received, name)
    if received.method == "INVITE":
        phone.expect(100)
    phone.exchange()


@pytest.mark.parametrize("name", REPAIRED)
def test_request_with_a_plain_fault_is_forwarded_without_it(tortured, name):
    rig, phone = tortured
    header, wanted = REPAIRED[name]
    phone.send(sample(name))
    received = rig.core.receive()
    assert (received[header] if header else received.start) == wanted
    if received.method == "INVITE":
        phone.expect(100)
    phone.exchange()


@pytest.mark.parametrize("name", ["wsinv", "regaut01"])
def test_what_a_phone_may_not_send_passes_from_the_core(tortured, name):
    rig, phone = tortured
    rig.core.send(sample(name).replace(b"\r\n", f"\r\nRoute: {phone.path}\r\n".encode(), 1))
    received = phone.receive()
    assert_intact(received, name)
    if received.method == "INVITE":
        rig.core.expect(100)


@pytest.mark.parametrize("name", REFUSED)
def test_invalid_request_is_refused(tortured, name):
    _, phone = tortured
    status, cause = REFUSED[name]
    phone.send(sample(name))
    refusal = phone.expect(status)
    assert refusal.cause == cause
    if status == 420:
        assert refusal["Unsupported"] == "noProxiesSupportThis, norDoAnyProxiesSupportThis"
    phone.exchange()


@pytest.mark.parametrize("name", DROPPED)
def test_response_is_dropped(tortured, name):
    rig, phone = tortured
    before = rig.node.causes().get(DROPPED[name], 0)
    phone.send(sample(name))
    rig.counted(DROPPED[name], before + 1)
    phone.exchange()
