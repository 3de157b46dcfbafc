"""The network of docker_open5gs, with imsedge-lab as its UPF, phones, core and policy server."""

import contextlib
import http.client
import re

from harness.namespace import Namespace
from harness.node import LAB
from sockets import PATIENCE

# As in that lab's .env, but for ICSCF_PORT: imsedge-lab's core is on 5060.
ENVIRONMENT = {
    "MCC": "001", "MNC": "01", "PCRF_IP": "172.22.0.4", "PCRF_BIND_PORT": "3873",
    "UPF_IP": "172.22.0.8", "DNS_IP": "172.22.0.15", "ICSCF_IP": "172.22.0.19",
    "ICSCF_PORT": "5060", "SCSCF_IP": "172.22.0.20", "PCSCF_IP": "172.22.0.21",
    "SMSC_IP": "172.22.0.33", "SCP_IP": "172.22.0.35"}
POLICY_SERVERS = {
    "4G": ["--pcrf", ENVIRONMENT["PCRF_IP"], "--pcrf-port", ENVIRONMENT["PCRF_BIND_PORT"]],
    "5G": ["--pcf", ENVIRONMENT["SCP_IP"]], None: []}


class Open5gsLab:
    def __init__(self) -> None:
        self.host, self.others, self.container = Namespace(), Namespace(), Namespace()
        self.host.ip("link add lab up type bridge\naddress add 172.22.0.1/24 dev lab")
        for name in "upf", "icscf", "policy":
            self.host.join(name, self.others, name)
            self.host.ip(f"link set {name} master lab")
        for server in "PCRF_IP", "SCP_IP":
            self.others.ip(f"address add {ENVIRONMENT[server]}/24 dev policy")
        self.others.run(["sysctl", "net.ipv4.conf.all.arp_ignore=1"])

    def close(self) -> None:
        for namespace in self.container, self.others, self.host:
            namespace.close()

    def join_container(self) -> Namespace:
        """As Docker does it. The default route leads to the host, and so not to the phones."""
        self.host.join("pcscf", self.container, "eth0")
        self.host.ip("link set pcscf master lab")
        self.container.ip(f"address add {ENVIRONMENT['PCSCF_IP']}/24 dev eth0\n"
                          "route add default via 172.22.0.1")
        return self.container

    def call(self, node: Namespace, mode: str | None = "4G") -> None:
        """Two phones register at the node in that namespace, and make a call. It has bearers,
        unless `mode` is None."""
        result = self.others.run([
            LAB, "call", "--domain", "ims.mnc001.mcc001.3gppnetwork.org",
            "--pcscf", ENVIRONMENT["PCSCF_IP"], "--phone-prefix", "192.168.101.0/24",
            "--access", "af_packet:upf", "--access-address", f"{ENVIRONMENT['UPF_IP']}/24",
            "--core", "af_packet:icscf", "--core-address", f"{ENVIRONMENT['ICSCF_IP']}/24",
            *POLICY_SERVERS[mode], "--hold", "200"])
        assert result.returncode == 0, result.stdout + result.stderr
        with node.entered(), contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", 9494, timeout=PATIENCE)) as connection:
            connection.request("GET", "/metrics")
            metrics = connection.getresponse().read().decode()
        grants = int(re.search(r"^imsedge_qos_grants_total (\d+)", metrics, re.M)[1])
        assert grants >= 2 if mode else not grants
