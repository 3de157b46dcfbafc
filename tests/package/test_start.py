"""Starting without root, and what is said when the machine is not ready.

Hugepages, NICs and drivers are taken away, or made up, in a mount namespace of the test's own.
"""

import contextlib
import json
import re
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

from harness.namespace import Namespace, stop
from harness.node import CPUS, IMSEDGE, LAB, ROOT, start_until_ready
from unprivileged import as_nobody, needs_real_root

EXAMPLE = (ROOT / "config/lab.yaml").read_text()
CAPABILITIES = {kind: re.findall(r"CAP_\w+", names) for kind, names in re.findall(
    r"^\| `(af_packet|tap|af_xdp)` \|(.*?)\|", (ROOT / "docs/install.md").read_text(), re.M)}
NIC = "0000:3b:00.0"
PCI = {"af_packet:access0": f"pci:{NIC}"}
HUGE = {"hugepages: false": "hugepages: true"}


class Machine:
    def __init__(self, directory):
        self.directory, self.net = directory, Namespace()
        directory.chmod(0o777)
        self.program = shutil.copy(IMSEDGE, directory)  # the checkout may be closed to others

    def links(self):
        for side in "access", "core":
            self.net.join(f"{side}0", self.net, f"{side}1")

    def command(self, changes, setup="", prefix=(), words=("run",)):
        text = EXAMPLE
        for old, new in changes.items():
            text = text.replace(old, new)
        config = self.directory / "edge.yaml"
        config.write_text(text)
        config.chmod(0o644)
        return ["unshare", "--mount", "sh", "-ec", f'{setup}\nexec "$@"', "-", *prefix,
                self.program, *words, "--config", config]

    def refusal(self, *arguments, alone=True, **options):
        result = self.net.run(self.command(*arguments, **options), timeout=30)
        assert result.returncode == 1, result
        assert not alone or result.stderr.count("\n") == 1, result.stderr
        return result.stderr.splitlines()[-1]

    def examine(self, *arguments, **options):
        """What the doctor finds wrong, by subject and check."""
        result = self.net.run(self.command(*arguments, **options, words=["doctor", "--json"]))
        report = json.loads(result.stdout)
        results = {one["result"] for one in report["findings"]}
        assert report["fit"] == (result.returncode == 0) == ("fault" not in results), result
        return {(one["subject"], one["check"]): f"{one['result']}: {one['cure']}"
                for one in report["findings"] if one["result"] != "ok"}


@pytest.fixture
def machine():
    with tempfile.TemporaryDirectory() as name:
        made = Machine(Path(name))
        with contextlib.closing(made.net):
            yield made


def test_af_packet_starts_when_fanout_groups_are_taken(machine):
    machine.links()
    with machine.net.entered(), contextlib.ExitStack() as rivals:
        for group in range(2):
            held = rivals.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            held.bind(("access1", 3))
            held.setsockopt(263, 18, group)
        command = machine.command({"workers: 1": "workers: 2",
                                   "af_packet:access0": "af_packet:access0\n    queues: 2"})
        node = start_until_ready(machine.net, command, machine.directory / "log", "ready:")
        call = machine.net.run([LAB, "call", "--access", "af_packet:access1",
                                "--core", "af_packet:core1"])
    assert (call.returncode, stop(node)) == (0, 0), call


def fake_nic(driver=None, group=False):
    device = f"/sys/bus/pci/devices/{NIC}"
    return f"""mount -t tmpfs tmpfs /sys/bus/pci; mkdir -p {device}; cd {device}
        for name in vendor device subsystem_vendor subsystem_device class; do echo 1 >$name; done
        yes '0 0 0' | head -n 7 >resource
        """ + (f"mkdir ../../{driver}; ln -s ../../{driver} driver\n" if driver else "") + (
        "mkdir ../../9999; ln -s ../../9999 iommu_group" if group else "")


def fake_model(vendor, device):
    return f"\necho {vendor:#x} >vendor; echo {device:#x} >device\n"


COMPANION = """
    mkdir -p iommu_group/devices/0000:3b:00.1 ../0000:3b:00.1 ../../ixgbe
    ln -s ../../ixgbe ../0000:3b:00.1/driver"""
ICE = fake_model(0x8086, 0x1592) + "[ ! -d /lib/firmware ] || mount -t tmpfs tmpfs /lib/firmware\n"


def fake_hugepages(free):
    return f"""mount -t tmpfs tmpfs /sys/kernel/mm; mkdir -p /sys/kernel/mm/hugepages
        cd /sys/kernel/mm/hugepages; mkdir hugepages-2048kB; cd hugepages-2048kB
        echo {free} >free_hugepages; echo 0 | tee resv_hugepages nr_overcommit_hugepages \
            >surplus_hugepages
        """


@needs_real_root
@pytest.mark.parametrize("kind", ["af_packet", "tap", "af_xdp"])
def test_capabilities_in_the_manual_are_enough_for_a_call_and_a_restart(machine, kind):
    if kind != "tap":
        machine.links()
    setup = "mount -t tmpfs tmpfs /run; install -d -o nobody /run/xdp" if kind == "af_xdp" else ""
    command = machine.command({"af_packet": kind}, setup, as_nobody(CAPABILITIES[kind]))
    log, end = machine.directory / "log", 0 if kind == "tap" else 1
    killed = start_until_ready(machine.net, command, log, "ready:")
    killed.kill()
    killed.wait()
    node = start_until_ready(machine.net, command, log, "ready:")
    call = machine.net.run([LAB, "call", "--access", f"af_packet:access{end}",
                            "--core", f"af_packet:core{end}"])
    assert call.returncode == 0, call
    assert stop(node) == 0


@needs_real_root
@pytest.mark.parametrize("kind, missing", [
    (kind, name) for kind, names in CAPABILITIES.items() for name in names])
def test_missing_capability_is_named(machine, kind, missing):
    machine.links()
    prefix = ["prlimit", "--memlock=1048576", *as_nobody(set(CAPABILITIES[kind]) - {missing})]
    line = machine.refusal({"af_packet": kind}, prefix=prefix)
    assert re.findall(r"CAP_\w+", line) == [missing] and "grant" in line.lower()


@needs_real_root
@pytest.mark.parametrize("setup", [
    "mount -t tmpfs tmpfs $0; mkdir -m 700 $0/dpdk", "mount -t tmpfs -o ro tmpfs $0"])
def test_runtime_directory_of_another_user_is_no_obstacle(machine, setup):
    machine.links()
    (machine.directory / "run").mkdir()
    setup = f"export XDG_RUNTIME_DIR=$0; {setup}".replace("$0", f"{machine.directory}/run")
    log = machine.directory / "log"
    start_until_ready(machine.net, machine.command(
        {}, f"unset RUNTIME_DIRECTORY; {setup}", as_nobody(CAPABILITIES["af_packet"])), log)
    assert "EAL" not in log.read_text()


@pytest.mark.parametrize("changes, setup, advice", [
    ({"core0": "core9"}, "", "af_packet:core9: .* no such link. Name one that 'ip link' lists"),
    ({}, "ip link set core0 mtu 500", "Raise it: ip link set core0 mtu 1500"),
    ({"workers: 1": "cores: [1000]"}, "", r"may not run on CPU 1000. Choose from \d"),
    (HUGE, fake_hugepages(0), r"and 0 are free. Add \d+ pages of 2 MiB to sysctl vm.nr_hugepages"),
    (HUGE, fake_hugepages(10), "and 20 are free"),
    ({"af_packet:core0": "tap:new0"}, "mount -t tmpfs tmpfs /dev/net", "Run modprobe tun"),
    ({"af_packet:core0": "memif:/absent/a"}, "", "a directory that this user may write to"),
    (PCI, "mount -t tmpfs tmpfs /sys/bus/pci", "no such PCI device. Name one that"),
    (PCI, fake_nic(), f"bound to no driver. Run: .* --bind vfio-pci {NIC}"),
    (PCI, fake_nic("ixgbe"), f"bound to ixgbe. Run: .* --bind vfio-pci {NIC}"),
    (PCI, fake_nic("vfio-pci"), "no IOMMU group. Turn the IOMMU on"),
    (PCI, fake_nic("vfio-pci", group=True), "/dev/vfio/9999: .* Give it to the user"),
    (PCI, fake_nic("vfio-pci", group=True) + COMPANION,
     "shares its IOMMU group with 0000:3b:00.1, .* --bind vfio-pci 0000:3b:00.1"),
    (PCI, fake_nic("igb_uio"), "with no IOMMU it needs hugepages"),
    ({"af_packet:access0": f"pci:{NIC}\n    backup_device: pci:3b:00.1"}, fake_nic("mlx5_core"),
     "pci:0000:3b:00.1: this machine has no such PCI device"),
    pytest.param(PCI, fake_nic("mlx5_core"), "no installed DPDK driver knows device 0001:0001",
                 marks=needs_real_root),
    pytest.param({"af_packet:core0": "af_xdp:wide0"},
                 "ip link add wide0 numrxqueues 2 type veth peer name wide1 || true",
                 r"receives on 2 channel\(s\), and 'queues' is 1. .* ethtool -L wide0 rx 1",
                 marks=needs_real_root),
], ids=lambda value: re.sub(r"\W+", "-", value)[:20] if isinstance(value, str) else "")
def test_fault_of_the_machine_is_one_line_with_its_cure(machine, changes, setup, advice):
    machine.links()
    assert re.search(advice, machine.refusal(changes, setup))
    found = machine.examine(changes, setup)
    assert any(re.search(advice, f"{subject}: {cure.removeprefix('fault: ')}")
               for (subject, _), cure in found.items() if cure.startswith("fault")), found


def test_doctor_finds_nothing_on_a_machine_that_is_ready(machine):
    machine.links()
    result = machine.net.run(machine.command({}, words=["doctor"]))
    assert result.returncode == 0 and result.stdout.endswith("0 fault(s), 0 warning(s)\n")
    assert re.search(r"^ok +af_packet:core0 +capabilities", result.stdout, re.M)


@needs_real_root
def test_doctor_names_every_fault_at_once(machine):
    prefix = ["prlimit", "--memlock=65536", *as_nobody([])]
    changes, setup = PCI | HUGE, fake_hugepages(0) + fake_nic("ice") + ICE
    found = machine.examine(changes, setup, prefix)
    assert {check for _, check in found} == {
        "hugepages", "locked-memory", "iommu", "binding", "firmware", "capabilities", "device"}
    assert "net_ice needs /lib/firmware/intel/ice/ddp/ice.pkg" in found[f"pci:{NIC}", "firmware"]
    text = machine.net.run(machine.command(changes, setup, prefix, ["doctor"])).stdout
    assert all(f"fault: {subject}: {cure.removeprefix('fault: ')}\n" in text
               for (subject, _), cure in found.items())


def fake_numa(cpus):
    return f"""echo 1 >numa_node; mount -t tmpfs tmpfs /sys/devices/system/node
        mkdir /sys/devices/system/node/node1; cd /sys/devices/system/node/node1
        touch cpulist {" ".join(f"cpu{one}" for one in cpus)}
        """


MLX5 = fake_nic("mlx5_core") + fake_model(0x15b3, 0x1017)
SIBLINGS = "".join(f"""
    mount -t tmpfs tmpfs /sys/devices/system/cpu/cpu{cpu}/topology
    echo {CPUS[0]},{CPUS[-1]} >/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list"""
                   for cpu in (CPUS[0], CPUS[-1]))


@pytest.mark.parametrize("changes, setup, check, advice", [
    ({}, "ip link set core0 down", "link", "ip link set core0 up"),
    ({"workers: 1": f"workers: {min(len(CPUS) + 1, 64)}"}, "", "whole-cores", "Lower dataplane"),
    ({"workers: 1": f"workers: 2\n  cores: [{CPUS[0]}, {CPUS[-1]}]"}, SIBLINGS,
     "whole-cores", "of one core"),
    (PCI, MLX5 + fake_numa(CPUS[1:]), "numa", f"on NUMA node 1, and CPU {CPUS[0]} is not"),
    (PCI | HUGE, fake_hugepages(512) + MLX5 + fake_numa(CPUS), "numa", "node1/hugepages"),
], ids=["link", "workers", "threads", "far-cores", "far-memory"])
def test_doctor_warns_of_what_would_be_slow_or_unreachable(machine, changes, setup, check, advice):
    machine.links()
    found = {name: cure for (_, name), cure in machine.examine(changes, setup).items()}
    assert found[check].startswith("warning") and advice in found[check]


@needs_real_root
def test_nic_with_no_iommu_needs_the_right_to_physical_addresses(machine):
    machine.links()
    assert "needs CAP_SYS_ADMIN. Grant" in machine.refusal(
        PCI | HUGE, fake_nic("igb_uio"), as_nobody(CAPABILITIES["af_packet"]))


@needs_real_root
def test_limit_on_locked_memory_is_named(machine):
    machine.links()
    prefix = ["prlimit", "--memlock=65536", *as_nobody(CAPABILITIES["af_packet"])]
    assert "LimitMEMLOCK=infinity" in machine.refusal(PCI, fake_nic("mlx5_core"), prefix)


@needs_real_root
def test_hugetlbfs_that_cannot_be_read_is_named(machine):
    machine.links()
    (machine.directory / "huge").mkdir()
    setup = fake_hugepages(512) + f"mount -t hugetlbfs -o mode=700 none {machine.directory}/huge"
    if " hugetlbfs " in Path("/proc/mounts").read_text():
        setup = f"umount -a -t hugetlbfs\n{setup}"
    assert f"cannot read the hugetlbfs at {machine.directory}/huge. Allow" in machine.refusal(
        HUGE, setup, as_nobody(CAPABILITIES["af_packet"]), alone=False)


@pytest.mark.parametrize("driver", ["net_tap", "mempool_ring"])
def test_missing_driver_is_named_by_its_package(machine, driver):
    machine.links()
    drivers = max(Path("/usr/lib").glob("*/dpdk/pmds-*"))
    kept = machine.directory / "drivers"
    kept.mkdir(0o755)
    for name in {"bus_pci", "bus_vdev", "net_tap", "mempool_ring"} - {driver}:
        for path in drivers.glob(f"librte_{name}.so*"):
            shutil.copy(path, kept, follow_symlinks=False)
    line = machine.refusal({"af_packet:core0": "tap:new0"}, f"mount --bind {kept} {drivers}")
    abi = re.search(r"\d+", drivers.name)[0]
    assert line.endswith(f"Install librte-{driver.replace('_', '-')}{abi}")


def test_link_that_is_down_is_named_and_waited_for(machine):
    machine.links()
    machine.net.ip("link set core0 down")
    log = machine.directory / "log"
    node = start_until_ready(machine.net, machine.command({}), log, "the link of core is down")
    assert node.poll() is None
