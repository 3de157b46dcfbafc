"""The pci device on emulated NICs, and the shipped unit under systemd. One boot serves all."""

import contextlib
import json
import re

import pytest

from harness.node import ROOT
from nics import handed_over_for_keep_alives
from rig import eventually, merged
from server import CONFIG, STATE, Server, ServerRig, Service, pci
from trunk import Vlan

DRIVERS = {"virtio": "net_virtio", "e1000e": "net_e1000_em", "vmxnet3": "net_vmxnet3"}


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with contextlib.closing(Server(tmp_path_factory.mktemp("server"))) as booted:
        yield booted


@pytest.fixture
def rig(tmp_path, server):
    with contextlib.closing(ServerRig(tmp_path, server)) as made:
        yield made


def serve_phones(rig):
    """Over ESP in fragments, and over TCP. Linux checks our checksums, and leaves its own undone
    where a NIC lets it."""
    for phone in rig.phone(), rig.phone(), rig.fixed_phone("TCP"):
        phone.register()
        phone.call()
        phone.is_called()
    assert set(rig.node.causes()) <= {"connection_refused"}


def put_access_on_a_vlan(rig, nic):
    rig.take_cable(nic)
    rig.links["access"] = rig.keep(Vlan(rig.outside, nic, 100)).name
    return {"link": nic, "interfaces": {"access": {"vlan": 100}}}


def test_calls_on_two_queues_of_virtio_with_rss_and_a_vlan(rig):
    """The one case that CI runs."""
    rig.start_on("virtio", **put_access_on_a_vlan(rig, "virtio"))
    assert rig.link_fields("queues") == [2, 2] and all(rig.link_fields("rss"))
    assert handed_over_for_keep_alives(rig, 4) == handed_over_for_keep_alives(rig, 6) == 0
    serve_phones(rig)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("nic", DRIVERS)
def test_calls(rig, nic, family):
    serve_phones(rig.start_on(nic, family))
    link = rig.node.ask("status")["interfaces"][0]
    assert (link["driver"], link["queues"]) == (DRIVERS[nic], 1 if nic == "e1000e" else 2)


@pytest.mark.parametrize("nic, family", [("virtio", 6), ("e1000e", 4), ("vmxnet3", 6)])
def test_calls_on_a_vlan(rig, nic, family):
    serve_phones(rig.start_on(nic, family, **put_access_on_a_vlan(rig, nic)))


@pytest.mark.parametrize("family", [4, 6])
def test_calls_with_checksums_by_the_nic(rig, family):
    rig.start_on("e1000e2", family, {"checksum_offload": "always"},
                 **put_access_on_a_vlan(rig, "e1000e2"))
    assert all(rig.link_fields("checksum_offload"))
    serve_phones(rig)


def test_rss_reaches_the_owner_at_a_second_ipv4_address(rig):
    own = {"access": "198.18.1.1/24", "core": "198.18.2.1/24"}
    rig.links = dict(reversed(rig.links.items()))
    rig.start_on("virtio", interfaces={side: {"addresses": [one]} for side, one in own.items()})
    assert rig.link_fields("name") == ["core", "access"]
    assert handed_over_for_keep_alives(rig, 4) == 0


def test_calls_with_an_iommu_need_no_hugepages(rig):
    serve_phones(rig.start_on("virtio", dataplane={"hugepages": False}))


def test_calls_after_a_link_has_been_down_for_long(rig, server):
    """Its driver cannot stop a queue, so the whole port is restarted."""
    phone = rig.start_on("e1000e", 6).phone().register()
    server.set_link("e1000e", False)
    rig.logged("the link of core is down")
    down_at = rig.node.ask("status")["uptime_seconds"]
    eventually(lambda: rig.node.ask("status")["uptime_seconds"] > down_at + 1)
    server.set_link("e1000e", True)
    rig.reaches(ready=True)
    rig.outside.ip("neighbour flush all")
    phone.call()


@pytest.mark.parametrize("nic", ["virtio", "e1000e"])
def test_bond_moves_to_the_port_that_is_up_and_tells_the_switch(rig, server, nic):
    ports = [nic, nic + "2"]
    rig.outside.ip("link add switch type bridge\nlink set switch addrgenmode none\n"
                   "link set switch up")
    for port in ports:
        rig.take_cable(port)
        rig.outside.ip(f"link set {port} master switch")
    phone = rig.start_on(nic, 4, {"backup_device": pci(ports[1])}, "switch").phone().register()
    mac = rig.link_fields("mac")[0]

    def reasons():
        return rig.node.ask("status").get("reasons", [])

    for failing, other in ports, reversed(ports):
        eventually(lambda: not reasons(), reasons)
        server.set_link(failing, False)
        rig.logged(f"the link of core has moved to {pci(other)}")
        eventually(lambda: f"{mac} dev {other} " in rig.outside.run(["bridge", "fdb"]).stdout)
        eventually(lambda: reasons() == ["bond_degraded"], reasons)
        assert rig.link_fields("on_backup") == [other != nic] * 2
        phone.is_called()
        server.set_link(failing, True)


def test_unit_reloads_and_restarts_a_node_that_has_crashed(rig, server):
    phone = rig.start_on("virtio").phone().register()
    first = server.service("MainPID")
    status = server.run(f"cat /proc/{first}/status")
    assert re.search(r"Uid:\s900\s", status) and re.search(r"Seccomp:\s2", status)
    server.run("systemctl reload imsedge")
    assert json.loads(server.run("imsedge doctor --json || true"))["findings"]
    server.run(f"kill -9 {first}")
    eventually(lambda: server.service("MainPID") not in (first, "0")
               and server.service("ActiveState") == "active", rig.node.log.read_text)
    phone.is_reached()


def test_benchmark_of_the_manual_runs_from_one_pair_of_nics_to_another(rig, server):
    manual = (ROOT / "docs/nic.md").read_text()
    config, commands = re.search(r"## Measuring.*?```yaml\n(.*?)```.*?```sh\n(.*?)```", manual,
                                 re.S).groups()
    ports = {"3b:00.0": "virtio", "3b:00.1": "virtio2", "5e:00.0": "e1000e", "5e:00.1": "e1000e2"}
    for named, nic in ports.items():
        rig.take_cable(nic)
        config, commands = (text.replace(f"pci:0000:{named}", pci(nic))
                            for text in (config, commands))
    for end in "", "2":
        rig.outside.ip(f"link add cable{end} up type bridge\n"
                       f"link set virtio{end} master cable{end}\n"
                       f"link set e1000e{end} master cable{end}")
    rig.node = Service(server, re.sub(r"dataplane: .*", "dataplane: {buffers: 1024}", config))
    command = commands.replace("\\\n", "").strip().removeprefix("sudo taskset -c 3 ")
    report = json.loads(server.run(
        f"{command} --phones 20 --concurrency 2 --warmup 1 --seconds 1 --rounds 1"))
    assert (report["registrations"], report["faults"]) == (20, 0)


def one_link(device, **more):
    return {"node": {"network": "ims.example.org", "state_dir": STATE, "stop_timeout": "0s"},
            "dataplane": {"buffers": 1024},
            "interfaces": {"both": {"device": device, "addresses": ["198.18.1.1/24"]} | more},
            "pcscf": {"access": "both", "core": "both", "next_hops": ["sip:198.18.1.2"],
                      "core_prefixes": ["198.18.1.2/32"]}}


@pytest.mark.parametrize("kind", ["af_packet", "tap", "af_xdp"])
def test_unit_and_the_manuals_lines_are_enough_for_the_kernels_links(server, kind):
    manual = (ROOT / "docs/install.md").read_text()
    lines = re.search(r"For `af_xdp`, add.*?```ini\n(.*?)```", manual, re.S)[1]
    server.write("/etc/systemd/system/imsedge.service.d/xdp.conf", lines * (kind == "af_xdp"))
    near, far = f"{kind}0", f"{kind}0" if kind == "tap" else f"{kind}1"
    if kind != "tap":
        server.run(f"/sbin/ip link add {near} type veth peer name {far}; ip link set {near} up")
    server.run("systemctl daemon-reload")
    try:
        node = Service(server, one_link(f"{kind}:{near}"))
        server.run(f"ip address add 198.18.1.2/24 dev {far}; ip link set {far} up\n"
                   f"ping -c 1 -w 30 198.18.1.1; ip address flush dev {far}")
        assert node.stop() == 0
    finally:
        server.run("systemctl stop imsedge; rm /etc/systemd/system/imsedge.service.d/xdp.conf\n"
                   "systemctl daemon-reload")


def test_doctor_finds_the_server_fit(server):
    server.write(CONFIG, json.dumps(one_link(pci("virtio"), backup_device=pci("e1000e"))))
    findings = json.loads(server.run("imsedge doctor --json"))["findings"]
    assert {one["result"] for one in findings} == {"ok"}
    assert {one["check"] for one in findings if one["subject"] == pci("e1000e")} == {
        "device", "iommu", "binding", "access", "service-access", "driver", "firmware", "numa"}


@pytest.mark.parametrize("config, advice", [
    (merged(one_link(pci("e1000e"), queues=2), {"dataplane": {"workers": 2}}),
     "cannot have 2 queues. Set 'queues' to 1"),
    (one_link(pci("virtio"), checksum_offload="always"), "Leave checksum_offload out"),
    (one_link(pci("virtio"), device_arguments="speed=7"), "Compare device_arguments"),
    (one_link("pci:0000:00:01.0"), "bound to virtio-pci. Run: .* --bind vfio-pci"),
    (merged(one_link(pci("virtio")), {"dataplane": {"buffers": 100000}}), "vm.nr_hugepages"),
], ids=["queues", "offload", "arguments", "binding", "hugepages"])
def test_what_cannot_be_done_stops_the_start_with_its_cure(server, config, advice):
    server.write(CONFIG, json.dumps(config))
    *_, last, status = server.run(
        f"rm -rf {STATE}; timeout 60 imsedge run || echo $?").splitlines()
    assert status == "1" and re.search(advice, last)
