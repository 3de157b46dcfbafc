"""Two baresip phones, with Kamailio as their registrar."""

import pytest

from baresip import Baresip, start_registrar
from harness.namespace import stop
from harness.node import Node
from links import NODE, Nat, pcscf_config
from rig import eventually
from streams import Authority


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_baresips_register_with_kamailio_and_call_each_other(rig, transport):
    ca = Authority(rig.directory)
    rig.start_fixed({"authentication": ["digest", "digest-tls"], "tls": ca.edge_section()},
                    dataplane={"workers": 2}).core.close()
    register_and_call(rig, transport, ca)


@pytest.mark.parametrize("transport", ["udp", "tls"])
def test_baresips_and_kamailio_reach_a_shared_link_through_a_nat(rig, transport):
    ca, nat = Authority(rig.directory), Nat(rig)
    nat.namespace.ip("route add 198.18.2.2 dev public")
    rig.outside.ip("address add 198.18.2.2 dev lan")
    rig.host("access", 4)
    rig.node = Node(rig.edge, rig.directory, pcscf_config(
        interfaces={"lan": {"advertise": NODE[4], "authentication": ["digest", "digest-tls"],
                            "tls": ca.edge_section()}},
        pcscf={"next_hops": [f"sip:198.18.2.2;transport={'udp' if transport == 'udp' else 'tcp'}"]},
        sip={"timers": None}, dataplane={"workers": 2}))
    register_and_call(rig, transport, ca)


def register_and_call(rig, transport, ca):
    log = start_registrar(rig)
    phones = [Baresip(rig, user, rig.host("access", 4), "198.18.1.1", transport, ca=ca)
              for user in ("alice", "bob")]
    rig.reaches(registrations=2)
    assert {(one["transport"], one["authentication"]) for one in rig.registrations()} == {
        (transport, "digest-tls" if transport == "tls" else "digest")}

    for caller, callee in phones, phones[::-1]:
        caller.tell("dial", callee.uri)
        assert callee.awaits("CALL_INCOMING")["peeruri"].startswith(caller.uri)
        callee.tell("accept")
        for phone in caller, callee:
            phone.awaits("CALL_ESTABLISHED")
        rig.reaches(dialogs=2)
        phones[0].tell("hangup")  # once as the caller, and once as the callee
        for phone in caller, callee:
            phone.awaits("CALL_CLOSED")
        rig.reaches(dialogs=0)
        assert f"INVITE from <{caller.uri}" in log.read_text()

    for phone in phones:
        stop(phone.process)
    eventually(lambda: not rig.registrations())
