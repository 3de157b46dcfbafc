"""Weights, failover, health checks, restoration and draining. Names are in test_dns.py."""

import collections

from agents import first_to_hear
from ims_xml import alternative_service
from rig import eventually

CHECKS = {"interval": "50ms", "failures": 2}


def states(rig):
    return {hop["address"]: hop["state"] for hop in rig.node.report("hops")["hops"]}


def answer_probes(rig, answers, wanted):
    """Until the hops have these states. A status of None is silence."""
    def step():
        for hop, status in answers.items():
            while hop.has_mail():
                probe = hop.expect("OPTIONS")
                if status:
                    hop.send(probe.response(status))
        return states(rig) == wanted
    eventually(step, lambda: states(rig))


def next_request(hop):
    while (message := hop.receive()).method == "OPTIONS":
        hop.send(message.response(200))
    return message


def test_weights_share_the_registrations_and_a_plain_entry_is_the_reserve(rig):
    rig.start(pcscf={"next_hops": [{"uri": "sip:198.18.2.2", "weight": 3},
                                   {"uri": "sip:198.18.2.3", "weight": 1}, "sip:198.18.2.4"]})
    hops, phone = [rig.core, rig.hop(3), rig.hop(4)], rig.phone()
    taken = collections.Counter()
    for number in range(400):
        phone.imsi = f"user{number}"
        phone.plain.send(phone.register_request())
        hop = first_to_hear(hops)
        register = hop.expect("REGISTER")
        taken[hop] += 1
    # Six standard deviations either way.
    assert 248 <= taken[hops[0]] <= 352 and not taken[hops[2]]

    tried = []
    for _ in range(2):
        tried.append(hop)
        hop.send(register.response(503))
        hop = first_to_hear(hops)
        register = hop.expect("REGISTER")
    assert set(tried) == set(hops[:2]) and hop is hops[2]
    assert rig.counter("failovers") == 2


def test_failover_names_us_as_the_new_hop_can_reach_us(rig):
    rig.start(pcscf={"next_hops": ["sip:198.18.2.3;transport=tcp", "sip:[2001:db8:2::2]"]},
              core_family=6)
    rig.host("core", 4, 3)
    phone = rig.phone()
    phone.plain.send(phone.register_request())
    register = rig.core.expect("REGISTER")
    assert register.values("Via")[0].startswith("SIP/2.0/UDP [2001:db8:2::1]:5060;")
    assert register["Path"].endswith("@[2001:db8:2::1]:5060;lr;ob>")
    rig.counted("connection_refused")


def test_hop_that_fails_its_checks_is_tried_last_until_it_answers(rig):
    rig.script("OPTIONS")
    rig.start(pcscf={"next_hops": ["sip:198.18.2.2", "sip:198.18.2.3"]},
              sip={"health_checks": CHECKS}, dataplane={"workers": 3})
    first, second = rig.core, rig.hop(3)
    rig.restart()  # a check that came before its hop was listening would stay unanswered
    probe = first.expect("OPTIONS")
    assert (probe.uri, probe["Max-Forwards"]) == ("sip:198.18.2.2:5060", "0")
    first.send(probe.response(404))
    for status, state, serving in (503, "ailing", second), (405, "up", first):
        answer_probes(rig, {first: status, second: 200}, {"198.18.2.2": state, "198.18.2.3": "up"})
        for _ in range(4):
            phone = rig.phone()
            phone.plain.send(phone.register_request())
            assert next_request(serving).method == "REGISTER"
    rig.logged("the next hop 198.18.2.2:5060 over udp fails its health checks")
    assert "198.18.2.3 " in rig.node.ctl("hops")


def test_phone_of_a_lost_scscf_is_told_to_register_again_at_once(rig):
    rig.script("OPTIONS")
    rig.start(sip={"health_checks": CHECKS, "failover_timeout": "300ms"})
    core, scscf = rig.core, rig.hop(7)
    core.service_route = scscf.service_route
    core.ignores = "OPTIONS"
    phone = rig.phone().register()
    answer_probes(rig, {scscf: 200}, {"198.18.2.2": "ailing", "198.18.2.7": "up"})
    answer_probes(rig, {scscf: None}, {"198.18.2.2": "ailing", "198.18.2.7": "down"})
    refusal = phone.refused(phone.request("INVITE"), 504, "service_route_dead")
    assert refusal["P-Asserted-Identity"] == phone.path
    assert alternative_service(refusal) == {
        "type": "restoration", "reason": "The S-CSCF cannot be reached",
        "action": "initial-registration"}


def test_hop_that_has_never_answered_a_check_still_gets_requests(rig):
    rig.script("OPTIONS")
    rig.start(sip={"health_checks": CHECKS, "failover_timeout": "50ms"},
              interfaces={"access": {"authentication": ["giba"]}})
    eventually(lambda: states(rig) == {"198.18.2.2": "ailing"})
    rig.core.ignores = "OPTIONS"
    rig.plain_phone().register().exchange()


def test_silent_scscf_brings_504_with_the_restoration_body(rig):
    rig.start(sip={"timers": {"t1": "25ms"}}, pcscf={"restoration_reason": "Try again"},
              interfaces={"access": {"authentication": ["giba"]}})
    rig.core.service_route = rig.hop(7).service_route
    phone = rig.plain_phone().register()
    phone.send(phone.request("MESSAGE"))
    refusal = phone.expect(504)
    assert refusal["P-Asserted-Identity"] == phone.path
    assert alternative_service(refusal)["reason"] == "Try again"


def test_draining_sends_registrations_elsewhere_and_keeps_calls(rig, phone):
    near, _ = phone.call()
    assert rig.node.report("drain") == {"draining": True}
    rig.reaches(draining=True)
    newcomer = rig.phone()
    newcomer.plain.refused(newcomer.register_request(), 305, "draining")
    phone.refused(phone.protected_register(), 305, "draining")
    phone.exchange(near.request("BYE"))
    phone.deregister()
    urgent = rig.phone()
    urgent.contact += ";sos"
    urgent.register()
    assert "no" in rig.node.ctl("resume")
    newcomer.register()
