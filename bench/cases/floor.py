"""The least that a short call can cost: see bench/parts/floor.c."""

import contextlib
import json
import statistics
import subprocess

from harness.node import BUILD, LAB_CPU, PROXY_CPU, Json
from cases.contender import Contender, imsedge_memif_esp

PROGRAM = BUILD / "bench/bench-floor"


def can_be_measured() -> bool:
    """It needs intel-ipsec-mb, and a second CPU for the other end of its links."""
    return PROGRAM.exists() and LAB_CPU != PROXY_CPU


class Floor:
    """Takes its turns like a proxy. Its frames are those of a real call through the node."""

    def __init__(self, cleanup: contextlib.ExitStack):
        contender = Contender(cleanup, None)
        imsedge_memif_esp(contender)
        contender.start_load(phones=2, seconds=1, frames=True)
        self.frames = contender.result()["frames_of_a_call"]
        contender.node.stop()
        self.directory = contender.directory
        self.turns: list[Json] = []

    def take_turn(self) -> None:
        command = ["taskset", "-c", f"{LAB_CPU},{PROXY_CPU}", str(PROGRAM), str(self.directory),
                   json.dumps(self.frames)]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
        if run.returncode:
            raise RuntimeError(run.stderr)
        rounds = json.loads(run.stdout)
        device = statistics.median(rounds["floor_device_ns_per_call"]) / 1000
        esp = statistics.median(rounds["floor_esp_ns_per_call"]) / 1000
        self.turns.append({"cpu_us_per_call": device + esp, "device_us_per_call": device,
                           "esp_us_per_call": esp})

    def end_turns(self, unmeasured: int) -> list[Json]:
        return self.turns[unmeasured:]
