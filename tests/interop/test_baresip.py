"""Two baresip phones, with Kamailio as their registrar."""

import pytest

from baresip import Baresip, start_registrar
from harness.namespace import stop
from rig import eventually
from streams import Authority


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_baresips_register_with_kamailio_and_call_each_other(rig, transport):
    ca = Authority(rig.directory)
    rig.start_fixed({"authentication": ["digest", "digest-tls"], "tls": ca.edge_section()},
                    dataplane={"workers": 2}).core.close()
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
