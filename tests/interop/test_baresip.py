"""Two baresip phones, with Kamailio as their registrar."""

import json
import socket
from pathlib import Path

import pytest

from agents import DOMAIN, PATIENCE, open_socket
from harness.namespace import stop
from harness.node import start_until_ready
from rig import eventually
from streams import Authority

CONFIG = """
sip_listen {address}:5060
net_interface {address}
sip_cafile {ca}
audio_source ausine,440
audio_player aufile,{directory}/heard.wav
audio_alert aufile,{directory}/alert.wav
ausrc_srate 48000
ausrc_channels 2
ctrl_tcp_listen {address}:4444
module_path /usr/lib/baresip/modules
module g711.so
module ausine.so
module aufile.so
module_tmp uuid.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
"""


class Baresip:
    def __init__(self, rig, user, transport, ca):
        self.uri, address, directory = f"sip:{user}@{DOMAIN}", rig.host("access",
                                                                        4), rig.directory / user
        directory.mkdir()
        (directory / "config").write_text(
            CONFIG.format(address=address, directory=directory, ca=ca.certificate))
        (directory / "accounts").write_text(
            f'<{self.uri};transport={transport}>;auth_pass=secret;sipnat=outbound;'
            f'outbound="sip:198.18.1.1;transport={transport}"\n')
        self.process = start_until_ready(rig.outside, ["stdbuf", "-oL", "baresip", "-f", directory],
                                         directory / "log", "baresip is ready")
        control = rig.keep(open_socket(rig.outside, address, 0, socket.SOCK_STREAM))
        control.connect((address, 4444))
        control.settimeout(PATIENCE)
        self.control = control.makefile("rwb")

    def tell(self, command, parameters=""):
        text = json.dumps({"command": command, "params": parameters})
        self.control.write(f"{len(text)}:{text},".encode())
        self.control.flush()

    def awaits(self, wanted):
        while True:
            length = b"".join(iter(lambda: self.control.read(1) or b":", b":"))
            event = json.loads(self.control.read(int(length) + 1)[:-1])
            if event.get("type") == wanted:
                return event
            assert event.get("type") not in ("CALL_CLOSED", "REGISTER_FAIL"), event


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_baresips_register_with_kamailio_and_call_each_other(rig, transport):
    ca = Authority(rig.directory)
    rig.start_fixed({"authentication": ["digest", "digest-tls"], "tls": ca.edge_section()},
                    dataplane={"workers": 2}).core.close()
    log = rig.directory / "kamailio.log"
    start_until_ready(rig.outside, ["kamailio", "-DD", "-E", "-Y", rig.directory, "-f",
                                    Path(__file__).parent / "registrar.cfg"], log)
    phones = [Baresip(rig, user, transport, ca) for user in ("alice", "bob")]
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
