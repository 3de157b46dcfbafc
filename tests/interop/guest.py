"""Debian's kernel under QEMU, behind a router. Its shell is reached over the same link.

    imsedge --- 198.18.1.0/24 --- router --- 198.19.0.0/24 --- guest
"""

import itertools
import re
import shutil
import socket
import subprocess
from pathlib import Path

from agents import open_socket
from harness.node import ROOT, start_until_ready

KERNEL = ROOT / "build/guest-kernel"
MODULES = ("virtio_pci virtio_net xfrm_user esp4 esp6 authenc echainiv seqiv gcm ghash_generic ctr "
           "cbc des_generic drbg sha512_generic jitterentropy_rng").split()
KERNEL_OPTIONS = "console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off"
ROUTER, CONSOLE = "198.19.0.1", "198.19.0.2"
GATEWAYS = ["198.18.1.2", "2001:db8:1::2"]

INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for module in $(cat /modules); do insmod $module; done
/sbin/ip -batch - <<END
link set lo up
link set eth0 up
address add {CONSOLE}/24 dev eth0
address add 2001:db8:3::2/64 dev eth0 nodad
route add default via {ROUTER}
route add default via 2001:db8:3::1
END
socat -d -d TCP-LISTEN:9000,fork,backlog=64 EXEC:sh,nofork,stderr 2>&1 |
    {{ grep -m 1 'listening on'; cat >/dev/null; }}
"""


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Initramfs:
    """A root of this machine's programs, with busybox, socat and ip."""

    def __init__(self, directory):
        assert KERNEL.is_dir(), "./run test fetches the guest's kernel"
        self.root = directory / "root"
        for name in "proc", "dev":
            (self.root / name).mkdir(parents=True)
        for name, place in ("busybox", "/bin"), ("socat", "/bin"), ("ip", "/sbin"):
            self.add(shutil.which(name), f"{place}/{name}")

    def path(self, name):
        path = self.root / str(name).lstrip("/")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def add(self, file, name=None):
        """With the libraries that it needs."""
        shutil.copy(file, self.path(name or file))
        needs = subprocess.run(["ldd", file], capture_output=True, text=True).stdout
        for library in re.findall(r"(/\S+) \(", needs):
            if not self.path(library).exists():
                shutil.copy(library, self.path(library))

    def pack(self, modules, init):
        """/modules lists those in the order to load them. Returns QEMU's arguments to boot it."""
        (version,) = (KERNEL / "lib/modules").iterdir()
        order = output_of("modprobe", "-d", KERNEL, "-S", version.name, "-aD", *modules)
        files = dict.fromkeys(map(Path, re.findall(r"^insmod (\S+)", order, re.M)))
        for file in files:
            shutil.copy(file, self.root)
        self.path("modules").write_text("".join(f"/{file.name}\n" for file in files))
        self.path("init").write_text(init)
        self.path("init").chmod(0o755)
        subprocess.run("find . | busybox cpio -o -H newc -R 0:0 >../initramfs", shell=True,
                       cwd=self.root, check=True, capture_output=True)
        shutil.rmtree(self.root)
        (image,) = KERNEL.glob("boot/vmlinuz-*")
        return ["-accel", "tcg", "-nodefaults", "-display", "none", "-serial", "stdio",
                "-no-reboot", "-kernel", image, "-initrd", self.root.with_name("initramfs")]


def run_in(shell, script):
    """`shell` makes a socket on which a guest runs a script."""
    with shell(f"set -e\n{script}\necho -n finished; exit") as opened:
        output = opened.makefile().read()
    assert output.endswith("finished"), output
    return output.removesuffix("finished")


class Guest:
    def __init__(self, rig):
        """The rig's outside becomes the router."""
        self.rig, self.router, self.hosts = rig, rig.outside, itertools.count(10)
        rig.host("access", 4, 2)
        rig.host("access", 6, 2)
        for command in ("tuntap add guest mode tap", f"address add {ROUTER}/24 dev guest",
                        "address add 2001:db8:3::1/64 dev guest nodad", "link set guest up",
                        # Linux asks for a forwarded packet's neighbour from a link-local address.
                        "address add fe80::2/64 dev access1 nodad",
                        "address add fe80::2/64 dev guest nodad"):
            self.router.ip(command)
        with self.router.entered():
            for switch in "ipv4/ip_forward", "ipv6/conf/all/forwarding":
                Path("/proc/sys/net", switch).write_text("1")
        start_until_ready(self.router, [
            "qemu-system-x86_64", *Initramfs(rig.directory).pack(MODULES, INIT), "-m", "384",
            "-append", KERNEL_OPTIONS, "-netdev",
            "tap,id=link,ifname=guest,script=no,downscript=no", "-device",
            "virtio-net-pci,netdev=link,romfile="], rig.directory / "guest.log", "listening on")

    def shell(self, script):
        opened = self.rig.keep(open_socket(self.router, ROUTER, 0, socket.SOCK_STREAM))
        opened.connect((CONSOLE, 9000))
        opened.sendall(script.encode() + b"\n")
        return opened

    def start(self, command, word):
        """Returns once the command has printed the word. It ends with the guest, or by itself."""
        opened, output = self.shell(f"exec {command}"), b""
        while word.encode() not in output:
            more = opened.recv(4096)
            assert more, output
            output += more

    def run(self, script):
        return run_in(self.shell, script)

    def ip(self, commands):
        self.run("/sbin/ip -batch - <<END\n" + "\n".join(commands) + "\nEND")

    def new_address(self, family):
        number = next(self.hosts)
        address = f"198.19.0.{number}" if family == 4 else f"2001:db8:3::{number}"
        self.ip([f"address add {address} dev eth0" + (" nodad" if family == 6 else "")])
        return address

    def hide(self, private):
        """Puts an address behind a NAT that changes every port. Returns the public address."""
        public = self.rig.host("access", 4)
        result = self.router.run([
            "nft", "table ip nat { chain out { type nat hook postrouting priority 100; "
            f"ip saddr {private} oifname access1 snat to {public} random; }}; }}"])
        assert result.returncode == 0, result
        return public
