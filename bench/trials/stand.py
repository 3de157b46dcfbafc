"""What every trial has: namespaces, a node, the lab, and checks to report."""

import contextlib
import json
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.namespace import Namespace
from harness.node import (LAB, LAB_CPU, PROXY_CPU, Json, Node, border_config, memif_config,
                          scaled_timers, spelled_out)

FAILURES = ("rejected", "unanswered", "unended", "wrong", "unsent")


@dataclass
class Report:
    """A row with a target is a check; the others are there to explain it."""

    rows: list[Json] = field(default_factory=list)
    details: Json = field(default_factory=dict)

    def note(self, name: str, value: float | str) -> None:
        self.rows.append({"name": name, "value": value, "target": None, "met": None})

    def at_most(self, name: str, value: float, bound: float) -> None:
        target = f"at most {bound:,}" if bound else "0"
        self.rows.append({"name": name, "value": value, "target": target, "met": value <= bound})

    def at_least(self, name: str, value: float, bound: float) -> None:
        self.rows.append(
            {"name": name, "value": value, "target": f"at least {bound:,}", "met": value >= bound})

    def check_messages(self, load: Json) -> None:
        self.at_most("wrong messages", load["faults"], 0)
        if load["first_fault"]:
            self.note("the first of them", load["first_fault"])

    def check_completed(self, name: str, load: Json, *scenarios: str) -> None:
        tallies = [load["scenarios"][scenario] for scenario in scenarios]
        offered = sum(tally["offered"] for tally in tallies)
        self.at_least(f"{name} offered", offered, 1)
        self.at_most(f"{name} not completed", offered - sum(t["completed"] for t in tallies), 0)
        for scenario, tally in zip(scenarios, tallies):
            if tally["first_failure"]:
                self.note(f"the first failure of {scenario}", tally["first_failure"])

    def check_sweep(self, load: Json, least: int) -> None:
        self.at_least("phones reached over their SAs", load["sweep"]["reached"], least)
        self.at_most("phones not reached", load["sweep"]["unreached"], 0)
        if load["sweep"]["first_failure"]:
            self.note("the sweep's first failed try", load["sweep"]["first_failure"])

    @property
    def met(self) -> bool:
        return all(row["met"] is not False for row in self.rows)


class Load:
    """A run of imsedge-lab load."""

    def __init__(self, stand: "Stand", options: Json):
        command = ["taskset", "-c", str(LAB_CPU)] if stand.pinned else []
        command += [str(LAB), "load", "--json"]
        command += spelled_out(stand.lab_options | options)
        self.output, self.log = stand.directory / "load.json", stand.directory / "load.log"
        with self.output.open("w") as output, self.log.open("w") as log:
            self.process = stand.lab.start(command, output, log)

    def await_line(self, start: str) -> None:
        """One that --progress writes."""
        while not any(line.startswith(start) for line in self.log.read_text().splitlines()):
            if self.process.poll() is not None:
                raise self.failure()
            time.sleep(0.02)

    def stop_after(self, seconds: float) -> Json:
        time.sleep(seconds)
        self.process.terminate()
        return self.result()

    def failure(self) -> RuntimeError:
        return RuntimeError(f"the lab has stopped: {self.log.read_text()}{self.output.read_text()}")

    def result(self) -> Json:
        self.process.wait()
        result = json.loads(self.output.read_text() or "{}")
        if not result.get("rounds"):
            raise self.failure()
        return dict(result)


class Stand:
    """A namespace for the node and one for the lab, joined by memif or by veth."""

    def __init__(self, veth: bool = False, pinned: bool = True):
        self.cleanup = contextlib.ExitStack()
        self.pinned = pinned
        self.directory = Path(
            self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="imsedge-")))
        self.edge, self.lab = self.namespace(), self.namespace()
        self.config: Json = memif_config(self.directory) | {"sip": {"large_requests": "udp"}}
        self.config["pcscf"]["emergency"] = {"next_hops": self.config["pcscf"]["next_hops"]}
        if pinned:
            self.config["dataplane"]["cores"] = [PROXY_CPU]
        self.lab_options: Json = {"phone_prefix": "100.64.0.0/10"}
        for name, interface in self.config["interfaces"].items():
            self.lab_options[name] = f"af_packet:{name}1" if veth else interface["device"]
            if veth:
                self.edge.join(f"{name}0", self.lab, f"{name}1")
                interface["device"] = f"af_packet:{name}0"

    def __enter__(self) -> "Stand":
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def namespace(self) -> Namespace:
        return self.cleanup.enter_context(contextlib.closing(Namespace()))

    def become_border(self) -> None:
        """On memif, and before the node starts."""
        self.config = border_config(self.directory) | {
            section: self.config[section] for section in ("dataplane", "sip")}
        self.lab_options |= {"border": True, "phone_prefix": "198.19.0.0/16"}

    def start_node(self) -> Node:
        return Node(self.edge, self.directory, self.config)

    def start_load(self, **options: Any) -> Load:
        return Load(self, options)

    def shorten_timers(self, t1: int) -> Json:
        """Returns the lab's options to match."""
        self.config["sip"] |= scaled_timers(t1)
        return {"t1": t1, "core_t1": t1}
