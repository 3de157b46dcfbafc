"""baresip as a phone that plays a tone and records what it hears, and Kamailio as its registrar."""

import array
import cmath
import json
import re
import socket
import struct
from pathlib import Path

from agents import DOMAIN, PATIENCE, open_socket
from harness.node import start_until_ready
from sip import host

CONFIG = """
sip_listen {host}:5060
net_interface {address}
audio_source ausine,{tone}
audio_player aubridge,nowhere
audio_alert aubridge,nowhere
ausrc_srate 48000
ausrc_channels 2
snd_path {directory}
ctrl_tcp_listen 127.0.0.1:{port}
module_path /usr/lib/baresip/modules
module ausine.so
module aubridge.so
module sndfile.so
{more}
module_tmp uuid.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
"""


def start_registrar(rig):
    """At the core's address. Returns its log."""
    log = rig.directory / "kamailio.log"
    start_until_ready(rig.outside, ["kamailio", "-DD", "-E", "-Y", rig.directory, "-f",
                                    Path(__file__).parent / "registrar.cfg"], log)
    return log


class Baresip:
    def __init__(self, rig, user, address, proxy, transport="udp", ca=None, namespace=None,
                 tone=440, modules=("g711",), account="sipnat=outbound", domain=DOMAIN):
        self.uri, self.directory, self.tone = f"sip:{user}@{domain}", rig.directory / user, tone
        namespace, port = namespace or rig.outside, 4000 + next(rig.hosts)
        more = [f"module {name}.so" for name in modules]
        more += [f"sip_cafile {ca.certificate}"] if ca else []
        self.directory.mkdir()
        (self.directory / "config").write_text(CONFIG.format(
            address=address, host=host(address), directory=self.directory, tone=tone, port=port,
            more="\n".join(more)))
        (self.directory / "accounts").write_text(
            f'<{self.uri};transport={transport}>;auth_pass=secret;{account};'
            f'outbound="sip:{host(proxy)};transport={transport}"\n')
        self.process = start_until_ready(
            namespace, ["stdbuf", "-oL", "baresip", "-f", self.directory], self.directory / "log",
            "baresip is ready")
        control = rig.keep(open_socket(namespace, "127.0.0.1", 0, socket.SOCK_STREAM))
        control.connect(("127.0.0.1", port))
        control.settimeout(PATIENCE)
        self.control = control.makefile("rwb")
        rig.keep(self)

    def close(self):
        """Or else it would wait for the answer to its last REGISTER."""
        self.process.kill()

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

    def log(self):
        return re.sub(r".*bit/s.*\n+", "", (self.directory / "log").read_text())

    def hears(self, tone):
        """Whether that has most of the power of the latest 20 ms that it has decoded."""
        files = sorted(self.directory.glob("dump-*-dec.wav"))
        data = files[-1].read_bytes() if files else b""
        if len(data) < 8000:
            return False
        channels, rate = struct.unpack_from("<HI", data, 22)
        samples = array.array("h", data[-2 * channels * rate // 50:])[::channels]
        at_tone = sum(sample * cmath.exp(-2j * cmath.pi * tone * i / rate)
                      for i, sample in enumerate(samples))
        power = sum(sample ** 2 for sample in samples)
        return power > 1e4 * len(samples) and 2 * abs(at_tone) ** 2 > 0.8 * power * len(samples)
