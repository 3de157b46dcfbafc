"""config/open5gs.yaml on a bridge with that lab's addresses, and imsedge-lab as all the rest."""

import contextlib
import re

from harness.namespace import Namespace
from harness.node import LAB, ROOT, Node


def test_steps_and_configuration_lead_to_a_call_with_a_bearer(tmp_path):
    steps = re.findall("^sudo ip (.*)", (ROOT / "docs/open5gs.md").read_text(), re.M)
    config = (ROOT / "config/open5gs.yaml").read_text()
    config = config.replace("/var/lib/imsedge", "state").replace(":4060", ":5060")
    with contextlib.closing(Namespace()) as host, contextlib.closing(Namespace()) as lab:
        host.ip("link add lab up type bridge\naddress add 172.22.0.1/24 dev lab")
        host.ip("\n".join(steps).replace('"$bridge"', "lab"))
        for name in "upf", "icscf", "pcrf":
            host.join(name, lab, name)
            host.ip(f"link set {name} master lab")
        lab.ip("address add 172.22.0.4/24 dev pcrf")
        lab.run(["sysctl", "net.ipv4.conf.all.arp_ignore=1"])
        Node(host, tmp_path, config + "    reconnect: 100ms\n")
        call = lab.run([
            LAB, "call", "--domain", "ims.mnc001.mcc001.3gppnetwork.org", "--pcscf", "172.22.0.21",
            "--access", "af_packet:upf", "--access-address", "172.22.0.8/24",
            "--phone-prefix", "192.168.101.0/24", "--core", "af_packet:icscf",
            "--core-address", "172.22.0.19/24", "--pcrf", "172.22.0.4", "--pcrf-port", "3873",
            "--hold", "200"])
    assert call.returncode == 0 and "AAR (media)" in call.stdout, call
