"""The rig with policy servers in the node's own namespace."""

import itertools

from pcf import PORT, Pcf
from pcrf import Pcrf
from rig import eventually, merged
from sessions import FAR

RX = {"origin_host": "pcscf.ims.example.org"}
N5 = {"listen": "127.0.0.1:7700"}


def filters(phone, phone_port, far_port, far=FAR, protocol=17):
    near, other = (f"{address} {port}" if port else address
                   for address, port in ((phone, phone_port), (far, far_port)))
    return [f"permit out {protocol} from {other} to {near}",
            f"permit in {protocol} from {near} to {other}"]


class PolicyRig:
    def __init__(self, rig):
        self.rig, self.servers, self.numbers = rig, [], itertools.count(2)

    def address(self):
        """freeDiameter has no use for a loopback address."""
        address = f"198.18.3.{next(self.numbers)}"
        self.rig.edge.ip(f"address add {address}/32 dev lo")
        return address

    def server(self, protocol, **options):
        made = {"rx": Pcrf, "n5": Pcf}[protocol](self.rig.edge, self.address(), self.rig.directory,
                                                 **options)
        self.servers.append(self.rig.keep(made))
        return made

    def settings(self, **changes):
        """Nothing times out, however slow the machine is."""
        settings = {"signalling": "off", "timeout": "20s", "reconnect": "100ms"}
        for server in self.servers:
            if server.protocol == "rx":
                settings.setdefault("rx", RX | {"peers": []})["peers"].append(server.address)
            else:
                settings.setdefault("n5", N5 | {"servers": []})["servers"].append(
                    f"{server.scheme}://{server.address}:{PORT}")
        return merged(settings, changes)

    def start(self, protocol=None, top=None, pcscf=None, **changes):
        """Returns the first server, and a registered phone."""
        if protocol:
            self.server(protocol)
        self.rig.start(pcscf={"qos": self.settings(**changes)} | (pcscf or {}),
                       **{"store": {"backend": "none"}} | (top or {}))
        self.await_states(*["up"] * len(self.states()))
        return self.servers[0], self.rig.phone().register()

    def report(self):
        return self.rig.node.ask("qos")["servers"]

    def states(self):
        return [one["state"] for one in self.report()]

    def await_states(self, *states):
        eventually(lambda: self.states() == list(states), self.report)

    def is_clean(self):
        self.rig.reaches(media_calls=0, qos_sessions=0, qos_orphans=0)
        assert not any(server.sessions for server in self.servers)

    def is_stored(self):
        return getattr(self.rig, "config", {}).get("store", {}).get("backend") == "lmdb"

    def check_end(self):
        assert not any(server.faults for server in self.servers)
        if self.rig.node:
            self.rig.check_exit()
        assert self.is_stored() or not any(server.sessions for server in self.servers)
