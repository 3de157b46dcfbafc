"""Our TCP and Linux's, over links that lose, reorder and duplicate frames."""

import random
import select
import socket
import threading

import pytest

from harness.namespace import Namespace

ETH_P_ALL, ETH_P_IP = 3, b"\x08\x00"


class BadLinks(threading.Thread):
    """Moves the outside's links into a namespace between, and carries their frames across it."""

    def __init__(self, rig):
        super().__init__()
        self.dice, self.is_over = random.Random(1), False
        self.other, self.held, self.done = {}, {}, {"lost": 0, "duplicated": 0, "reordered": 0}
        middle = Namespace()
        for side in "access", "core":
            rig.outside.ip(f"link set {side}1 netns {middle.path}")
            middle.ip(f"link set {side}1 up")
            middle.join(f"{side}2", rig.outside, f"{side}1")
            assert rig.outside.run(["ethtool", "-K", f"{side}1", "tx", "off", "gso",
                                    "off"]).returncode == 0
            near, far = (self.open(middle, f"{side}{end}") for end in (1, 2))
            self.other |= {near: far, far: near}
        rig.host("core", 4, 2)
        rig.agents += [self, middle]
        self.start()

    @staticmethod
    def open(namespace, link):
        with namespace.entered():
            opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            opened.bind((link, ETH_P_ALL))
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        return opened

    def carry(self, frame, to):
        fate = self.dice.choices([*self.done, None],
                                 [5, 5, 5, 85])[0] if frame[12:14] == ETH_P_IP else None
        if fate:
            self.done[fate] += 1
        if fate == "reordered":
            self.held.setdefault(to, []).append(frame)
        elif fate != "lost":
            for one in [frame] * (2 if fate else 1) + self.held.pop(to, []):
                to.send(one)

    def run(self):
        while not self.is_over:
            for ready in select.select(self.other, [], [], 0.1)[0]:
                self.carry(ready.recv(70000), self.other[ready])

    def close(self):
        self.is_over = True
        self.join()
        for opened in self.other:
            opened.close()


@pytest.mark.parametrize("sack", [1, 0], ids=["sack", "no-sack"])
def test_megabytes_of_sip_arrive_intact_both_ways(rig, sack):
    rig.start_fixed(pcscf={"next_hops": ["sip:198.18.2.2;transport=tcp"]},
                    sip={"tcp": {"connect_timeout": "60s", "stall_timeout": "5m"}})
    links, core, dice = BadLinks(rig), rig.core, random.Random(2)
    assert rig.outside.run(["sysctl", f"net.ipv4.tcp_sack={sack}"]).returncode == 0
    core.listen()
    core.route_over("tcp")
    phone = rig.fixed_phone("TCP").register()
    core.way = core.ways[-1]
    rounds = 18 if sack else 2  # Linux is slow to recover without SACK
    for _ in range(rounds):
        up = [phone.request("MESSAGE", body=dice.randbytes(60000)) for _ in range(2)]
        down = [core.request(phone, "MESSAGE", body=dice.randbytes(60000)) for _ in range(2)]
        for sender, messages in (phone, up), (core, down):
            for message in messages:
                sender.send(message)
        assert [core.expect("MESSAGE").body for _ in up] == [message.body for message in up]
        assert [phone.expect("MESSAGE").body for _ in down] == [message.body for message in down]
    assert min(links.done.values()) > 15 * rounds
    assert rig.counter("tcp_fast_retransmissions") and rig.counter("connections_opened") == 1
    assert not rig.node.causes()
