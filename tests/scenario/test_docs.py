"""What the manual says of the product and its tests is still so."""

import json
import re
import subprocess

import pytest

from harness.node import IMSEDGE, ROOT

CONFORMANCE = (ROOT / "docs/conformance.md").read_text()
SPECIFICATION = ROOT.parent / "shared/spec/ts24229-v10.20.txt"


def causes(*options):
    return subprocess.check_output([IMSEDGE, "causes", *options], text=True, timeout=60)


def test_the_table_of_causes_is_current():
    assert causes() in (ROOT / "docs/causes.md").read_text()
    assert {"name": "flow_gone", "status": 430}.items() <= json.loads(
        causes("--json"))["causes"][-1].items()


def test_each_subclause_that_is_done_names_tests_that_exist():
    defined = {name for path in ROOT.glob("tests/*/test_*") if path.is_file()
               for name in re.findall(r"^(?:def|static void) (\w+)\(", path.read_text(), re.M)}
    rows = re.findall(r"^\| (\d.*?) \|.*?\| (done|partly) \|.*?\|(.*)\|$", CONFORMANCE, re.M)
    assert rows
    for subclause, _, tests in rows:
        names = set(re.findall(r"`(\w+)`", tests))
        assert names and names <= defined, subclause


@pytest.mark.skipif(not SPECIFICATION.is_file(), reason="../shared/spec is absent")
def test_conformance_leaves_out_no_subclause():
    headings = set(re.findall(r"^((?:4\.[45]|5\.2|5\.10|6\.7)(?:\.\d+[A-Z]?)+) [A-Z]",
                              SPECIFICATION.read_text(), re.M))
    leaves = {one for one in headings if not any(other.startswith(f"{one}.") for other in headings)}
    assert len(leaves) > 70
    assert leaves <= set(re.findall(r"\d(?:\.\d+[A-Z]?)+", CONFORMANCE))
