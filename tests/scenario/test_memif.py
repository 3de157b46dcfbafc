"""Our memif: opposite DPDK's, and with clients that break the protocol."""

import fcntl
import json
import mmap
import os
import socket
import struct

import pytest

from harness.node import BUILD, LAB, Node, memif_arguments, memif_config, start_until_ready
from rig import UNPROBED, eventually

ACK, HELLO, INIT, REGION, RING, CONNECT, CONNECTED, DISCONNECT = range(1, 9)
SLOTS, BUFFER = 8, 2048
TO_CLIENT, TO_SERVER = 0, 1024  # where the rings lie
BUFFERS = 2048
SIZE = BUFFERS + 2 * SLOTS * BUFFER
MAC = bytes.fromhex("020000000077")
WHO_HAS_THE_NODE = (b"\xff" * 6 + MAC + bytes.fromhex("08060001080006040001") + MAC
                    + socket.inet_aton("198.18.1.9") + bytes(6) + socket.inet_aton("198.18.1.1"))


class Refused(Exception):
    pass


class Client:
    def __init__(self, rig):
        self.socket = rig.keep(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self.socket.settimeout(30)
        self.socket.connect(str(rig.directory / "access.sock"))
        self.signal = os.eventfd(0)
        self.head = 0

    def hear(self):
        message = self.socket.recv(128)
        if not message or message[0] == DISCONNECT:
            raise Refused(message[6:].rstrip(b"\0").decode())
        return message[0]

    def say(self, kind, layout, *fields, files=()):
        message = struct.pack(f"=H{layout}", kind, *fields).ljust(128, b"\0")
        socket.send_fds(self.socket, [message], files)
        return self.hear()

    def connect(self, version=0x200, size=SIZE, sealed=True, region=0, offset=TO_SERVER, order=3,
                rings=(0, 1), queue=0, cookie=0x3e31f20):
        assert self.hear() == HELLO
        self.say(INIT, "H", version)
        file = os.memfd_create("rings", os.MFD_ALLOW_SEALING)
        os.truncate(file, SIZE)
        if sealed:
            fcntl.fcntl(file, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK)
        self.memory = mmap.mmap(file, SIZE)
        self.say(REGION, "HQ", 0, size, files=[file])
        os.close(file)
        for way in rings:
            struct.pack_into("=I", self.memory, (TO_CLIENT, TO_SERVER)[way], cookie)
            self.say(RING, "HHHIB", way, queue, region, (TO_CLIENT, offset)[way], order,
                     files=[self.signal])
        assert self.say(CONNECT, "") == CONNECTED
        return self

    def describe(self, ring, slot, length, offset, more=False, region=0):
        struct.pack_into("=HHII", self.memory, ring + 128 + 16 * slot, more, region, length, offset)

    def move_head(self, ring, head):
        self.memory[ring + 6:ring + 8] = struct.pack("=H", head)

    def send(self, *parts):
        for number, part in enumerate(parts, 1):
            at = BUFFERS + self.head * BUFFER
            self.memory[at:at + len(part)] = part
            self.describe(TO_SERVER, self.head, len(part), at, more=number < len(parts))
            self.head += 1
        self.move_head(TO_SERVER, self.head)

    def offer(self, length, shift=0):
        for slot in range(SLOTS):
            self.describe(TO_CLIENT, slot, length, BUFFERS + (SLOTS + slot) * BUFFER + shift)
        self.move_head(TO_CLIENT, SLOTS)

    def frames(self):
        frames, frame = [], b""
        for slot in range(struct.unpack_from("=H", self.memory, TO_CLIENT + 64)[0]):
            more, _, length, at = struct.unpack_from("=HHII", self.memory, 128 + 16 * slot)
            assert not any(self.memory[at + length:at + 256]), "more than the frame was written"
            frame += self.memory[at:at + length]
            if not more:
                frames, frame = [*frames, frame], b""
        return frames

    def is_answered(self):
        return any(frame.startswith(MAC) and frame[20:22] == b"\0\2" for frame in self.frames())


def start(rig):
    rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory) | {"sip": UNPROBED})


def await_departure(rig):
    eventually(lambda: not rig.node.report("status")["interfaces"][0]["up"])


def assert_serves(rig, buffer=BUFFER, shift=0):
    await_departure(rig)
    client = Client(rig).connect()
    client.offer(buffer, shift)
    client.send(WHO_HAS_THE_NODE[:5], WHO_HAS_THE_NODE[5:])
    eventually(client.is_answered)
    assert os.eventfd_read(client.signal)
    return client


def test_calls_pass_through_dpdks_driver_as_our_client_and_as_our_server(rig):
    """Its small buffers make chains of the larger frames."""
    start(rig)
    (rig.directory / "lab").mkdir()
    ends = [f"socket={directory}/{link}.sock,socket-abstract=no,role={role},bsize=512"
            for link in ("access", "core")
            for directory, role in ((rig.directory, "client"), (rig.directory / "lab", "server"))]
    start_until_ready(rig.edge, [
        "env", f"RUNTIME_DIRECTORY={rig.directory}", BUILD / "tests/scenario/memif-bridge",
        "--no-huge", "--no-pci", "--no-shconf", "--no-telemetry",
        *(f"--vdev=net_memif{number},{end}" for number, end in enumerate(ends))
    ], rig.directory / "bridge.log")
    eventually(lambda: all(link["up"] for link in rig.node.report("status")["interfaces"]))
    load = rig.edge.run([LAB, "load", *memif_arguments(rig.directory / "lab"), "--json", "--phones",
                         "300", "--warmup", "0", "--seconds", "1", "--concurrency", "16"])
    assert load.returncode == 0, load
    assert json.loads(load.stdout)["rounds"][0]["calls"] > 0


def test_frames_fill_any_buffers_and_nothing_else_is_written(rig):
    start(rig)
    for buffer, shift in (BUFFER, 0), (BUFFER, 2), (32, 0):
        assert_serves(rig, buffer, shift).socket.close()


def test_bad_handshake_is_told_why_and_the_next_client_is_served(rig):
    start(rig)
    for fault, reason in [
        ({"version": 0x100}, "version 2.0"), ({"size": SIZE + 1}, "file of its size"),
        ({"sealed": False}, "sealed"), ({"region": 1}, "outside its region"),
        ({"region": 256}, "HELLO allows"), ({"offset": SIZE - 64}, "outside its region"),
        ({"offset": 1026}, "outside its region"), ({"order": 15}, "HELLO allows"),
        ({"queue": 1}, "HELLO allows"), ({"rings": (1, 1)}, "repeated"),
        ({"rings": (0,)}, "a ring each way"), ({"cookie": 0}, "a ring each way"),
    ]:
        with pytest.raises(Refused, match=reason):
            Client(rig).connect(**fault)
    Client(rig).socket.close()
    served = assert_serves(rig)
    with pytest.raises(Refused):
        Client(rig).connect()
    answers = len(served.frames())
    served.send(WHO_HAS_THE_NODE)
    eventually(lambda: len(served.frames()) > answers)


def test_client_that_writes_nonsense_into_its_rings_is_disconnected(rig):
    def frame(**descriptor):
        return lambda client: (client.describe(TO_SERVER, 0, **descriptor),
                               client.move_head(TO_SERVER, 1))

    def buffers_outside(client):
        client.offer(BUFFER, shift=SIZE)
        client.send(WHO_HAS_THE_NODE)

    start(rig)
    for nonsense in (frame(length=64, offset=SIZE - 63), frame(length=64, offset=0xffffffff),
                     frame(length=64, offset=0, region=1), buffers_outside,
                     lambda client: client.move_head(TO_SERVER, SLOTS + 1)):
        client = Client(rig).connect()
        nonsense(client)
        with pytest.raises(Refused):
            client.hear()
        await_departure(rig)
    assert_serves(rig)


def test_node_stops_in_the_middle_of_a_handshake(rig):
    start(rig)
    client = Client(rig)
    assert client.hear() == HELLO
    rig.node.process.terminate()
    assert rig.node.process.wait(30) == 0
