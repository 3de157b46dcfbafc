"""A NIC with the ways of a virtual function, through mock_nic.c; and what RSS should do."""

import contextlib
import ipaddress
import os
import socket
import struct
import subprocess
from pathlib import Path
from unittest import mock

from rig import address, eventually
from sockets import open_socket

FIELDS = ("resets", "host_is_busy", "down", "refuses_groups", "has_no_queue_stop", "holds",
          "waiting")
KEY = 0x6d5a56da255b0ec24167253d43a38fb0d0ca2bcb


def shard_of(plain):
    source, term = ipaddress.ip_address(plain), 0
    for place, bit in enumerate(f"{int(source):0{source.max_prefixlen}b}"):
        term ^= int(bit) * KEY >> 128 - place
    return term % 128


def handed_over_for_keep_alives(rig, family, phones=12):
    """How many of so many phones' packets come to a worker that is not their owner."""
    sources = [rig.host("access", family) for _ in range(phones)]
    assert len({shard_of(one) % rig.config["dataplane"]["workers"] for one in sources}) > 1

    def send_all():
        before = rig.node.ask("counters")["counters"]
        for source in sources:
            with open_socket(rig.outside, source, 0, socket.SOCK_DGRAM) as phone:
                phone.sendto(b"\xff", (address("access", family, 1), 4500))
        eventually(lambda: rig.counter("keep_alives_received") == before["keep_alives_received"]
                   + phones)
        return rig.counter("packets_handed_over") - before["packets_handed_over"]

    # What a worker learns of a neighbour is handed over too, at times of Linux's choosing.
    return min(send_all() for _ in range(3))


class MockNic:
    def __init__(self, directory, library):
        self.library, self.path = library, directory / "mock-nic"
        self.path.write_bytes(bytes(8 * len(FIELDS)))

    @staticmethod
    def build(directory):
        flags = subprocess.check_output(["pkg-config", "--cflags", "libdpdk"], text=True).split()
        subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", *flags, "-o",
                        directory / "mock_nic.so", Path(__file__).with_name("mock_nic.c"),
                        "-lrte_ethdev", "-lrte_mbuf", "-lrte_mempool", "-lrte_eal"], check=True)
        return directory / "mock_nic.so"

    def set(self, **changes):
        with self.path.open("r+b", 0) as file:
            for name, value in changes.items():
                os.pwrite(file.fileno(), struct.pack("q", value), 8 * FIELDS.index(name))

    def get(self, name):
        return struct.unpack_from("q", self.path.read_bytes(), 8 * FIELDS.index(name))[0]

    @contextlib.contextmanager
    def preloaded(self):
        """For what is started meanwhile."""
        options = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
        with mock.patch.dict(os.environ, LD_PRELOAD=str(self.library), ASAN_OPTIONS=options,
                             IMSEDGE_MOCK_NIC=str(self.path)):
            yield
