"""Measures imsedge beside Kamailio and sofia-sip, in one run. See docs/performance.md."""

import argparse
import contextlib
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from harness.namespace import Namespace
from harness.node import (BUILD, LAB, PCRF_ARGUMENTS, ROOT, RX_CONFIG, Node, border_config,
                          join_for_rx, memif_arguments, memif_config, start_until_ready)

Result = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The proxies take turns of one second, so that a change in the machine's speed hits all."""

    phones: int
    t1: int | None  # milliseconds, or None for the default timers
    unmeasured_turns: int  # until transactions expire as fast as they are made
    measured_turns: int


FULL = Plan(phones=100_000, t1=None, unmeasured_turns=33, measured_turns=21)
QUICK = Plan(phones=10_000, t1=125, unmeasured_turns=2, measured_turns=7)

CPUS = sorted(os.sched_getaffinity(0))
LAB_CPU, PROXY_CPU = CPUS[0], CPUS[-1]

WIRE_ARGUMENTS = ["--access", "af_packet:wire1", "--core", "af_packet:wire1", "--giba",
                  "--core-address", "198.18.1.3/24", "--phone-prefix", "198.19.0.0/16"]


class Contender:
    """A proxy, and the lab that loads it, in namespaces of their own."""

    def __init__(self, cleanup: contextlib.ExitStack, plan: Plan):
        self.plan = plan
        self.directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="imsedge-")))
        self.edge = cleanup.enter_context(contextlib.closing(Namespace()))
        self.lab = cleanup.enter_context(contextlib.closing(Namespace()))
        self.edge.join("wire0", self.lab, "wire1")

    def start_imsedge(self, config: dict[str, Any], arguments: list[str]) -> None:
        config["dataplane"]["cores"] = [PROXY_CPU]
        config["limits"] = {"transactions": 16_000_000}
        role = config.get("pcscf") or config["ibcf"]
        role |= {"priority": {"dial_strings": {"*272": "ets.0"}},
                 "session_timer": {"interval": "30m"}}
        if "pcscf" in config:
            role["emergency"] = {"numbers": {"112": "urn:service:sos", "911": "urn:service:sos"},
                                 "next_hops": role["next_hops"], "allow_unregistered": True}
        if t1 := self.plan.t1:
            timers = {"t1": f"{t1}ms", "t2": f"{8 * t1}ms", "t4": f"{10 * t1}ms"}
            config["sip"] |= {"timers": timers, "radio_timers": timers}
        self.start_load([Node(self.edge, self.directory, config).process.pid], arguments)

    def start_load(self, pids: list[int], arguments: list[str]) -> None:
        turns = self.plan.unmeasured_turns + self.plan.measured_turns
        command = ["taskset", "-c", str(LAB_CPU), str(LAB), "load", "--json", "--stepped",
                   "--phones", str(self.plan.phones), "--warmup", "0", "--seconds", "1",
                   "--rounds", str(turns), *arguments]
        for pid in pids:
            command += ["--watch", str(pid)]
        self.load = self.lab.start(command, subprocess.PIPE)
        self.expect("waiting")

    def expect(self, start: str) -> str:
        assert self.load.stdout
        line = self.load.stdout.readline()
        if not line.startswith(start):
            raise RuntimeError(f"the load failed: {line}")
        return line

    def take_turn(self) -> None:
        self.load.send_signal(signal.SIGUSR1)
        self.expect("waiting")

    def finish(self) -> Result:
        self.load.send_signal(signal.SIGUSR1)
        load = json.loads(self.expect("{"))
        if self.load.wait():
            raise RuntimeError(f"the output was wrong: {load['first_fault']}")
        return dict(load, rounds=load["rounds"][self.plan.unmeasured_turns:])


def imsedge_memif_esp(contender: Contender) -> None:
    contender.start_imsedge(memif_config(contender.directory), memif_arguments(contender.directory))


def imsedge_memif_esp_tcp(contender: Contender) -> None:
    contender.start_imsedge(memif_config(contender.directory),
                            [*memif_arguments(contender.directory), "--tcp"])


def imsedge_memif_esp_rx(contender: Contender) -> None:
    join_for_rx(contender.edge, contender.lab)
    config = memif_config(contender.directory)
    config["pcscf"]["qos"] = RX_CONFIG
    contender.start_imsedge(config, [*memif_arguments(contender.directory), *PCRF_ARGUMENTS])


def imsedge_memif_plain(contender: Contender) -> None:
    contender.start_imsedge(memif_config(contender.directory, "giba"),
                            [*memif_arguments(contender.directory), "--giba"])


def imsedge_veth(contender: Contender) -> None:
    contender.start_imsedge({
        "node": {"network": "ims.example.org"},
        "dataplane": {"hugepages": False},
        "interfaces": {"wire": {"device": "af_packet:wire0", "addresses": ["198.18.1.1/24"],
                                "gateways": ["198.18.1.2"], "authentication": ["giba"]}},
        "sip": {"large_requests": "udp"},
        "pcscf": {"access": "wire", "core": "wire", "next_hops": ["sip:198.18.1.3"]},
    }, WIRE_ARGUMENTS)


def imsedge_memif_border(contender: Contender) -> None:
    contender.start_imsedge(border_config(contender.directory),
                            [*memif_arguments(contender.directory), "--border"])


def kamailio_veth(contender: Contender) -> None:
    start_kamailio(contender, "kamailio.cfg", WIRE_ARGUMENTS)


def kamailio_veth_topoh(contender: Contender) -> None:
    start_kamailio(contender, "kamailio-border.cfg", [*WIRE_ARGUMENTS, "--border"])


def start_kamailio(contender: Contender, config: str, arguments: list[str]) -> None:
    edge, directory = contender.edge, contender.directory
    edge.ip("address add 198.18.1.1/24 dev wire0")
    edge.ip("route add 198.19.0.0/16 via 198.18.1.2")
    # Its allocators cost about the same, but fm's frees slow down badly with 100,000 phones.
    command = ["taskset", "-c", str(PROXY_CPU), "kamailio", "-DD", "-E", "-m", "2048", "-x", "tlsf",
               "-X", "tlsf", "-Y", str(directory), "-f", str(ROOT / "bench" / config)]
    pid = start_until_ready(edge, command, directory / "kamailio.log").pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    # More calls at a time could overflow its socket, and it would pay for retransmissions.
    contender.start_load([pid, *map(int, children)], [*arguments, "--concurrency", "32"])


# Each is the cost of the first over that of the second.
RATIOS = {"calls_per_core_vs_kamailio": ("kamailio_veth", "imsedge_memif_esp"),
          "same_wire_vs_kamailio": ("kamailio_veth", "imsedge_veth"),
          "tcp_cost_vs_udp": ("imsedge_memif_esp_tcp", "imsedge_memif_esp"),
          "rx_cost_vs_none": ("imsedge_memif_esp_rx", "imsedge_memif_esp"),
          "border_vs_kamailio": ("kamailio_veth_topoh", "imsedge_memif_border")}

# A proxy pays for its idle polling while the others have their turns, so the heats are small.
ACCESS = [imsedge_memif_esp_tcp, imsedge_memif_esp, kamailio_veth, imsedge_veth,
          imsedge_memif_plain]
BEARERS = [imsedge_memif_esp_rx, imsedge_memif_esp, kamailio_veth]
BORDER = [imsedge_memif_border, kamailio_veth_topoh]


def run_heat(plan: Plan, set_ups: Sequence[Callable[[Contender], None]]) -> dict[str, Result]:
    with contextlib.ExitStack() as cleanup:
        contenders = {}
        for set_up in set_ups:
            print(f"starting {set_up.__name__} for {plan.phones:,} phones", file=sys.stderr)
            contenders[set_up.__name__] = Contender(cleanup, plan)
            set_up(contenders[set_up.__name__])
        turns = plan.unmeasured_turns + plan.measured_turns
        print(f"calling for {turns * len(contenders)} s", file=sys.stderr)
        for _ in range(turns):
            for contender in contenders.values():
                contender.take_turn()
        loads = {name: contender.finish() for name, contender in contenders.items()}
    return loads


def filled_in(plan: Plan, seconds: int, contenders: int) -> Plan:
    """With default timers, a heat's tables take this long to fill."""
    return plan if plan.t1 else replace(plan, unmeasured_turns=seconds // contenders + 1)


def costs(load: Result, of: str = "cpu_us_per_call") -> list[float]:
    return [turn[of] for turn in load["rounds"]]


def middle(values: list[float]) -> float:
    return round(statistics.median(values), 2)


def quartiles(values: list[float]) -> list[float]:
    return [round(value, 2) for value in statistics.quantiles(values)[::2]]


def summarise(load: Result) -> Result:
    return {
        "cpu_us_per_call": middle(costs(load)),
        "cpu_us_per_call_quartiles": quartiles(costs(load)),
        "calls_per_core": round(1e6 / middle(costs(load))),
        "calls_per_second": round(middle([turn["calls_per_second"] for turn in load["rounds"]])),
        "calls": load["calls"],
        "retransmissions": load["retransmissions"],
    }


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
    access = run_heat(plan, ACCESS)
    bearers = run_heat(filled_in(plan, 128, len(BEARERS)), BEARERS)
    border = run_heat(filled_in(plan, 32, len(BORDER)), BORDER)
    loads = bearers | border | access
    parse = parsers()
    by_turn = {}
    for ratio, (first, second) in RATIOS.items():
        heat = next(one for one in (access, bearers, border) if first in one)
        by_turn[ratio] = [a / b for a, b in zip(costs(heat[first]), costs(heat[second]))]
    control = costs(bearers["imsedge_memif_esp_rx"], "control_us_per_call")
    by_turn["rx_control_vs_kamailio"] = [
        a / b for a, b in zip(costs(bearers["kamailio_veth"]), control)]
    return {
        "processor": processor(),
        "phones": plan.phones,
        "calls": {name: summarise(load) for name, load in sorted(loads.items())},
        "rx": {"control_us_per_call": middle(control),
               "control_us_per_call_quartiles": quartiles(control),
               "calls_per_control_second": round(1e6 / middle(control))},
        "parse": parse,
        "ratios": {name: middle(values) for name, values in by_turn.items()} | {
            "parse_vs_sofia": parse["ratio"]},
        "ratio_quartiles": {name: quartiles(values) for name, values in by_turn.items()},
    }


def show(result: Result) -> None:
    print(f"\n{result['processor']}, {result['phones']:,} phones; medians and quartiles\n")
    print(f"{'':22}{'CPU per call, us':>26}{'calls per core':>17}{'calls/s driven':>17}")
    for name, one in result["calls"].items():
        cost = "{:.1f} ({:.1f} to {:.1f})".format(one["cpu_us_per_call"],
                                                  *one["cpu_us_per_call_quartiles"])
        print(f"{name:22}{cost:>26}{one['calls_per_core']:>17,}{one['calls_per_second']:>17,}")
    print("\nWith Rx the control thread takes {control_us_per_call:.1f} us a call: "
          "{calls_per_control_second:,} calls per CPU second".format(**result["rx"]))
    print("Parsing the INVITE: imsedge ({parser}) {imsedge_ns:.0f} ns, "
          "sofia-sip {sofia_ns:.0f} ns\n".format(**result["parse"]))
    for name, ratio in result["ratios"].items():
        spread = result["ratio_quartiles"].get(name)
        print(f"{name:30}{ratio:6.2f}" + (" ({:.2f} to {:.2f})".format(*spread) if spread else ""))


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
