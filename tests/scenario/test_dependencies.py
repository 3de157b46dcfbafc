"""Each dependency fails in each way: what users see, and what the node says of its health. The
table is the manual's."""

import contextlib
import re

import pytest

from dependencies import DEPENDENCIES, WAYS
from harness.node import ROOT
from health import EFFECTS, Health
from rig import eventually
from users import outcomes

WORKS = (200, None)
ROWS = [[cell.strip() for cell in line.split("|")[1:-1]]
        for line in (ROOT / "docs/failures.md").read_text().splitlines()
        if re.match(rf"\|[^|]*\| ({'|'.join(WAYS)})\b", line)]
CELLS = [pytest.param(DEPENDENCIES[name], way, *rest, id=f"{DEPENDENCIES[name].__name__}-{way}")
         for name, ways, *rest in ROWS for way in ways.split(", ")]


def names_in(text):
    return re.findall(r"`(\w+)`", text)


def response_in(text):
    """Of "works", "503" or "503 `cause`"."""
    if text.startswith("works"):
        return WORKS
    return int(text.split()[0]), next(iter(names_in(text)), None)


def test_table_has_each_way_of_each_dependency_once():
    assert sorted(cell.id for cell in CELLS) == sorted(
        f"{kind.__name__}-{way}" for kind in DEPENDENCIES.values() for way in WAYS)


@pytest.fixture
def dependency(rig, disk, kind, way):
    with contextlib.closing(kind(rig, way, disk)) as made:
        yield made


@pytest.mark.matrix
@pytest.mark.parametrize("disk", ["4m"], indirect=True, ids=[""])
@pytest.mark.parametrize("kind, way, call, registration, emergency, ready, reasons", CELLS)
def test_failure_and_recovery(rig, dependency, way, call, registration, emergency, ready, reasons):
    health, reasons, expected = Health(rig), names_in(reasons), (call, registration, emergency)
    asks_core = way not in dependency.silences_core
    assert ready == ("200" if all(EFFECTS[one] == "warning" for one in reasons) else "503")
    dependency.start()
    health.shows()

    dependency.fail()
    if way not in dependency.found_by_use:
        health.shows(*reasons, by_options=asks_core)
    assert outcomes(dependency.users) == [response_in(text) for text in expected]
    health.shows(*reasons, by_options=asks_core)
    assert set(names_in(" ".join(expected))) <= set(rig.node.causes())

    dependency.mend()
    if way not in dependency.cleared_by_use:
        eventually(lambda: "reasons" not in rig.node.ask("status"), lambda: rig.node.ask("status"))
    assert outcomes(dependency.users) == [WORKS] * 3
    health.shows()
