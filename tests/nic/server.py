"""A server under QEMU: an IOMMU, hugepages, emulated NICs on vfio-pci, and systemd as process 1.

Each NIC's cable is a tap of its name, which a test takes into its own namespace. The node runs by
the shipped unit. The server's shell is reached over a link of its own.
"""

import json
import re
import shutil
import socket
import subprocess
from pathlib import Path

from guest import KERNEL_OPTIONS, Initramfs, output_of, run_in
from harness.namespace import Namespace
from harness.node import BUILD, IMSEDGE, LAB, Node, start_until_ready
from rig import UNPROBED, Rig, eventually, merged
from sockets import open_socket
from streams import StreamCore

VIRTIO = "virtio-net-pci,mq=on,rss=on,hash=on,vectors=6,disable-legacy=on,iommu_platform=on"
# The model, and its tap's options. QEMU's e1000e computes checksums only without vnet_hdr.
NICS = {"virtio": (VIRTIO, ",queues=2"), "virtio2": (VIRTIO, ",queues=2"),
        "e1000e": ("e1000e", ""), "e1000e2": ("e1000e", ",vnet_hdr=off"),
        "vmxnet3": ("vmxnet3", ",vnet_hdr=off")}
SLOTS = {name: f"{number:02x}" for number, name in enumerate(NICS, 8)}
PLUGINS = ("bus_pci bus_vdev mempool_ring net_virtio net_e1000 net_vmxnet3 net_af_xdp "
           "net_tap").split()
MODULES = "virtio_pci virtio_net vfio-pci vfio_iommu_type1 veth tun".split()
HOST, CONSOLE = "198.19.0.1", "198.19.0.2"
UNIT = (BUILD / "config/packaging/imsedge.service").read_text()
CONFIG, LOG, STATE = "/etc/imsedge/imsedge.yaml", "/imsedge.log", "/var/lib/imsedge"

# The chown stands for the udev rule of docs/nic.md. systemd's sandbox needs a root that is a mount.
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /sys /run /tmp /var/tmp /var/lib /etc/imsedge /newroot
mount -o bind / /newroot && cd /newroot && mount -o move . / && exec chroot . /bin/sh -c '
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
for slot in {" ".join(SLOTS.values())}; do
    echo vfio-pci >/sys/bus/pci/devices/0000:00:$slot.0/driver_override
done
for module in $(cat /modules); do insmod $module; done
chown imsedge /dev/vfio/[0-9]*
chmod 666 /dev/net/tun
echo 128 >/proc/sys/vm/nr_hugepages
/sbin/ip link set eth0 up
/sbin/ip address add {CONSOLE}/24 dev eth0
exec /lib/systemd/systemd --unit=shell.service --log-target=console --show-status=no'
"""
FILES = {
    "etc/passwd": "root:x:0:0::/:/bin/sh\nimsedge:x:900:900::/var/lib/imsedge:/bin/false\n",
    "etc/group": "root:x:0:\nimsedge:x:900:\n",
    "etc/os-release": "ID=debian\n",
    "etc/machine-id": "1" * 32 + "\n",
    "etc/systemd/system/sysinit.target": "[Unit]\nDefaultDependencies=no\n",
    "etc/systemd/system/imsedge.service": UNIT,
    # There is no journal.
    "etc/systemd/system/imsedge.service.d/log.conf": f"[Service]\nStandardOutput=append:{LOG}\n",
    "etc/systemd/system/shell.service": """[Service]
Environment=PATH=/sbin:/bin:/usr/bin:/usr/local/bin
StandardOutput=tty
ExecStart=/bin/sh -c "socat -d -d TCP-LISTEN:9000,fork EXEC:sh,nofork,stderr 2>&1 | \\
    { grep -m 1 'listening on'; cat >/dev/null; }"
"""}


def pci(nic):
    return f"pci:0000:00:{SLOTS[nic]}.0"


def make_root(directory):
    root = Initramfs(directory)
    program = re.search(r"ExecStart=(\S+)", UNIT)[1]
    for built, name in (IMSEDGE, program), (LAB, "/bin/imsedge-lab"):
        root.add(built, name)
        subprocess.run(["strip", root.path(name)], check=True)
    root.add(shutil.which("systemctl"), "/bin/systemctl")
    for file in Path("/lib/systemd").glob("systemd*"):
        if file.name in ("systemd", "systemd-executor"):
            root.add(file)
    libraries = Path(output_of("pkg-config", "--variable=libdir", "libdpdk").strip())
    for plugin in PLUGINS:
        # One file under both names, or it would be loaded twice.
        name = max(libraries.glob(f"dpdk/pmds-*/librte_{plugin}.so.*"))
        library = f"/lib/{libraries.name}/{name.stem}"
        root.add(library)
        root.path(name).symlink_to(library)
    for file in libraries.glob("bpf/x*.o"):
        root.add(file)
    # By this name DPDK knows that it is a shared build, and loads its plug-ins.
    eal = max(libraries.glob("librte_eal.so.*"))
    (loaded,) = root.root.rglob("librte_eal.so.*")
    loaded.with_name(eal.name).symlink_to(loaded.name)
    for name, text in FILES.items():
        root.path(name).write_text(text)
    return root


class Server:
    def __init__(self, directory):
        self.net, self.monitor = Namespace(), directory / "qmp"
        self.net.ip(f"tuntap add console mode tap\naddress add {HOST}/24 dev console\n"
                    "link set console up")
        command = [
            "qemu-system-x86_64", *make_root(directory).pack(MODULES, INIT), "-cpu", "max",
            "-smp", "2", "-m", "1280", "-machine", "q35,kernel-irqchip=split",
            "-append", f"{KERNEL_OPTIONS} intel_iommu=on iommu=pt",
            "-qmp", f"unix:{self.monitor},server=on,wait=off",
            "-device", "intel-iommu,intremap=on,aw-bits=48",
            "-netdev", "tap,id=console,ifname=console,script=no,downscript=no",
            "-device", "virtio-net-pci,netdev=console,romfile="]
        for name, (model, options) in NICS.items():
            command += ["-netdev", f"tap,id={name},ifname={name},script=no,downscript=no{options}",
                        "-device",
                        f"{model},netdev={name},id=nic-{name},addr={SLOTS[name]},romfile="]
        start_until_ready(self.net, command, directory / "server.log", "listening on")

    def close(self):
        self.net.close()

    def shell(self, script):
        opened = open_socket(self.net, HOST, 0, socket.SOCK_STREAM)
        opened.settimeout(120)
        opened.connect((CONSOLE, 9000))
        opened.sendall(script.encode() + b"\n")
        return opened

    def run(self, script):
        return run_in(self.shell, script)

    def write(self, path, text):
        self.run(f"cat >{path} <<'END'\n{text}\nEND")

    def service(self, field):
        return self.run(f"systemctl show --value -p {field} imsedge").strip()

    def set_link(self, nic, is_up):
        with socket.socket(socket.AF_UNIX) as monitor, monitor.makefile("r") as replies:
            monitor.connect(str(self.monitor))
            for order in {"execute": "qmp_capabilities"}, {
                    "execute": "set_link", "arguments": {"name": f"nic-{nic}", "up": is_up}}:
                monitor.sendall(json.dumps(order).encode())
                while "return" not in (reply := json.loads(replies.readline())):
                    assert "error" not in reply, reply


class Service(Node):
    """The node, as systemd runs it in the server."""

    def __init__(self, server, config):
        self.server, self.log = server, self
        server.write(CONFIG, config if isinstance(config, str) else json.dumps(config))
        server.run(f"rm -rf {STATE} {LOG}\n"
                   f"systemctl start imsedge || {{ systemctl stop imsedge; cat {LOG}; false; }}")

    def read_text(self):
        return self.server.run(f"cat {LOG}")

    def ctl(self, *arguments):
        return self.server.run(f"imsedge ctl {' '.join(arguments)}")

    def ask(self, verb):
        return json.loads(self.server.run(
            f"""echo '{{"verb": "{verb}"}}' | socat -t 60 - UNIX-CONNECT:{STATE}/admin.sock"""))

    def stop(self):
        self.server.run("systemctl stop imsedge")
        return 0 if self.server.service("Result") == "success" else 1


class ServerRig(Rig):
    """The phones and the core are in this machine's Linux, and the node is in the server."""

    def __init__(self, directory, server):
        super().__init__(directory)
        self.server, self.cables = server, []

    def take_cable(self, nic):
        self.server.net.ip(f"link set {nic} netns {self.outside.path}")
        self.cables.append(nic)
        self.outside.ip(f"link set {nic} addrgenmode none\nlink set {nic} up")

    def start_on(self, nic, family=4, both=None, link=None, **changes):
        """Both sides are on this NIC. `link` is where its cable leads, unless to Linux's stack."""
        if not link:
            self.take_cable(nic)
        self.links = {side: name if name.startswith("vlan") else link or nic
                      for side, name in self.links.items()}
        self.start(access=family, core_family=family, core=StreamCore, **merged({
            "dataplane": {"hugepages": True, "workers": 2}, "sip": UNPROBED,
            "interfaces": {side: {"device": pci(nic)} | (both or {}) for side in self.links},
        }, merged({"interfaces": {"access": {"authentication": ["ims-aka", "digest"]}}}, changes)))
        eventually(lambda: all(self.link_fields("up")), self.node.log.read_text)
        return self

    def wire(self, device):
        pass

    def launch(self):
        self.node = Service(self.server, merged(self.config, {"node": {"state_dir": STATE}}))

    def link_fields(self, field):
        return [link[field] for link in self.node.ask("status")["interfaces"]]

    def close(self):
        try:
            while self.agents:
                self.agents.pop().close()
            for nic in self.cables:
                self.server.set_link(nic, True)
                self.outside.ip(f"link set {nic} netns {self.server.net.path}")
        finally:
            super().close()
