"""A switch's port for one VLAN, as the test machine's kernel need not have 802.1Q."""

import fcntl
import os
import select
import socket
import struct
import threading

TUNSETIFF, TAP_OF_BARE_FRAMES = 0x400454ca, 0x1002
SOL_PACKET, PACKET_AUXDATA, EVERY_PROTOCOL = 263, 8, 3
AUXDATA = struct.Struct("IIIHHHH")


class Vlan:
    """Makes the link `name`, whose frames are those with this tag on the link `trunk`."""

    def __init__(self, namespace, trunk, tag):
        self.name, self.tag = f"vlan{tag}", tag
        with namespace.entered():
            self.tap = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(self.tap, TUNSETIFF,
                        struct.pack("16sH22x", self.name.encode(), TAP_OF_BARE_FRAMES))
            self.trunk = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            self.trunk.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            self.trunk.bind((trunk, EVERY_PROTOCOL))
        namespace.ip(f"link set {self.name} addrgenmode none\nlink set {self.name} up")
        self.stopper, self.stopped = socket.socketpair()
        self.thread = threading.Thread(target=self.forward, daemon=True)
        self.thread.start()

    def forward(self):
        while self.stopped not in (
                ready := select.select([self.tap, self.trunk, self.stopped], [], [])[0]):
            if self.tap in ready:
                frame = os.read(self.tap, 10000)
                self.trunk.send(frame[:12] + struct.pack("!HH", 0x8100, self.tag) + frame[12:])
            if self.trunk in ready:  # the kernel has taken the tag off
                frame, ((_, _, about),), _, _ = self.trunk.recvmsg(70000, 64)
                if AUXDATA.unpack(about)[5] == self.tag:
                    os.write(self.tap, frame)

    def close(self):
        self.stopper.close()
        self.thread.join()
        self.trunk.close()
        self.stopped.close()
        os.close(self.tap)
