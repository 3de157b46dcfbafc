"""The real binaries, started as a user would start them."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from harness.namespace import Command, Namespace, stop

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("IMSEDGE_BUILD", ROOT / "build")).resolve()
IMSEDGE = BUILD / "imsedge"
LAB = BUILD / "imsedge-lab"

CPUS = sorted(os.sched_getaffinity(0))
LAB_CPU, PROXY_CPU = CPUS[0], CPUS[-1]

Json = dict[str, Any]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def confine_to_one_cpu(process: int) -> None:
    for thread in os.listdir(f"/proc/{process}/task"):
        os.sched_setaffinity(int(thread), [PROXY_CPU])


def spelled_out(options: Json) -> list[str]:
    """The lab's arguments. True stands for a flag."""
    return [word for name, value in options.items()
            for word in [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]]


def scaled_timers(t1: int) -> Json:
    """For the section sip. `t1` is in milliseconds."""
    timers = {"t1": f"{t1}ms", "t2": f"{8 * t1}ms", "t4": f"{10 * t1}ms"}
    return {"timers": timers, "radio_timers": timers}


def start_until_ready(
    namespace: Namespace, command: Command, log: Path, word: str = "ready"
) -> "subprocess.Popen[str]":
    with log.open("w") as output:
        process = namespace.start(command, output, output)
    deadline = time.monotonic() + 120
    while not re.search(rf"\b{re.escape(word)}", log.read_text()):
        if process.poll() is not None or time.monotonic() > deadline:
            stop(process)
            raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")
        time.sleep(0.02)
    return process


class Node:
    """A running imsedge. JSON is YAML too, so a configuration may be given as a dictionary."""

    def __init__(self, namespace: Namespace, directory: Path, config: str | dict[str, Any],
                 awaited: str = "ready", launcher: Command = ()):
        self.config = directory / "imsedge.yaml"
        self.state = directory / (
            "state" if isinstance(config, str) else config["node"].get("state_dir", "state"))
        self.log = directory / "imsedge.log"
        self.config.write_text(config if isinstance(config, str) else json.dumps(config, indent=1))
        self.process = start_until_ready(
            namespace, [*launcher, IMSEDGE, "run", "--config", self.config], self.log, awaited)

    def ctl(self, *arguments: str) -> str:
        return subprocess.run([str(IMSEDGE), "ctl", "--config", str(self.config), *arguments],
                              check=True, capture_output=True, text=True).stdout

    def report(self, *arguments: str) -> Any:
        return json.loads(self.ctl(*arguments, "--json"))

    def ask(self, verb: str) -> Any:
        """For polling: the same, without a process for each answer."""
        directory = os.open(self.state, os.O_PATH)
        with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as replies:
            try:
                client.connect(f"/proc/self/fd/{directory}/admin.sock")
            finally:
                os.close(directory)
            client.settimeout(120)
            client.sendall(json.dumps({"verb": verb}).encode() + b"\n")
            return json.loads(replies.readline())

    def causes(self) -> dict[str, int]:
        """Those that have occurred, except two that a kernel's multicast raises at any time."""
        return {name: n for name, n in self.ask("counters")["causes"].items()
                if n and name not in ("not_for_us", "protocol_unsupported")}

    def stop(self) -> int:
        return stop(self.process)


def memif_config(directory: Path, authentication: str = "ims-aka") -> dict[str, Any]:
    """For the lab with memif_arguments."""
    return {
        "node": {"network": "ims.example.org", "stop_timeout": "0s"},  # the lab has gone by then
        "dataplane": {"hugepages": False},
        "interfaces": {
            "access": {"device": f"memif:{directory}/access.sock", "addresses": ["198.18.1.1/24"],
                       "gateways": ["198.18.1.2"], "authentication": [authentication]},
            "core": {"device": f"memif:{directory}/core.sock", "addresses": ["198.18.2.1/24"]},
        },
        "sip": {},
        "pcscf": {"access": "access", "core": "core", "next_hops": ["sip:198.18.2.2"]},
    }


def memif_arguments(directory: Path) -> list[str]:
    return ["--access", f"memif:{directory}/access.sock", "--core", f"memif:{directory}/core.sock",
            "--phone-prefix", "198.19.0.0/16"]


def border_config(directory: Path) -> dict[str, Any]:
    """For the lab with memif_arguments and --border, whose callers are on its access link."""
    config = memif_config(directory)
    del config["pcscf"], config["interfaces"]["access"]["authentication"]
    return config | {"ibcf": {
        "inside": "access", "outside": "core", "next_hops": ["sip:198.19.0.1:20000"],
        "inside_prefixes": ["198.19.0.0/16", "10.9.0.0/16"],
        "peers": [{"name": "neighbour", "sources": ["198.18.2.2"], "domains": ["peer.example.net"],
                   "next_hops": ["sip:198.18.2.2"], "limits": {"calls": 100_000},
                   "hide_topology": True, "screening": {"profile": "untrusted"},
                   "hide_also": ["Contact", "Call-ID", "Warning", "P-Charging-Vector", "others"]}]}}


SERVERS = "198.18.3.2"  # the lab's address on the link of join_for_rx
PCRF_ARGUMENTS = ["--pcrf", SERVERS]
RX_CONFIG = {"rx": {"peers": [SERVERS], "origin_host": "pcscf.ims.example.org"},
             "reconnect": "100ms"}


def join_for_rx(edge: Namespace, lab: Namespace) -> None:
    """Diameter needs a link that the kernel serves."""
    edge.join("rx0", lab, "rx1")
    edge.ip("address add 198.18.3.1/24 dev rx0")
    lab.ip(f"address add {SERVERS}/24 dev rx1")
