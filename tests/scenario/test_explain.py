"""imsedge explain."""

import json
import re
import subprocess

import pytest

from agents import DOMAIN
from border import EVERYTHING, Crossing
from harness.node import IMSEDGE, ROOT
from sip import Message

INVITE = (ROOT / "bench/volte-invite.sip").read_bytes()
PLAIN = INVITE.replace(b"Proxy-Require: sec-agree\r\n", b"")
REGISTER = ("REGISTER sip:ims.example.org SIP/2.0\nVia: SIP/2.0/UDP 198.18.1.9;branch=z9hG4bK1\n"
            "From: <sip:a@b>;tag=1\nTo: <sip:a@b>\nCall-ID: 1\nCSeq: 1 REGISTER\n"
            'Authorization: Digest username="a@b", response="5ec2e7"\nSecurity-Client: ipsec-3gpp;'
            "alg=hmac-md5-96;spi-c=1000;spi-s=1001;port-c=7000;port-s=7001").encode()


def run(message, sender, *options, config="lab"):
    config = ROOT / f"config/{config}.yaml" if isinstance(config, str) else config
    return subprocess.run([IMSEDGE, "explain", "--config", config, "--from", sender, *options, "-"],
                          input=message, capture_output=True, timeout=60)


def explain(message, sender, *options, **config):
    result = run(message, sender, "--json", *options, **config)
    assert (result.returncode, result.stderr) == (0, b"")
    return json.loads(result.stdout)


def changes(report):
    return {one["part"]: (one["change"], one["rule"]) for one in report["changes"]}


def steady(text):
    return re.sub(r"[0-9a-f]{16,}", "", text)


def test_each_change_to_a_phones_invite_has_its_rule():
    report = explain(INVITE, "access")
    assert (report["verdict"], report["to"]) == ("forwarded", "198.18.2.2:5060")
    assert changes(report)["Security-Verify"] == (
        "removed", "the trust domain (TS 24.229 4.4, 5.2.1)")
    assert changes(report)["P-Asserted-Identity"] == (
        "added", "the asserted identity (TS 24.229 5.2.6.3.1)")
    assert "P-Asserted-Identity: <sip:+15550100101@" in report["message"]
    assert re.search(rb"added +P-Charging-Vector +by charging", run(INVITE, "Access").stdout)
    assert explain(INVITE, "core")["side"] == "phone"


@pytest.mark.parametrize("pasted", [
    INVITE.replace(b"\r", b""), INVITE.replace(b"\n", b""), b"\xef\xbb\xbf" + INVITE,
    INVITE.rstrip(),
    INVITE + b"\n\n", b"\n12:00 from the phone:\n\n" + INVITE,
    b"    " + INVITE.replace(b"\r\n", b"\n    "), re.sub(rb"Length: \d+", b"Length: 9", INVITE),
], ids=["lf", "cr", "bom", "cut", "blank", "preamble", "indent", "length"])
def test_message_reads_as_people_paste_it(pasted):
    assert steady(explain(pasted, "access")["message"]) == steady(
        explain(INVITE, "access")["message"])


def test_refusal_has_its_cause_rule_and_cure():
    for message, sender, config, verdict, cause, rule in [
            (REGISTER.replace(b"md5", b"md4"), "access", "lab", "refused", "no_common_algorithm",
             "security agreement"),
            (INVITE.replace(b"CSeq: ", b"CSeq: x"), "access", "lab", "refused", "bad_cseq",
             "syntax"),
            (re.sub(rb"sip:\+\d+@", b"sip:a@", PLAIN, 1).replace(b"Route:", b"X:"), "core", "ibcf",
             "refused", "no_peer", "choice of peer"),
            (PLAIN.replace(b"application/sdp", b"image/png").replace(b"Route:", b"X:"), "carrier",
             "ibcf", "refused", "body_type_screened", "screening of bodies")]:
        report = explain(message, sender, config=config)
        assert (report["verdict"], report["cause"]) == (verdict, cause) and report["cure"]
        assert rule in report["rule"]
    assert "5ec2e7" not in explain(REGISTER, "access")["message"]
    assert explain(REGISTER, "access", "--source", "198.18.1.77")["verdict"] == "dropped"


@pytest.mark.parametrize("message, arguments, problem", [
    (b"hello", ["access"], "no line like"), (b"", ["access"], "no line like"),
    (b"SIP/2.0 200 OK\n", ["core"], "only a request"),
    (INVITE + b"a" * 70000, ["access"], "65000 bytes"),
    (INVITE.replace(b"phone>", b"phone>;tag=1"), ["access"], "depends on its call"),
    (INVITE, ["carrier"], "--from must be access or core"),
    (INVITE, ["core", "--source", "::1"], "--source"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_what_cannot_be_explained_says_why(message, arguments, problem):
    result = run(message, *arguments)
    assert result.returncode == 1 and problem in result.stderr.decode()


@pytest.mark.parametrize("name", ["carrier", "fixed-access", "lab-rx", "one-interface", "open5gs"])
def test_every_example_can_explain_an_invite_with_no_dns_and_no_server(name):
    message = INVITE.replace(b"orig@198.18.2.2:5060", b"orig@scscf.example.org")
    assert explain(message, "access", config=name)["verdict"] == "forwarded"


def test_explanation_is_what_the_running_node_does(border):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING,
                              screening={"remove_headers": "X-*", "add_headers": {"Trunk": "7"}})
    call = Crossing(core, peer, {"X-Node": "1", "Subject": f"at a.{DOMAIN}"}).connect()
    report = explain(bytes(call.sent), "core", config=border.rig.node.config)
    told = Message.parse(report["message"].replace("\n", "\r\n").encode())
    assert told.changed({"Via": told.values("Via")[1:]}).headers == call.invite.changed(
        {"Via": call.invite.values("Via")[1:]}).headers
    assert changes(report)["X-Node"] == ("removed", "the peer's screening of methods and headers")
    assert "hide_also" in changes(report)["Call-ID"][1]
    assert core.contact in explain(bytes(call.within(peer, "BYE")), "peer2",
                                   config=border.rig.node.config)["message"]
