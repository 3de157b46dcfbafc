"""Both ways into docker_open5gs: config/open5gs.yaml on the host, and the image's own command."""

import contextlib
import os
import re
from pathlib import Path
from typing import Iterator

import pytest

from harness.node import BUILD, ROOT, Node, start_until_ready
from open5gs_lab import ENVIRONMENT, Open5gsLab


@pytest.fixture
def lab() -> Iterator[Open5gsLab]:
    with contextlib.closing(Open5gsLab()) as made:
        yield made


def command_of_the_image(directory: Path, variables: dict[str, str]) -> list:
    """Its state directory is in memory, and its own."""
    return ["unshare", "--mount", "sh", "-ec", 'mount -t tmpfs tmpfs /var/lib; exec "$@"', "-",
            "env", "-i", f"PATH={BUILD}:{os.environ['PATH']}",
            *(f"{name}={value}" for name, value in variables.items()),
            ROOT / "config/packaging/image/open5gs", directory / "imsedge.yaml"]


def test_steps_and_configuration_lead_to_a_call_with_a_bearer(lab, tmp_path):
    steps = re.findall("^sudo ip (.*)", (ROOT / "docs/open5gs.md").read_text(), re.M)
    config = (ROOT / "config/open5gs.yaml").read_text()
    config = config.replace("/var/lib/imsedge", "state").replace(":4060", ":5060")
    lab.host.ip("\n".join(steps).replace('"$bridge"', "lab"))
    Node(lab.host, tmp_path, config + "    reconnect: 100ms\n")
    lab.call(lab.host)


@pytest.mark.parametrize("mode", ["4G", "5G"])
def test_variables_of_the_lab_lead_to_a_call_with_a_bearer(lab, tmp_path, mode):
    command = command_of_the_image(tmp_path, ENVIRONMENT | {"DEPLOY_MODE": mode})
    start_until_ready(lab.join_container(), command, tmp_path / "log")
    lab.call(lab.container, mode)


@pytest.mark.parametrize("name, value", [("UPF_IP", ""), ("PCRF_IP", ""), ("DEPLOY_MODE", "6G")])
def test_variable_that_is_missing_or_wrong_is_named(lab, tmp_path, name, value):
    result = lab.container.run(command_of_the_image(tmp_path, ENVIRONMENT | {name: value}))
    assert result.returncode and name in result.stderr
    assert not (tmp_path / "imsedge.yaml").exists()
