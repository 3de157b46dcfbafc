"""TLS to freeDiameter and to a PCF on h2, and OAuth 2 on N5."""

import pytest

from pcf import PORT, Nrf
from pcrf import REALM
from policy_rig import RX
from rig import eventually
from sessions import Call
from streams import Authority

INSTANCE = "4947A69A-F61B-4BC1-B9DA-47C9C5D14B64"


@pytest.fixture
def authority(rig):
    return Authority(rig.directory)


def section(authority, server):
    certificate, key = authority.issue("edge", f"DNS:{RX['origin_host']},IP:127.0.0.1")
    name = {"server_name": f"{server.name}.{REALM}"} if server.protocol == "rx" else {}
    return {"ca": authority.certificate, "certificate": certificate, "key": key} | name


def test_bearer_is_made_reported_on_and_ended_over_mutual_tls(qos, protocol, authority):
    server = qos.server(protocol, authority=authority)
    _, phone = qos.start(**{protocol: {"tls": section(authority, server)}})
    call = Call(phone).connect()
    session = server.expect("create").session
    qos.rig.reload()
    assert server.abort(session)
    call.is_released()
    server.expect("end")

    server.kill()
    qos.await_states("down")
    server.start()
    qos.await_states("up")
    Call(phone).connect().hang_up()
    server.expect("create"), server.expect("end")


def test_answer_of_many_records_is_read_whole(qos, authority):
    server = qos.server("n5", authority=authority)
    _, phone = qos.start(n5={"tls": section(authority, server)})
    for _ in range(4):
        server.will({"body": {"padding": "x" * 60_000}})
        Call(phone).connect().hang_up()
        server.expect("create"), server.expect("end")
    qos.is_clean()
    assert "qos_bad_answer" not in qos.rig.node.causes()


@pytest.mark.matrix
@pytest.mark.parametrize("change, words", [
    ({"server_name": "other.example.org"}, "hostname mismatch"),
    ({"ca": None}, "its certificate is refused"),
    ({"certificate": None, "key": None}, "")])
def test_server_is_down_until_the_certificates_are_right(qos, protocol, authority, change, words):
    server = qos.server(protocol, authority=authority)
    right = {"tls": section(authority, server)}
    if protocol == "n5":
        right["notify_uri"] = "https://127.0.0.1:7700"
    wrong = right | {"tls": right["tls"] | change}
    qos.rig.start(pcscf={"qos": qos.settings(**{protocol: wrong})}, store={"backend": "none"})
    qos.await_states("down")
    eventually(lambda: words in qos.report()[0]["problem"], qos.report)
    right["tls"].setdefault("server_name", None)
    qos.rig.reload(pcscf={"qos": {protocol: right}})
    qos.await_states("up")


def start_with_nrf(qos, authority, answer=(200, {})):
    server = qos.server("n5", authority=authority)
    nrf = qos.rig.keep(Nrf(qos.rig.edge, qos.address(), None, authority=authority))
    nrf.answer = answer
    qos.rig.start(store={"backend": "none"}, pcscf={"qos": qos.settings(n5={
        "tls": section(authority, server),
        "oauth": {"nrf": f"https://{nrf.address}:{PORT}/5g", "instance_id": INSTANCE}})})
    return server, nrf, qos.rig.phone().register()


def token_of(request):
    return request.raw["headers"]["authorization"].removeprefix("Bearer ")


def test_each_request_has_a_token_and_one_that_is_rejected_is_replaced(qos, authority):
    server, nrf, phone = start_with_nrf(qos, authority)
    qos.await_states("up")
    trace = qos.rig.trace(phone.address, "--full")
    Call(phone).connect().hang_up()
    assert [token_of(server.expect(kind)) for kind in ("create", "end")] == nrf.tokens * 2
    ((headers, form),) = nrf.forms
    assert (headers[":method"], headers[":path"], headers["content-type"]) == (
        "POST", "/5g/oauth2/token", "application/x-www-form-urlencoded")
    assert form == {"grant_type": "client_credentials", "nfInstanceId": INSTANCE.lower(),
                    "nfType": "AF", "targetNfType": "PCF", "scope": "npcf-policyauthorization"}

    server.will({"result": "unauthorized"})
    Call(phone).connect().hang_up()
    assert [token_of(server.expect("create")) for _ in range(2)] == nrf.tokens
    qos.is_clean()
    trace.terminate()
    assert "secret." not in trace.communicate()[0] + qos.rig.node.log.read_text()


def test_token_is_renewed_before_it_expires(qos, authority):
    server, nrf, phone = start_with_nrf(qos, authority, (200, {"expires_in": 2}))
    eventually(lambda: len(nrf.tokens) > 2)
    Call(phone).connect().hang_up()
    assert token_of(server.expect("create")) in nrf.tokens[1:]


@pytest.mark.parametrize("answer, words", [
    ((400, {"error": "invalid_client"}), "status 400: invalid_client"),
    ((200, {"access_token": "a\r\nb: c"}), "no usable token"),
    ((200, {"access_token": "x" * 9000}), "no usable token"),
    ((200, {"token_type": "MAC"}), "no usable token")])
def test_pcf_is_down_while_the_nrf_gives_no_token_and_calls_go_on(qos, authority, answer, words):
    server, nrf, phone = start_with_nrf(qos, authority, answer)
    eventually(lambda: words in str(qos.rig.node.ask("status").get("warnings")), qos.report)
    qos.await_states("down")
    call = Call(phone).connect()
    assert server.is_idle()
    nrf.answer = 200, {}
    assert token_of(server.expect("create")) == nrf.tokens[-1]
    call.hang_up()
    qos.is_clean()
