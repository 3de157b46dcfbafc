import collections
import contextlib
import itertools
import subprocess

import pytest

from agents import OPC, K
from border import Border
from gateways import Gateways
from harness.node import LAB, start_until_ready
from rig import Rig

THINNED = "scenario", "qos", "media"


def pytest_addoption(parser):
    parser.addoption("--thin", action="store_true", help="run every third case of each matrix")
    parser.addoption("--rest", action="store_true",
                     help="of scenario, qos and media, run only what --thin leaves out")


def pytest_collection_modifyitems(config, items):
    """Most parameters come in twos, fours and eights, which a stride of 3 does not follow."""
    positions = collections.defaultdict(itertools.count)
    if config.getoption("--thin") or config.getoption("--rest"):
        items[:] = [item for item in items if config.getoption("--thin") == (
            not item.get_closest_marker("matrix") or next(positions[item.originalname]) % 3 == 0)
            or item.path.parent.name not in THINNED and config.getoption("--rest")]


@pytest.fixture
def rig(tmp_path):
    """Not yet started. Its end checks that the node exits cleanly, and has logged no key."""
    with contextlib.closing(Rig(tmp_path)) as made:
        yield made


@pytest.fixture
def phone(rig):
    """A registered phone, on a node with the default configuration."""
    return rig.start().phone().register()


@pytest.fixture
def core(phone):
    return phone.core


@pytest.fixture
def border(rig):
    """An IBCF that has not been started."""
    return Border(rig)


@pytest.fixture
def disk(rig, request):
    """A small file system, which lasts as long as the process that has mounted it."""
    (place := rig.directory / "disk").mkdir()
    size = getattr(request, "param", "1m")
    holder = rig.edge.start(["unshare", "--mount", "sh", "-c", f"mount -t tmpfs -o size={size} "
                             f"tmpfs {place} && echo && exec sleep 600"], subprocess.PIPE)
    assert holder.stdout.readline()
    return f"/proc/{holder.pid}/root{place}"


@pytest.fixture
def gateways(rig):
    """None has been started."""
    return Gateways(rig)


@pytest.fixture
def lab_core(rig):
    """The lab's core alone, with Linux in the P-CSCF's place."""
    rig.edge.join("core0", rig.outside, "core1")
    rig.edge.ip("address add 198.18.2.1/24 dev core0")
    path = rig.directory / "subscribers.csv"
    path.write_text(f"001010000000001,+15550001,{K},{OPC}\n")
    command = [LAB, "core", "--core", "af_packet:core1", "--subscribers", path]
    start_until_ready(rig.outside, command, rig.directory / "core.log")
    return rig
