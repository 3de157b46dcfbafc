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


def make_initramfs(directory):
    root = directory / "root"
    for name in "bin", "sbin", "proc", "dev":
        (root / name).mkdir(parents=True)
    for name, place in ("busybox", "bin"), ("socat", "bin"), ("ip", "sbin"):
        program = shutil.which(name)
        shutil.copy(program, root / place)
        needs = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
        for library in map(Path, re.findall(r"(/\S+) \(", needs)):
            (root / library.parent.relative_to("/")).mkdir(parents=True, exist_ok=True)
            shutil.copy(library, root / library.relative_to("/"))
    (version,) = (KERNEL / "lib/modules").iterdir()
    order = output_of("modprobe", "-d", KERNEL, "-S", version.name, "-aD", *MODULES)
    modules = dict.fromkeys(map(Path, re.findall(r"^insmod (\S+)", order, re.M)))
    for module in modules:
        shutil.copy(module, root)
    (root / "modules").write_text("".join(f"/{module.name}\n" for module in modules))
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    subprocess.run("find . | busybox cpio -o -H newc >../initramfs", shell=True, cwd=root,
                   check=True, capture_output=True)
    return directory / "initramfs"


class Guest:
    def __init__(self, rig):
        """The rig's outside becomes the router."""
        assert KERNEL.is_dir(), "./run test fetches the guest's kernel"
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
        (image,) = KERNEL.glob("boot/vmlinuz-*")
        start_until_ready(self.router, [
            "qemu-system-x86_64", "-accel", "tcg", "-m", "384", "-nodefaults", "-display", "none",
            "-serial", "stdio", "-no-reboot", "-kernel", image, "-initrd",
            make_initramfs(rig.directory), "-append",
            "console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off", "-netdev",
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
        with self.shell(f"set -e\n{script}\necho -n finished; exit") as opened:
            output = opened.makefile().read()
        assert output.endswith("finished"), output
        return output.removesuffix("finished")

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
