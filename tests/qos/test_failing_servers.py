"""Policy servers that are busy, slow or without DNS: what callers see, and what the node says."""

import time

from dnsmasq import serve
from harness.namespace import stop
from health import Health
from policy_server import BUSY, HOLD
from rig import UNPROBED, eventually
from sessions import Call

QUIET = {"top": {"sip": UNPROBED}, "pcscf": {"reg_event": False}}


def test_calls_go_on_while_the_server_is_too_busy_and_the_node_says_so(qos, protocol):
    health = Health(qos.rig)
    server, phone = qos.start(protocol, **QUIET)
    server.will(*[BUSY] * 100)
    calls = [Call(phone).connect() for _ in range(3)]
    health.shows("policy_server_refusing", saying=server.address)
    server.script.clear()
    eventually(lambda: len(server.sessions) == 3)
    health.shows()
    for call in calls:
        call.hang_up()
    qos.is_clean()


def test_server_is_found_at_its_last_address_while_dns_fails(qos):
    server = qos.server("rx")
    dns = serve(qos.rig, f"host-record=pcrf.example.org,{server.address}", ttl=0)
    qos.start(rx={"peers": ["pcrf.example.org"]}, **QUIET)
    stop(dns)
    server.kill()
    qos.await_states("down")
    server.start()
    qos.await_states("up")


def make_slow(qos, server, count):
    """That many phones register, and it answers all their requests late, but for the first 16."""
    server.will(*[HOLD] * count)
    for _ in range(count):
        qos.rig.plain_phone().register()
    held = [server.expect("create") for _ in range(count)]
    time.sleep(1.2)
    for request in held[16:]:
        request.answer()
    eventually(lambda: qos.report()[0]["slow"])
    return held[:16]


SLOW = {"signalling": "optional", "timeout": "8s", "pcscf": {"reg_event": False}, "top": {
    "sip": UNPROBED, "interfaces": {"access": {"authentication": ["ims-aka", "giba"]}}}}


def start_slowly(qos):
    server, phone = qos.start(**SLOW)
    server.expect("create")
    time.sleep(1.2)  # so that this prompt answer is not judged with the late ones
    return phone, make_slow(qos, server, 18)


def test_slow_server_gets_calls_before_registrations(qos, protocol):
    health, server = Health(qos.rig), qos.server(protocol)
    phone, held = start_slowly(qos)
    health.shows("policy_server_slow", saying=server.address)
    window = qos.report()[0]["window"]
    assert 8 <= window <= 17
    for request in held[window:]:
        request.answer()
    server.will(*[HOLD] * 100)
    late = [qos.rig.plain_phone().register() for _ in range(3)]
    eventually(lambda: qos.report()[0]["queued"] >= 2)

    call = Call(phone)
    call.send(200, call.answer)
    while 1 not in (request := server.expect("create")).components:
        held.append(request)
    assert qos.report()[0]["queued"] >= 2
    server.script.clear()
    request.answer()
    call.take(200)
    for request in held[:window] + held[16:]:
        request.answer()
    eventually(lambda: {one.address for one in late} <= set(server.phones.values()))
    assert "qos_timeout" not in qos.rig.node.causes()


def test_new_sessions_go_to_the_second_server_while_the_first_is_slow(qos, protocol):
    qos.server(protocol)
    second = qos.server(protocol)
    phone, held = start_slowly(qos)
    assert second.is_idle()
    Call(phone).connect()
    assert 1 in second.expect("create").components
    for request in held:
        request.answer()
