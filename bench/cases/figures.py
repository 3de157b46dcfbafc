"""What the cases have measured."""

import statistics
from dataclasses import dataclass, field

from harness.node import Json, say


@dataclass
class Figures:
    """Each series has a value for every measured turn."""

    series: dict[str, list[float]] = field(default_factory=dict)
    ratios: dict[str, list[float]] = field(default_factory=dict)
    searches: dict[str, Json] = field(default_factory=dict)
    same_wire_device: str | None = None
    failures: dict[str, str] = field(default_factory=dict)  # by the case or the proxy

    def note_failure(self, name: str, error: Exception) -> None:
        say(f"{name} broke off: {error}")
        self.failures[name] = str(error)

    def compare(self, name: str, first: list[float], second: list[float]) -> None:
        self.ratios[name] = [a / b for a, b in zip(first, second, strict=True)]

    def describe(self) -> Json:
        return {"figures": {name: middle(values) for name, values in self.series.items()},
                "figure_quartiles": {name: spread(values) for name, values in self.series.items()},
                "ratios": {name: middle(values) for name, values in self.ratios.items()},
                "ratio_quartiles": {name: spread(values) for name, values in self.ratios.items()},
                "same_wire_device": self.same_wire_device, "sustained": self.searches,
                "failures": self.failures}


def middle(values: list[float]) -> float:
    return round(statistics.median(values), 2)


def spread(values: list[float]) -> list[float]:
    return [round(value, 2) for value in statistics.quantiles(values, method="inclusive")[::2]]
