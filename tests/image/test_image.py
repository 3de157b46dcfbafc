"""The image that build-image has made, run by buildah in network namespaces of our own."""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path
from typing import Iterator, Sequence

import pytest
import yaml

from harness.namespace import stop
from harness.node import ROOT, start_until_ready
from open5gs_lab import ENVIRONMENT, Open5gsLab
from sockets import PATIENCE

STORAGE = os.environ["IMSEDGE_IMAGES"]
BUILDAH = "buildah", "--root", STORAGE, "--runroot", f"{STORAGE}/run"
SERVICE = yaml.safe_load(
    (ROOT / "config/packaging/image/open5gs.compose.yaml").read_text())["services"]["pcscf"]


def output(command: Sequence[str]) -> str:
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Container:
    """Its commands run in their caller's network namespace, with these capabilities alone."""

    def __init__(self, image: str, capabilities: Sequence[str] = (), *options: str) -> None:
        self.name = output([
            *BUILDAH, "from", "--pull-never", "--ulimit=nofile=4096:4096",
            "--ulimit=nproc=4096:4096", image]).strip()
        wanted = {f"CAP_{name}" for name in capabilities}
        self.options = [*options, *(f"--cap-add={name}" for name in wanted),
                        *(f"--cap-drop={name}" for name in all_capabilities() - wanted)]

    def close(self) -> None:
        output([*BUILDAH, "rm", self.name])

    def command(self, *words: str) -> list[str]:
        return [*BUILDAH, "run", "--isolation=chroot", *self.options, self.name, "--", *words]


def all_capabilities() -> set[str]:
    return {f"CAP_{name.upper()}" for name in output(["setpriv", "--list-caps"]).split()}


def run_once(image: str, *words: str) -> str:
    with contextlib.closing(Container(image)) as container:
        return output(container.command(*words))


def last_descendant(pid: int) -> int:
    children = subprocess.run(["pgrep", "--parent", str(pid)], capture_output=True).stdout.split()
    return last_descendant(int(children[0])) if children else pid


@pytest.fixture
def lab() -> Iterator[Open5gsLab]:
    with contextlib.closing(Open5gsLab()) as made:
        made.join_container()
        yield made


@contextlib.contextmanager
def serving(lab: Open5gsLab, container: Container, words: list[str], log: Path) -> Iterator[None]:
    with contextlib.closing(container):
        node = start_until_ready(lab.container, container.command(*words), log)
        try:
            yield
            # buildah would answer a SIGTERM by killing the command.
            os.kill(last_descendant(node.pid), signal.SIGTERM)
            assert node.wait(PATIENCE) == 0, log.read_text()
        finally:
            stop(node)


def test_readme_leads_to_a_call_with_no_capability() -> None:
    (line,) = re.findall("^docker run --rm (.*)", (ROOT / "README.md").read_text(), re.M)
    ladder = run_once(*shlex.split(line))
    assert re.search(r"\|<=+ INVITE =+\|", ladder) and "BYE" in ladder
    assert re.search(r"CapEff:\s0+$", run_once("imsedge", "cat", "/proc/self/status"), re.M)


def test_image_has_the_licence_of_each_of_its_packages() -> None:
    status = run_once("imsedge", "cat", "/var/lib/dpkg/status")
    packages = set(re.findall("^Package: (.*)", status, re.M))
    listed = run_once("imsedge", "find", "/usr/share/doc", "-name", "copyright", "-size", "+0")
    assert {"libc6", "busybox"} <= packages
    assert {Path(path).parent.name for path in listed.split()} == packages | {"imsedge"}


def test_default_command_serves_the_manuals_configuration(lab: Open5gsLab, tmp_path: Path) -> None:
    page = (ROOT / "docs/image.md").read_text()
    config = tmp_path / "imsedge.yaml"
    config.write_text(re.search("```yaml\n(.*?)```", page, re.S)[1])
    container = Container("imsedge", re.findall(r"--cap-add (\w+)", page),
                          f"--volume={config}:/etc/imsedge/imsedge.yaml:ro")
    image = json.loads(output([*BUILDAH, "inspect", "--type=image", "imsedge"]))
    with serving(lab, container, image["OCIv1"]["config"]["Cmd"], tmp_path / "log"):
        lab.call(lab.container, None)


@pytest.mark.parametrize("mode", ["4G", "5G"])
def test_it_takes_the_place_of_the_labs_pcscf(lab: Open5gsLab, tmp_path: Path, mode: str) -> None:
    """As compose would start it from our file and the lab's; and again, on the same volume."""
    (state := tmp_path / "state").mkdir()
    (volume,) = SERVICE["volumes"]
    variables = ENVIRONMENT | {"DEPLOY_MODE": mode}
    keys = set()
    for _ in range(2):
        container = Container(SERVICE["image"], ["NET_ADMIN", *SERVICE["cap_add"]],
                              f"--volume={state}:{volume.split(':')[1]}",
                              *(f"--env={name}={value}" for name, value in variables.items()))
        with serving(lab, container, SERVICE["command"], tmp_path / "log"), lab.container.entered():
            lab.call(lab.container, mode)
            output(container.command(*SERVICE["healthcheck"]["test"][1:]))
            report = json.loads(output(container.command("imsedge", "ctl", "counters", "--json")))
            assert report["counters"]["calls_answered"]
        keys.add((state / "token.key").read_text())
    assert len(keys) == 1
