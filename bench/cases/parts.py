"""The micro-benchmarks. Each prints the nanoseconds of its two sides, round by round."""

import json
import subprocess

from harness.node import BUILD, LAB_CPU, PROXY_CPU, ROOT
from cases.figures import Figures
from cases.plan import Plan

INVITE = str(ROOT / "bench/volte-invite.sip")


def run(figures: Figures, cpus: str, program: str, *arguments: str) -> list[list[float]]:
    command = ["taskset", "-c", cpus, str(BUILD / "bench" / program), *arguments]
    series = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    figures.series |= series
    return list(series.values())


def parts(_: Plan, figures: Figures) -> None:
    ours, sofia = run(figures, str(PROXY_CPU), "bench-parse", INVITE)
    figures.compare("parse_vs_sofia", sofia, ours)
    if (BUILD / "bench/bench-esp").exists():
        figures.compare("esp_cost_vs_bare", *run(figures, str(PROXY_CPU), "bench-esp"))
    if LAB_CPU != PROXY_CPU:
        handed_over, kept = run(figures, f"{LAB_CPU},{PROXY_CPU}", "bench-handover", INVITE)
        figures.series["handover_ns"] = [a - b for a, b in zip(handed_over, kept)]
