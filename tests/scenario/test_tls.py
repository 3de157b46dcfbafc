"""TLS on both sides, and digest with TLS (TS 24.229 5.2.2.4)."""

import contextlib
import os
import select
import signal
import socket
import ssl
import subprocess

import pytest

from agents import DOMAIN, open_socket, transact
from harness.node import IMSEDGE, ROOT
from rig import eventually
from streams import Authority, protection_of

AGREEMENT = {"Security-Client": "tls", "Require": "sec-agree", "Proxy-Require": "sec-agree"}


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


def start(rig, ca, tls=None, authentication=("digest-tls",), **changes):
    return rig.start_fixed({"authentication": list(authentication),
                            "tls": ca.edge_section(**tls or {})}, **changes)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3],
                         ids=lambda version: version.name)
def test_tls_set_up_before_registering_carries_calls(rig, ca, version):
    phone = start(rig, ca, dataplane={"workers": 3}).fixed_phone(
        "TLS", context=ca.client(version=version))
    first = phone.forwarded(phone.digest_register())
    phone.core.ask_for_digest(first)
    assert "Security-Server" not in phone.expect(401)
    marks = [protection_of(one) for one in (first, phone.complete()[0], phone.complete()[0])]
    assert marks == [None, "tls-pending", "tls-yes"]
    for near, far in phone.call(), phone.is_called():
        assert "198.18.1.1:5061;transport=tls;" in near.route[0]
        transact(phone, phone.core, near.request("BYE"))
    body = os.urandom(50000)
    assert phone.exchange(phone.request("MESSAGE", body=body))[0].body == body
    assert phone.is_reached(phone.core.request(phone, "MESSAGE",
                                               body=body[:18000]))[0].body == body[:18000]
    assert {"authentication": "digest-tls", "transport": "tls"
            }.items() <= rig.registrations()[0].items()
    rig.reaches(stream_bytes=0)
    phone.way.socket.unwrap()  # which needs our close_notify


def test_phone_may_know_us_by_the_name_in_our_certificate(rig, ca):
    phone = start(rig, ca).fixed_phone("TLS", context=ca.client()).register()
    route = f"<sip:pcscf.{DOMAIN};transport=tls;lr>, {phone.core.service_route}"
    assert phone.exchange(phone.request("MESSAGE",
                                        {"Route": route}))[0]["Route"] == phone.core.service_route


def negotiate(rig, ca):
    phone = start(rig, ca).fixed_phone(context=ca.client())
    phone.headers = dict(AGREEMENT)
    first = phone.forwarded(phone.digest_register())
    assert protection_of(first) is None and "Security-Client" not in first
    phone.core.ask_for_digest(first)
    phone.headers["Security-Verify"] = phone.expect(401)["Security-Server"]
    assert phone.headers["Security-Verify"] == "tls;q=0.1"
    phone.connect("TLS")
    return phone, first


def test_negotiated_tls_keeps_its_path_and_loses_its_headers(rig, ca):
    phone, first = negotiate(rig, ca)
    for mark in "tls-pending", "tls-yes":
        register = phone.complete()[0]
        assert (protection_of(register), register["Path"]) == (mark, first["Path"])
        assert "Security-Verify" not in register
    phone.call()


@pytest.mark.parametrize("is_registered", [False, True])
def test_tampering_with_the_tls_agreement_is_caught(rig, ca, is_registered):
    phone = negotiate(rig, ca)[0]
    if is_registered:
        phone.complete()
    for headers, cause in [({"Security-Verify": None}, "security_verify_mismatch"),
                           ({"Security-Verify": "tls;q=0.2"}, "security_verify_mismatch"),
                           ({"Security-Client": "tls, digest"}, "security_client_mismatch"),
                           ({"Security-Client": None, "Security-Verify": None},
                            "security_client_missing")]:
        assert phone.refused(phone.digest_register("01", headers), 494,
                             cause)["Security-Server"] == "tls;q=0.1"
    phone.refused(phone.digest_register("01", user="other"), 403, "private_identity_mismatch")


def test_negotiation_cannot_end_outside_tls(rig, ca):
    phone = start(rig, ca).fixed_phone()
    phone.core.accept(phone.forwarded(phone.digest_register("01", AGREEMENT)), phone)
    assert phone.expect(500).cause == "accepted_without_challenge"
    phone.refused(phone.digest_register(), 421, "sec_agree_required")
    assert not rig.registrations()


def test_registration_belongs_to_its_tls_session_alone(rig, ca):
    start(rig, ca, authentication=["digest", "digest-tls"])
    phone = rig.fixed_phone("TLS", context=ca.client()).register()
    own = phone.way
    for transport in "UDP", "TCP":
        phone.send(phone.request("MESSAGE"), phone.connect(transport, own.local[1]))
    own.reset()
    rig.counted("connection_reset")
    phone.way = phone.dial(5061, ca.client(), own.local[1])
    phone.send(phone.request("MESSAGE"))
    rig.counted("unprotected", 3)
    phone.core.refused(phone.core.request(phone, "MESSAGE"), 430, "flow_gone")
    path = phone.path
    assert protection_of(phone.complete()[0]) == "tls-pending" and phone.path == path
    phone.is_reached()


def test_interface_that_lacks_the_mechanism_refuses_it(rig, ca):
    phone = start(rig, ca, authentication=["digest"]).fixed_phone("TLS", context=ca.client())
    phone.refused(phone.digest_register(), 403, "mechanism_not_allowed")


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3],
                         ids=lambda version: version.name)
@pytest.mark.parametrize("wanted, refusals", [("required", 2), ("optional", 1), ("none", 0)])
def test_client_certificates_are_checked_where_configured(rig, ca, wanted, refusals, version):
    start(rig, ca, {"client_certificates": wanted})
    foreign = Authority(rig.directory, "foreign").issue("phone", "DNS:phone")
    for number, files in enumerate([foreign, None, ca.issue("phone", "DNS:phone")]):
        if number >= refusals:
            rig.fixed_phone("TLS", context=ca.client(files, version)).register()
            continue
        with contextlib.suppress(ssl.SSLError):
            rig.fixed_phone("TLS", context=ca.client(files, version)).way.await_close()
        rig.counted("tls_certificate_rejected", number + 1)
    assert len(rig.registrations()) == 3 - refusals


def test_each_way_to_fail_a_handshake_has_its_cause(rig, ca):
    phone = start(rig, ca, sip={"tcp": {"stall_timeout": "3s"}}).fixed_phone()
    silent = phone.dial(5061)
    with pytest.raises(ssl.SSLError):
        phone.dial(5061, Authority(rig.directory, "other").client())
    rig.counted("tls_certificate_distrusted")
    phone.dial(5061).write(bytes(phone.digest_register()))
    rig.counted("tls_handshake_failed")
    old = ca.client(version=ssl.TLSVersion.TLSv1_1)
    old.set_ciphers("DEFAULT:@SECLEVEL=0")
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        phone.dial(5061, old)
    rig.counted("tls_handshake_failed", 2)
    silent.await_close()
    rig.counted("sender_stalled")


AEAD, CBC = "ECDHE-RSA-AES128-GCM-SHA256", "ECDHE-RSA-AES128-SHA"
ANY_SUITE = "ALL:COMPLEMENTOFALL:@SECLEVEL=0"


def rsa_files(ca, name, names):
    """Only an RSA key could be used without forward secrecy."""
    return ca.issue(name, names, key=["rsa:2048"])


def test_phone_gets_forward_secrecy_or_no_session(rig, ca):
    certificate, key = rsa_files(ca, "rsa", f"DNS:pcscf.{DOMAIN}")
    phone = start(rig, ca, {"certificate": certificate, "key": key}).fixed_phone()
    context = ca.client(version=ssl.TLSVersion.TLSv1_2)

    reasons = []

    def chosen(offer):
        context.set_ciphers(f"{offer}:@SECLEVEL=0")
        try:
            session = phone.dial(5061, context).socket
        except ssl.SSLError as error:
            reasons.append(error.reason)
            return None
        assert not session.session.has_ticket
        return session.cipher()[0]

    context.set_ciphers(ANY_SUITE)
    suites = [one for one in context.get_ciphers()
              if one["protocol"] != "TLSv1.3" and one["auth"] in ("auth-rsa", "auth-null")]
    accepted = [one for one in suites if chosen(one["name"])]
    assert {"kx-rsa"} < {one["kea"] for one in suites}
    assert {(one["kea"], one["auth"]) for one in accepted} == {("kx-ecdhe", "auth-rsa")}
    assert min(one["strength_bits"] for one in accepted) == 128
    assert chosen(f"AES128-SHA:{CBC}:{AEAD}") == AEAD
    assert chosen(f"AES128-SHA:{CBC}") == CBC
    # Where OpenSSL itself cannot offer a suite, it hangs up before we have refused anything.
    refused = sum("ALERT" in reason for reason in reasons)
    assert refused > len(suites) / 3
    eventually(lambda: rig.node.causes().get("tls_handshake_failed", 0) >= refused)


def test_tls_1_3_session_resumes(rig, ca):
    context = ca.client()
    phone = start(rig, ca).fixed_phone("TLS", context=context).register()
    with context.wrap_socket(open_socket(rig.outside, phone.address, 0, socket.SOCK_STREAM),
                             server_hostname=f"pcscf.{DOMAIN}",
                             session=phone.way.socket.session) as again:
        again.connect((phone.pcscf, 5061))
        assert again.session_reused


def test_core_without_forward_secrecy_gets_nothing(rig, ca):
    core = tls_core(rig, ca, "IP:198.18.2.2")
    (context,) = core.listeners.values()
    context.load_cert_chain(*rsa_files(ca, "rsa", "IP:198.18.2.2"))
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("kRSA:@SECLEVEL=0")
    phone = rig.fixed_phone()
    phone.send(phone.digest_register())
    with pytest.raises(ssl.SSLError, match="NO_SHARED_CIPHER"):
        core.receive()
    phone.expect(504)
    context.set_ciphers(f"kRSA:{AEAD}:@SECLEVEL=0")
    session = phone.forwarded(phone.digest_register()).way.socket
    assert session.cipher()[0] == AEAD and not session.session.has_ticket


def test_altered_record_closes_that_connection_alone(rig, ca):
    start(rig, ca)
    phone, other = (rig.fixed_phone("TLS", context=ca.client()).register() for _ in range(2))
    socket.socket.send(phone.way.socket, b"\x17\x03\x03\x00\x20" + bytes(32))
    phone.way.await_close()
    rig.counted("tls_broken")
    other.exchange()


def client_hello(context):
    outgoing = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="pcscf").do_handshake()
    return outgoing.read()


def test_established_traffic_overtakes_a_burst_of_handshakes(rig, ca):
    """By the order on the wire: all of them came before the phone's ping."""
    phone = start(rig, ca).fixed_phone("TLS", context=ca.client()).register()
    hello = client_hello(ca.client())
    crowd = [phone.dial(5061) for _ in range(300)]
    eventually(lambda: rig.counter("connections_accepted") == 301)
    with rig.outside.entered():
        capture = rig.keep(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP))
    capture.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    rig.node.process.send_signal(signal.SIGSTOP)
    for way in crowd:
        way.write(hello)
    phone.way.write(b"\r\n\r\n")
    rig.node.process.send_signal(signal.SIGCONT)
    served = set()
    while phone.way.local[1] not in served:
        assert select.select([capture], [], [], 30)[0]
        if len(packet := capture.recv(2000)) > 60:
            served.add(int.from_bytes(packet[22:24], "big"))
    assert len(served) < 30
    assert all(way.socket.recv(1) == b"\x16" for way in crowd)


def tls_core(rig, ca, names, **tls):
    rig.start_fixed(interfaces={"core": {"tls": ca.edge_section(**tls)}},
                    dataplane={"workers": 2}, pcscf={"next_hops": ["sips:198.18.2.2"]})
    rig.core.listen(5061, ca.server(names))
    rig.core.route_over("tls", 5061)
    return rig.core


@pytest.mark.parametrize("names, tls", [("IP:198.18.2.2", {}),
                                        ("DNS:core.example", {"server_name": "core.example"})])
def test_core_is_reached_over_mutual_tls(rig, ca, names, tls):
    core = tls_core(rig, ca, names, **tls)
    phone = rig.fixed_phone().register()
    assert "@198.18.2.1:5061;transport=tls;" in phone.path
    core.way = core.dial(5061, ca.client())
    for near, far in phone.call(), phone.is_called():
        assert ":5061;transport=tls;" in far.route[0]
        assert transact(phone, core, near.request("BYE"))[0].way.transport == "TLS"
    assert rig.counter("tls_handshakes") == 2


@pytest.mark.parametrize("tls", [{}, {"server_name": "core.example"}])
def test_core_with_anothers_certificate_gets_nothing(rig, ca, tls):
    core = tls_core(rig, ca, "IP:198.18.2.3,DNS:*.example", **tls)
    phone = rig.fixed_phone()
    phone.send(phone.digest_register())
    with pytest.raises(ssl.SSLError):
        core.receive()
    phone.expect(504)
    rig.counted("tls_certificate_rejected")


def test_check_names_a_certificate_or_key_that_cannot_be_used(tmp_path, ca):
    good, path = ca.edge_section(), tmp_path / "edge.yaml"
    for change, message in [({}, ""), ({"key": ca.key}, "cannot be read as the certificate's key"),
                            ({"certificate": "absent.pem"}, "absent.pem: cannot be read as a"),
                            ({"ca": str(path)}, "cannot be read as certificates")]:
        path.write_text((ROOT / "config/lab.yaml").read_text().replace(
            "access0", f"access0\n    tls: {good | change}"))
        result = subprocess.run([IMSEDGE, "check", "--config", path], capture_output=True,
                                text=True)
        assert result.returncode == bool(message) and message in result.stderr
