"""A registration's own session, and the choice between Rx and N5."""

import pytest

from policy_rig import filters
from policy_server import HOLD, REFUSE
from rig import eventually
from sessions import Call

pytestmark = pytest.mark.matrix


def protected_flows(phone, used):
    return {1: filters(phone.address, used.uc, used.ps, phone.pcscf, "ip"),
            2: filters(phone.address, used.us, used.pc, phone.pcscf, "ip")}


def test_each_registration_has_one_session_with_its_protected_ports(qos, protocol):
    qos.server(protocol).will({"access": "nr"})
    server, phone = qos.start(signalling="optional")
    first = server.expect("create")
    component = first.components[0]
    assert (component.kind, component.flows) == ("CONTROL", protected_flows(phone, phone.set))
    assert set(component.usages.values()) == {"AF_SIGNALLING"} and not first.service
    eventually(lambda: phone.asserted().lines("P-Access-Network-Info")
               == ["3GPP-NR;network-provided"])

    phone.complete(phone.set)
    phone.set = phone.reauthenticate()
    update = server.expect("update")
    assert update.session == first.session
    assert update.components[0].flows == protected_flows(phone, phone.set)

    other = qos.rig.phone()
    other.contact += ";sos"
    other.register(1)
    assert server.expect("create").service == "sos"
    assert server.expect("end").session != first.session
    phone.deregister()
    assert server.expect("end").session == first.session
    qos.is_clean()


def test_registration_goes_on_if_its_signalling_is_refused(qos, protocol):
    qos.server(protocol).will(REFUSE)
    server, phone = qos.start(signalling="optional")
    server.expect("create")
    qos.rig.counted("qos_signalling_failed")
    phone.is_reached()
    phone.complete(phone.set)
    server.expect("create")


def test_required_signalling_holds_the_200_or_replaces_it(qos, protocol):
    server, phone = qos.start(protocol, signalling="required")
    server.expect("create")
    for outcome, status in ({}, 200), (REFUSE, 503):
        other = qos.rig.phone()
        other.set = other.get_challenged()
        other.send(other.protected_register())
        server.will(HOLD)
        other.core.accept(other.core.expect("REGISTER"), other)
        server.expect("create").answer(**outcome)
        response = other.expect(status)
    assert response.cause == "qos_signalling_failed"
    assert len(qos.rig.registrations()) == len(server.sessions) == 2
    server.kill()
    qos.await_states("down")
    phone.complete(phone.set)


def test_lost_signalling_bearer_releases_calls_and_bars_new_ones(qos, protocol):
    server, phone = qos.start(protocol, signalling="optional")
    core, session = phone.core, server.expect("create").session

    def loses(how):
        call = Call(phone).connect()
        server.expect("create")
        assert how()
        call.is_released()
        core.refused(core.request(phone, "MESSAGE"), 503, "signalling_bearer_lost")

    loses(lambda: server.notify(session, lost=[]))
    server.expect("end")
    phone.exchange()
    phone.is_reached()

    loses(lambda: server.abort(session))
    server.expect("end"), server.expect("end")
    phone.complete(phone.set)
    assert server.expect("create").session != session
    phone.is_reached()


@pytest.mark.parametrize("rules", [None, [
    {"prefixes": ["198.18.1.23/32"], "use": "none"},
    {"prefixes": ["198.18.1.0/24"], "access_types": ["3gpp-nr", "IEEE"], "use": "n5"},
    {"use": "rx"}]], ids=["by default", "by rules"])
def test_one_node_serves_4g_and_5g(qos, rules):
    servers = {name: qos.server(name) for name in ("rx", "n5")}
    qos.start(choose=rules)
    for access, wanted in [("3GPP-E-UTRAN-FDD", "rx"), ("3GPP-NR-TDD", "n5"),
                           ("3GPP-NR-FDD", "none" if rules else "n5"),
                           ("IEEE-802.11", "n5" if rules else "rx")]:
        phone = qos.rig.phone()
        phone.headers = {"P-Access-Network-Info": access}
        Call(phone.register()).connect()
        assert qos.rig.registrations()[-1]["qos"] == wanted
        assert wanted == "none" or servers[wanted].expect("create").phone == phone.address
        assert all(server.is_idle() for server in servers.values())
