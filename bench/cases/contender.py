"""A proxy, and the lab that loads it, in namespaces of their own."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness.namespace import Command, Namespace
from harness.node import (LAB, LAB_CPU, PCRF_ARGUMENTS, PROXY_CPU, ROOT, RX_CONFIG, SERVERS,
                          Json, Node, border_config, join_for_rx, memif_arguments, memif_config,
                          scaled_timers, spelled_out, start_until_ready)

PHONES = "100.64.0.0/10"
WIRE_ARGUMENTS = ["--access", "af_packet:wire1", "--core", "af_packet:wire1", "--giba",
                  "--core-address", "198.18.1.3/24", "--phone-prefix", PHONES]
VOLTE = "--scenario", "volte"


class Contender:
    """`t1` is imsedge's, in milliseconds; None for its default timers. `adjust` has the last word
    on its configuration."""

    def __init__(self, cleanup: contextlib.ExitStack, t1: int | None,
                 adjust: Callable[[Json], None] = lambda config: None):
        self.t1, self.adjust = t1, adjust
        self.directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="imsedge-")))
        self.edge = cleanup.enter_context(contextlib.closing(Namespace()))
        self.lab = cleanup.enter_context(contextlib.closing(Namespace()))
        self.edge.join("wire0", self.lab, "wire1")
        self.pids: list[int] = []
        self.arguments: list[str] = []  # the lab's
        self.launcher: Command = []  # a program that runs imsedge
        self.fragments = True  # imsedge sends a large request over UDP, as Kamailio does

    def start_imsedge(self, config: Json, arguments: list[str]) -> None:
        config["dataplane"]["cores"] = [PROXY_CPU]
        config["sip"] = {"large_requests": "udp"} if self.fragments else {}
        # A finished transaction stays for 32 s at the border, and for 128 s towards a radio.
        config["limits"] = {"transactions": 8_000_000 if "ibcf" in config else 30_000_000,
                            "phones": 1_100_000, "message_memory": 4096}
        role = config.get("pcscf") or config["ibcf"]
        role |= {"priority": {"dial_strings": {"*272": "ets.0"}},
                 "session_timer": {"interval": "30m"}}
        if "pcscf" in config:
            role["emergency"] = {"numbers": {"112": "urn:service:sos", "911": "urn:service:sos"},
                                 "next_hops": role["next_hops"], "allow_unregistered": True}
        if self.t1:
            config["sip"] |= scaled_timers(self.t1)
        self.adjust(config)
        self.node = Node(self.edge, self.directory, config, launcher=self.launcher)
        self.pids = [self.node.process.pid]
        self.arguments = arguments

    def start_on_memif(self, config: Json, *arguments: str) -> None:
        phones = [] if "ibcf" in config else ["--phone-prefix", PHONES]
        # With fewer attempts at a time the node would wait for the lab, and pay for waking up.
        self.start_imsedge(config, [*memif_arguments(self.directory), *phones,
                                    "--concurrency", "256", *arguments])

    def start_kamailio(self, config: str, *arguments: str) -> None:
        self.edge.ip("address add 198.18.1.1/24 dev wire0")
        self.edge.ip(f"route add {PHONES} via 198.18.1.2\nroute add 198.19.0.0/16 via 198.18.1.2")
        # Its allocators cost about the same, but fm's frees slow down badly with 100,000 phones.
        command = ["taskset", "-c", str(PROXY_CPU), "kamailio", "-DD", "-E", "-m", "4096", "-x",
                   "tlsf", "-X", "tlsf", "-Y", str(self.directory), "-f",
                   str(ROOT / "bench" / config)]
        pid = start_until_ready(self.edge, command, self.directory / "kamailio.log").pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        self.pids = [pid, *map(int, children)]
        # More calls at a time could overflow its socket, and it would pay for retransmissions.
        self.arguments = [*WIRE_ARGUMENTS, "--concurrency", "32", *arguments]

    def start_load(self, **options: Any) -> None:
        command = ["taskset", "-c", str(LAB_CPU), str(LAB), "load", "--json", "--warmup", "0",
                   *self.arguments, *spelled_out(options)]
        for pid in self.pids:
            command += ["--watch", str(pid)]
        self.load = self.lab.start(command, subprocess.PIPE)

    def expect(self, start: str) -> str:
        assert self.load.stdout
        line = self.load.stdout.readline()
        if not line.startswith(start):
            raise RuntimeError(f"the load failed: {line}")
        return line

    def result(self) -> Json:
        load = dict(json.loads(self.expect("{")))
        if self.load.wait():
            raise RuntimeError(f"the load failed: {load['first_fault'] or load}")
        return load

    def start_turns(self, **options: Any) -> None:
        self.start_load(stepped=True, **options)
        self.expect("waiting")

    def take_turn(self) -> None:
        self.load.send_signal(signal.SIGUSR1)
        self.expect("waiting")

    def end_turns(self, unmeasured: int) -> list[Json]:
        self.load.send_signal(signal.SIGUSR1)
        return list(self.result()["rounds"][unmeasured:])

    def private_memory(self) -> int:
        """Resident bytes, without the files that the kernel may drop from its cache."""
        _, resident, shared = Path(f"/proc/{self.pids[0]}/statm").read_text().split()[:3]
        return (int(resident) - int(shared)) * os.sysconf("SC_PAGE_SIZE")


SetUp = Callable[[Contender], None]


def be_patient(config: Json) -> None:
    """With the longest waits that it takes, the node does not give up on a starved neighbour."""
    config["overload"] = {"enabled": False}
    config["store"] = config.get("store", {}) | {"timeout": "30s"}
    if "qos" in config.get("pcscf", {}):
        config["pcscf"]["qos"] = config["pcscf"]["qos"] | {"timeout": "20s"}
    if "media" in config:
        config["media"]["timeout"] = "8s"


def imsedge_memif_esp(contender: Contender) -> None:
    contender.start_on_memif(memif_config(contender.directory))


def imsedge_memif_digest(contender: Contender) -> None:
    contender.start_on_memif(memif_config(contender.directory, "digest"), "--digest")


def imsedge_memif_bare_digest(contender: Contender) -> None:
    """Kamailio's work: it neither subscribes to a registration's state nor stores it."""
    config = memif_config(contender.directory, "digest")
    config["pcscf"]["reg_event"] = False
    config["store"] = {"backend": "none"}
    contender.start_on_memif(config, "--digest")


def imsedge_memif_esp_tcp(contender: Contender) -> None:
    contender.start_on_memif(memif_config(contender.directory), "--tcp")


def config_with_qos(contender: Contender, qos: Json) -> Json:
    join_for_rx(contender.edge, contender.lab)
    config = memif_config(contender.directory)
    config["pcscf"]["qos"] = qos
    return config


def imsedge_memif_esp_rx(contender: Contender) -> None:
    contender.start_on_memif(config_with_qos(contender, RX_CONFIG), *PCRF_ARGUMENTS)


def imsedge_volte(contender: Contender) -> None:
    contender.start_on_memif(config_with_qos(contender, RX_CONFIG), *PCRF_ARGUMENTS, *VOLTE)


def imsedge_volte_default_transport(contender: Contender) -> None:
    contender.fragments = False
    imsedge_volte(contender)


def imsedge_volte_n5(contender: Contender) -> None:
    qos = {"n5": {"servers": [f"http://{SERVERS}:7777"], "listen": "198.18.3.1:7777"},
           "reconnect": "100ms"}
    contender.start_on_memif(config_with_qos(contender, qos), "--pcf", SERVERS, *VOLTE)


def imsedge_volte_anchored(contender: Contender) -> None:
    config = config_with_qos(contender, RX_CONFIG)
    config["media"] = {"gateways": [SERVERS], "health_interval": "1s"}
    config["pcscf"]["media"] = {"anchor": "always"}
    contender.start_on_memif(config, *PCRF_ARGUMENTS, "--gateway", SERVERS, *VOLTE)


def imsedge_call_in(contender: Contender) -> None:
    contender.start_on_memif(memif_config(contender.directory), "--scenario", "call-in")


def imsedge_memif_border(contender: Contender) -> None:
    contender.start_on_memif(border_config(contender.directory), "--border")


def imsedge_veth(contender: Contender, spin: bool = False, device: str = "af_packet") -> None:
    contender.start_imsedge({
        "node": {"network": "ims.example.org"},
        "dataplane": {"hugepages": False, "spin": spin},
        "interfaces": {"wire": {"device": f"{device}:wire0", "addresses": ["198.18.1.1/24"],
                                "gateways": ["198.18.1.2"], "authentication": ["giba"]}},
        "pcscf": {"access": "wire", "core": "wire", "next_hops": ["sip:198.18.1.3"]},
    }, WIRE_ARGUMENTS)


def may_use_xdp() -> bool:
    """Loading its program takes the host's own root, and not that of a user namespace."""
    return Path("/proc/self/uid_map").read_text().split() == ["0", "0", "4294967295"]


def imsedge_veth_xdp(contender: Contender) -> None:
    imsedge_veth(contender, device="af_xdp")


def kamailio_veth(contender: Contender) -> None:
    contender.start_kamailio("kamailio.cfg")


def kamailio_veth_volte(contender: Contender) -> None:
    contender.start_kamailio("kamailio.cfg", *VOLTE)


def kamailio_veth_digest(contender: Contender) -> None:
    contender.start_kamailio("kamailio.cfg", "--digest")


def kamailio_veth_topoh(contender: Contender) -> None:
    contender.start_kamailio("kamailio-border.cfg", "--border", "--phone-prefix", "198.19.0.0/16")
