"""The real binary in one namespace, wired to a namespace with the phones and the core."""

import itertools
import json
import subprocess
import time

import pytest

from agents import PATIENCE, Core, Element, Peer, Phone, PlainPhone
from harness.namespace import Namespace
from harness.node import IMSEDGE, Node
from sip import host
from streams import FixedPhone, StreamCore

PREFIXES = {("access", 4): "198.18.1.", ("access", 6): "2001:db8:1::",
            ("core", 4): "198.18.2.", ("core", 6): "2001:db8:2::",
            ("border", 4): "198.18.3.", ("border", 6): "2001:db8:3::"}
# Long enough that nothing is retransmitted, however slow the machine is.
STILL = {"t1": "60s", "t2": "120s", "t4": "120s"}
# For tests that account for every transaction or cause: a slow run would add a health check's.
UNPROBED = {"health_checks": {"enabled": False}}


def address(side, family, number):
    return f"{PREFIXES[side, family]}{number}"


def with_length(plain):
    return plain + ("/64" if ":" in plain else "/24")


def merged(base, changes):
    result = dict(base)
    for key, value in changes.items():
        result[key] = merged(base.get(key, {}), value) if isinstance(value, dict) else value
    return {key: value for key, value in result.items() if value is not None}


def eventually(condition, describe=lambda: "it never came true"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, describe()
        time.sleep(0.02)
    return result


def fill(disk):
    with pytest.raises(OSError, match="No space"), open(f"{disk}/filler", "wb", 0) as filler:
        while True:
            filler.write(bytes(4096))


class Rig:
    def __init__(self, directory):
        self.directory = directory
        self.edge, self.outside = Namespace(), Namespace()
        self.agents, self.node, self.core = [], None, None
        self.hosts, self.scripted = itertools.count(20), set()
        self.links = {"access": "access1", "core": "core1"}

    def script(self, method):
        """The node's own OPTIONS or SUBSCRIBE will reach the test, and get no answer but its."""
        self.scripted.add(method)
        return self

    def start(self, device="af_packet", access=4, core_family=4, core=Core, **changes):
        self.access_family = access
        self.config = merged({
            "node": {"network": "ims.example.org", "stop_timeout": "0s"},  # many leave a call open
            "dataplane": {"hugepages": False, "buffers": 1024},
            "interfaces": {side: {"device": f"{device}:{side}0", "addresses": [
                with_length(address(side, family, 1)) for family in (4, 6)]}
                for side in self.links},
            "sip": {"timers": STILL, "radio_timers": STILL},
            "dns": {"servers": ["127.0.0.1"]},
            "pcscf": {"access": "access", "core": "core",
                      "next_hops": [f"sip:{host(address('core', core_family, 2))}"]},
        }, changes)
        self.wire(device)
        self.launch()
        self.core = self.keep(core(self.outside, self.host("core", core_family, 2), 5060,
                                   address("core", core_family, 1)))
        return self

    def wire(self, device):
        if device == "tap":
            self.outside.close()
            self.outside, self.links = self.edge, {"access": "access0", "core": "core0"}
        else:
            for side, link in self.links.items():
                self.edge.join(f"{side}0", self.outside, link)

    def launch(self):
        self.node = Node(self.edge, self.directory, self.config)

    def start_fixed(self, interface=None, **changes):
        """With digest allowed, and a core whose connections are the test's to make and take."""
        return self.start(core=StreamCore, **merged({
            "interfaces": {"access": {"authentication": ["digest"]} | (interface or {})}}, changes))

    def restart(self):
        self.check_exit()
        self.launch()

    def kill(self):
        self.node.process.kill()
        self.node.process.wait()
        assert "runtime error" not in self.node.log.read_text()

    def revive(self, **changes):
        self.config = merged(self.config, changes)
        self.launch()

    def crash(self, **changes):
        self.kill()
        self.revive(**changes)

    def reload(self, **changes):
        self.config = merged(self.config, changes)
        self.node.config.write_text(json.dumps(self.config, indent=1))
        return self.node.ctl("reload")

    def refusal(self, *arguments):
        """What ctl says as it fails."""
        with pytest.raises(subprocess.CalledProcessError) as failure:
            self.node.ctl(*arguments)
        return failure.value.stderr

    def why(self, user, cause):
        """Waits for an incident with this cause."""
        return eventually(lambda: next((one for one in self.node.report("why", user)["incidents"]
                                        if one["cause"] == cause), None),
                          lambda: self.node.ctl("why", user))

    def trace(self, user, *options):
        """Returns the process, once the workers are tracing."""
        process = self.edge.start([IMSEDGE, "ctl", "--config", self.node.config, "trace", user,
                                   *options], subprocess.PIPE, subprocess.PIPE)
        assert process.stderr.readline().startswith("Tracing")
        self.node.ctl("calls")
        return process

    def keep(self, agent):
        self.agents.append(agent)
        if isinstance(agent, Element):
            agent.attend(self.scripted)
        return agent

    def host(self, side, family, number=None):
        added = address(side, family, number or next(self.hosts))
        self.outside.ip(f"address add {with_length(added)} dev {self.links[side]}"
                        + (" nodad" if family == 6 else ""))
        return added

    def phone(self, **options):
        family = self.access_family
        return self.keep(Phone(self.outside, self.host("access", family),
                               address("access", family, 1), self.core, **options))

    def plain_phone(self):
        return self.keep(PlainPhone(self.outside, self.host("access", 4), 5060,
                                    address("access", 4, 1), self.core))

    def fixed_phone(self, transport="UDP", at=None, **options):
        family = self.access_family
        return self.keep(FixedPhone(self.outside, at or self.host("access", family),
                                    address("access", family, 1), self.core, transport, **options))

    def firewall(self, rule, hook="input"):
        result = self.outside.run(["nft", f"table inet test {{ chain {hook} {{ type filter hook "
                                          f"{hook} priority 0; {rule}; }}; }}"])
        assert result.returncode == 0, result

    def peer(self, side, port=5060, kind=Peer, number=None):
        return self.keep(kind(self.outside, self.host(side, 4, number), port, address(side, 4, 1)))

    def hop(self, number, port=5060):
        """A further element of the core."""
        return self.peer("core", port, Core, number)

    def counted(self, cause, times=1):
        eventually(lambda: self.node.causes().get(cause, 0) >= times, self.node.causes)
        assert self.node.causes()[cause] == times

    def logged(self, text):
        eventually(lambda: text in self.node.log.read_text())

    def counter(self, name):
        return self.node.ask("counters")["counters"][name]

    def reaches(self, **wanted):
        """Waits for these fields of the status."""
        eventually(lambda: wanted.items() <= self.node.ask("status").items(),
                   lambda: self.node.ask("status"))

    def registrations(self):
        return self.node.report("registrations")["registrations"]

    def sets(self):
        (registration,) = self.registrations()
        return {one["state"]: one for one in registration["sa_sets"]}

    def check_exit(self):
        status, log = self.node.stop(), self.node.log.read_text()
        assert status == 0, log
        assert "runtime error" not in log
        assert not any(key.hex() in log.lower() for key in (self.core.keys if self.core else []))

    def close(self):
        try:
            if self.node:
                self.check_exit()
        finally:
            for closable in *self.agents, *{self.edge, self.outside}:
                closable.close()
