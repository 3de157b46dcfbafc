"""Measures imsedge beside Kamailio and sofia-sip, in one run. docs/performance.md has the method."""

import argparse
import contextlib
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterator

from harness.namespace import Namespace
from harness.node import BUILD, LAB, ROOT, Node, memif_arguments, memif_config, start_until_ready

Result = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    phones: int
    t1: int  # milliseconds; a finished transaction stays for 64 times this
    rounds: int
    seconds: int

    def warmup(self) -> int:
        """Until transactions expire as fast as they are made, so that their whole cost counts."""
        return 64 * self.t1 // 1000 + 2


FULL = Plan(phones=100_000, t1=500, rounds=5, seconds=3)
QUICK = Plan(phones=10_000, t1=62, rounds=3, seconds=1)
KAMAILIO_WARMUP = 7  # it keeps a finished transaction for 5 s

CPUS = sorted(os.sched_getaffinity(0))
LAB_CPU, PROXY_CPU = CPUS[0], CPUS[-1]

WIRE_ARGUMENTS = ["--access", "af_packet:wire1", "--core", "af_packet:wire1", "--giba",
                  "--core-address", "198.18.1.3/24", "--phone-prefix", "198.19.0.0/16"]


def drive(namespace: Namespace, plan: Plan, warmup: int, pids: list[int],
          arguments: list[str]) -> Result:
    command = ["taskset", "-c", str(LAB_CPU), str(LAB), "load", "--json", *arguments,
               "--phones", str(plan.phones), "--warmup", str(warmup),
               "--rounds", str(plan.rounds), "--seconds", str(plan.seconds)]
    for pid in pids:
        command += ["--watch", str(pid)]
    finished = namespace.run(command, timeout=600)
    if finished.returncode:
        raise RuntimeError(f"the load did not run clean:\n{finished.stdout}{finished.stderr}")
    load = json.loads(finished.stdout)
    costs = [one["cpu_us_per_call"] for one in load["rounds"]]
    return {
        "cpu_us_per_call": round(statistics.median(costs), 2),
        "cpu_us_per_call_range": [round(min(costs), 2), round(max(costs), 2)],
        "calls_per_core": round(1e6 / statistics.median(costs)),
        "calls_per_second": round(statistics.median(r["calls_per_second"] for r in load["rounds"])),
        "calls": load["calls"],
        "retransmissions": load["retransmissions"],
    }


def drive_imsedge(edge: Namespace, lab: Namespace, directory: Path, plan: Plan,
                  config: dict[str, Any], arguments: list[str]) -> Result:
    timers = {"t1": f"{plan.t1}ms", "t2": f"{8 * plan.t1}ms", "t4": f"{10 * plan.t1}ms"}
    config["dataplane"]["cores"] = [PROXY_CPU]
    config["sip"] = {"timers": timers, "radio_timers": timers}
    config["limits"] = {"transactions": 16_000_000}
    node = Node(edge, directory, config)
    return drive(lab, plan, plan.warmup(), [node.process.pid], arguments) | {
        "causes": node.causes()}


def over_memif(directory: Path, plan: Plan, with_esp: bool) -> Result:
    config = memif_config(directory, "ims-aka" if with_esp else "giba")
    arguments = memif_arguments(directory) + ([] if with_esp else ["--giba"])
    with contextlib.closing(Namespace()) as namespace:
        return drive_imsedge(namespace, namespace, directory, plan, config, arguments)


@contextlib.contextmanager
def wire() -> Iterator[tuple[Namespace, Namespace]]:
    with contextlib.closing(Namespace()) as edge, contextlib.closing(Namespace()) as lab:
        edge.join("wire0", lab, "wire1")
        yield edge, lab


def imsedge_on_wire(directory: Path, plan: Plan) -> Result:
    config = {
        "node": {"network": "ims.example.org"},
        "dataplane": {"hugepages": False},
        "interfaces": {"wire": {"device": "af_packet:wire0", "addresses": ["198.18.1.1/24"],
                                "gateways": ["198.18.1.2"], "authentication": ["giba"]}},
        "pcscf": {"access": "wire", "core": "wire", "next_hops": ["sip:198.18.1.3"]},
    }
    with wire() as (edge, lab):
        return drive_imsedge(edge, lab, directory, plan, config, WIRE_ARGUMENTS)


def kamailio_on_wire(directory: Path, plan: Plan) -> Result:
    with wire() as (edge, lab):
        edge.ip("address add 198.18.1.1/24 dev wire0")
        edge.ip("route add 198.19.0.0/16 via 198.18.1.2")
        command = ["taskset", "-c", str(PROXY_CPU), "kamailio", "-DD", "-E", "-m", "4096",
                   "-x", "fm", "-X", "fm", "-Y", str(directory),
                   "-f", str(ROOT / "bench/kamailio.cfg")]
        pid = start_until_ready(edge, command, directory / "kamailio.log").pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        # More calls at a time would overflow its socket, and it would pay for retransmissions.
        return drive(lab, plan, KAMAILIO_WARMUP, [pid, *map(int, children)],
                     [*WIRE_ARGUMENTS, "--concurrency", "32"])


def parsers() -> Result:
    command = ["taskset", "-c", str(PROXY_CPU), str(BUILD / "bench/bench-parse"),
               str(ROOT / "bench/volte-invite.sip")]
    return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return "unknown"


def measure(plan: Plan) -> Result:
    cases: dict[str, Callable[[Path], Result]] = {
        "imsedge_memif_esp": lambda directory: over_memif(directory, plan, True),
        "kamailio_veth": lambda directory: kamailio_on_wire(directory, plan),
        "imsedge_veth": lambda directory: imsedge_on_wire(directory, plan),
        "imsedge_memif_plain": lambda directory: over_memif(directory, plan, False),
    }
    calls = {}
    for name, case in cases.items():
        print(f"measuring {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory(prefix="imsedge-bench-") as directory:
            calls[name] = case(Path(directory))
    parse = parsers()

    def against_kamailio(name: str) -> float:
        return float(calls["kamailio_veth"]["cpu_us_per_call"] / calls[name]["cpu_us_per_call"])

    return {
        "processor": processor(), "phones": plan.phones, "t1_ms": plan.t1,
        "calls": calls, "parse": parse,
        "ratios": {
            "calls_per_core_vs_kamailio": round(against_kamailio("imsedge_memif_esp"), 2),
            "same_wire_vs_kamailio": round(against_kamailio("imsedge_veth"), 2),
            "parse_vs_sofia": round(parse["sofia_ns"] / parse["imsedge_ns"], 2),
        },
    }


def show(result: Result) -> None:
    print(f"\n{result['processor']}, {result['phones']:,} phones\n")
    print(f"{'':22}{'CPU per call, us':>26}{'calls per core':>17}{'calls/s driven':>17}")
    for name, one in result["calls"].items():
        cost = "{:.1f} ({:.1f} to {:.1f})".format(one["cpu_us_per_call"],
                                                  *one["cpu_us_per_call_range"])
        print(f"{name:22}{cost:>26}{one['calls_per_core']:>17,}{one['calls_per_second']:>17,}")
    print("\nParsing the INVITE: imsedge ({parser}) {imsedge_ns:.0f} ns, "
          "sofia-sip {sofia_ns:.0f} ns\n".format(**result["parse"]))
    for name, ratio in result["ratios"].items():
        print(f"{name:30}{ratio:6.1f}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer phones and shorter timers")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result = measure(QUICK if options.quick else FULL)
    except KeyboardInterrupt:
        return 130
    if options.json:
        print(json.dumps(result))
    else:
        show(result)
    return 0


if __name__ == "__main__":
    sys.exit(main())
