"""All that a node depends on, and how to make each fail and recover."""

import contextlib
import errno
import fcntl
import os
import signal
import threading
import time
from pathlib import Path

import dnsmasq
import pcf
from agents import Core
from border import Border
from faults import Faults
from gateways import Gateways, GoBetween
from harness.namespace import stop
from harness.node import Node
from policy_rig import PolicyRig
from policy_server import REFUSE
from redis_servers import PASSWORD, Redis, secret
from rig import STILL, UNPROBED, eventually, fill, merged
from streams import Authority
from users import Crossers, Phones, final_responses, outcomes

WAYS = "gone", "hung", "slow", "refusing"
NO_MORE_PATIENCE = {"t1": "30ms", "t2": "240ms", "t4": "300ms"}


def pcscf(hop="sip:198.18.2.2", **changes):
    """The settings of one whose I-CSCF and E-CSCF are that hop."""
    return merged({"sip": UNPROBED, "interfaces": {"access": {"authentication": ["giba"]}},
                   "pcscf": {"reg_event": False, "next_hops": [hop],
                             "emergency": {"next_hops": [hop]}}}, changes)


class Dependency:
    """`start` makes it, a node and `users`. Then `fail` makes it fail in `way`, until `mend`."""

    found_by_use = cleared_by_use = ()  # the ways that the node learns of only from its users' work
    silences_core = ()

    def __init__(self, rig, way, disk):
        self.rig, self.way, self.disk = rig, way, disk
        self.undo, self.users = contextlib.ExitStack(), None

    def close(self):
        self.undo.close()
        if self.users:
            self.users.answerer.close()

    def start_pcscf(self, *hop, **changes):
        self.rig.start(**pcscf(*hop, **changes))
        self.users = Phones(self.rig, self.rig.core)

    def make_faults(self):
        self.faults = Faults(self.rig.directory)
        return self.faults.preloaded()

    def set_fault(self, **fault):
        self.faults.set(**fault)
        self.undo.callback(self.faults.set, **dict.fromkeys(fault, 0))

    def fill_disk(self):
        fill(self.disk)
        self.undo.callback(os.unlink, f"{self.disk}/filler")

    def freeze(self, process):
        process.send_signal(signal.SIGSTOP)
        self.undo.callback(process.send_signal, signal.SIGCONT)

    def hold_back(self, process):
        """It runs for a tenth of the time."""
        def alternate():
            while not ended.wait(0.03):
                process.send_signal(signal.SIGSTOP)
                ended.wait(0.27)
                process.send_signal(signal.SIGCONT)

        ended, thread = threading.Event(), threading.Thread(target=alternate)
        thread.start()
        self.undo.callback(thread.join)
        self.undo.callback(ended.set)

    def fail(self):
        getattr(self, self.way)()

    def mend(self):
        self.undo.close()


class Program(Dependency):
    """`server` has a `process`, and can `kill` and `start` it."""

    def gone(self):
        self.server.kill()
        self.undo.callback(self.server.start)

    def hung(self):
        self.freeze(self.server.process)

    def slow(self):
        self.hold_back(self.server.process)


class StateDisk(Dependency):
    found_by_use = ("slow",)
    cleared_by_use = ("slow",)

    def start(self):
        with self.make_faults():
            self.start_pcscf(node={"state_dir": f"{self.disk}/state"}, store={"timeout": "2s"})

    def use_until_it_fails(self):
        """LMDB may have spare pages."""
        while "store_problem" not in self.rig.node.ask("status"):
            final_responses([self.users.registration()])

    def gone(self):
        self.set_fault(sync_error=errno.EIO)
        self.use_until_it_fails()

    def hung(self):
        self.set_fault(sync_delay=-1)
        self.use_until_it_fails()

    def slow(self):
        """Each commit is in time, but a phone that has to wait for two is not."""
        self.users.spare.append(self.users.new_phone())
        phone = self.users.new_phone()
        self.rig.reaches(store_unsaved=0)
        self.set_fault(sync_delay=1500)
        phone.send(phone.bare_register())
        self.rig.reaches(registrations=2)

    def refusing(self):
        self.fill_disk()
        self.use_until_it_fails()


class RecordsDisk(Dependency):
    found_by_use = WAYS

    def start(self):
        (folder := Path(self.disk, "records")).mkdir()
        with self.make_faults():
            parties = Border(self.rig).start(top={"sip": UNPROBED}, trusted=True, ibcf={
                "call_records": {"file": f"{folder}/calls.jsonl"},
                "emergency": {"peers": ["peer2"]}})
        self.users = Crossers(*parties)

    def fail(self):
        """A call that fails has its record at once."""
        super().fail()
        self.users.answerer.way = "refusing"
        final_responses([self.users.call()])
        self.users.answerer.way = None

    def gone(self):
        os.rename(f"{self.disk}/records", f"{self.disk}/elsewhere")
        self.undo.callback(os.mkdir, f"{self.disk}/records")

    def hung(self):
        self.set_fault(sync_delay=-1)

    def slow(self):
        self.set_fault(sync_delay=300)

    def refusing(self):
        self.fill_disk()


class RedisStore(Program):
    def start(self):
        self.server, directory = Redis(self.rig), self.rig.directory
        self.start_pcscf(store={"backend": "redis", "redis": {
            "server": "127.0.0.1", "node": "edge-1", "lease": "3s",
            "key_file": secret(directory / "key", "5a" * 32),
            "password_file": secret(directory / "password", PASSWORD)}})

    def refusing(self):
        self.server.ask("CONFIG", "SET", "min-replicas-to-write", "1")
        self.undo.callback(self.server.ask, "CONFIG", "SET", "min-replicas-to-write", "0")


class LogReader(Dependency):
    """`cat` on a short pipe; or, to refuse, a file on a small disk."""

    def start(self):
        self.log = self.rig.directory / "imsedge.log"
        if self.way == "refusing":
            self.log.symlink_to(f"{self.disk}/log")
            self.start_pcscf()
            return
        self.rig.start(**pcscf()).check_exit()
        self.fifo = self.rig.directory / "pipe"
        os.mkfifo(self.fifo)
        self.start_reader()
        self.rig.node = Node(self.rig.edge, self.rig.directory, self.rig.config,
                             launcher=["sh", "-c", f'exec "$@" 2>{self.fifo}', "sh"])
        with open(self.fifo, "wb") as pipe:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
        self.users = Phones(self.rig, self.rig.core)

    def start_reader(self):
        with self.log.open("a") as log:
            self.reader = self.rig.edge.start(["cat", self.fifo], log)

    def write_lines(self, count):
        for verb in ["drain", "resume"] * count:
            self.rig.node.ask(verb)

    def fail(self):
        super().fail()
        self.write_lines(100)

    def mend(self):
        """Only a write can show that they work again."""
        def is_written():
            self.write_lines(1)
            return "log_stalled" not in self.rig.node.ask("status").get("reasons", [])

        super().mend()
        eventually(is_written)

    def gone(self):
        stop(self.reader)
        self.undo.callback(self.start_reader)

    def hung(self):
        self.freeze(self.reader)

    def slow(self):
        self.hold_back(self.reader)

    def refusing(self):
        self.fill_disk()


class Dns(Dependency):
    def start(self):
        self.serve()
        self.start_pcscf("sip:core.example.org:5060",
                         dns={"timeout": "10s" if self.way == "slow" else "200ms"},
                         sip={"health_checks": {"enabled": True, "interval": "100ms"}})

    def serve(self):
        self.process = dnsmasq.serve(self.rig, "host-record=core.example.org,198.18.2.2", ttl=1)

    def gone(self):
        stop(self.process)
        self.undo.callback(self.serve)

    def hung(self):
        self.freeze(self.process)

    def slow(self):
        self.hold_back(self.process)
        looked_up = self.rig.counter("names_looked_up")
        eventually(lambda: self.rig.counter("names_looked_up") > looked_up)

    def refusing(self):
        """So it does for a domain that it has no server for."""
        self.gone()
        refuser = dnsmasq.serve(self.rig, "server=/core.example.org/#")
        self.undo.callback(stop, refuser)


class UdpHop(Dependency):
    """The only I-CSCF, S-CSCF and E-CSCF."""

    address, parameters, interface = "198.18.2.2", "", {}
    rejection = "udp dport 5060 reject"

    def make_hop(self):
        return self.rig.core

    def start(self):
        uri = f"sip:{self.address}{self.parameters}"
        self.rig.script("OPTIONS").start(**merged(pcscf(uri), {
            "interfaces": {"core": self.interface},
            "sip": {"failover_timeout": "10s" if self.way == "slow" else "600ms",
                    "health_checks": {"enabled": True, "interval": "100ms", "failures": 2}}}))
        hop = self.make_hop()
        hop.service_route = f"<{uri};lr>"
        self.users = Phones(self.rig, hop)
        eventually(lambda: {one["state"] for one in self.rig.node.ask("hops")["hops"]} == {"up"})

    def lose_patience(self):
        """Only meanwhile, so that nothing which is to work can time out."""
        self.rig.reload(sip={"timers": NO_MORE_PATIENCE})
        self.undo.callback(self.rig.reload, sip={"timers": STILL})

    def set_way(self):
        self.users.answerer.way = self.way
        self.undo.callback(setattr, self.users.answerer, "way", None)

    def filter(self, rule):
        self.lose_patience()
        self.rig.firewall(f"ip daddr {self.address} {rule}")
        self.undo.callback(self.rig.outside.run, ["nft", "delete table inet test"])

    def gone(self):
        self.filter(self.rejection)

    def hung(self):
        self.lose_patience()
        self.set_way()

    slow = refusing = set_way


class TcpHop(UdpHop):
    parameters = ";transport=tcp"
    rejection = "tcp dport 5060 reject with tcp reset"


class Router(UdpHop):
    address, interface = "198.18.4.2", {"gateways": ["198.18.2.254"]}

    def make_hop(self):
        self.rig.host("core", 4, 254)
        self.rig.outside.ip(f"address add {self.address}/32 dev lo")
        return self.rig.keep(Core(self.rig.outside, self.address, 5060, "198.18.2.1"))

    def gone(self):
        self.hung()
        self.rig.outside.ip("address del 198.18.2.254/24 dev core1")
        self.undo.callback(self.rig.host, "core", 4, 254)

    def hung(self):
        self.filter("drop")

    def refusing(self):
        self.filter("reject with icmp type admin-prohibited")


class Link(UdpHop):
    """It hangs, or is slow, where the node asks for its state."""

    silences_core = "gone", "refusing"

    def start(self):
        with self.make_faults():
            super().start()

    def gone(self):
        self.lose_patience()
        self.rig.outside.ip("link set core1 down")
        self.undo.callback(self.rig.outside.ip, "link set core1 up")

    def hung(self):
        self.set_fault(link_delay=-1)

    def slow(self):
        self.set_fault(link_delay=300)

    def refusing(self):
        """A veth takes no frame that is too large for its other end."""
        self.lose_patience()
        self.rig.outside.ip("link set core1 mtu 68")
        self.undo.callback(self.rig.outside.ip, "link set core1 mtu 1500")


class Pcrf(Program):
    protocol = "rx"
    found_by_use = "hung", "slow", "refusing"
    cleared_by_use = "slow", "refusing"

    def start(self):
        self.qos = PolicyRig(self.rig)
        self.server = self.qos.server(self.protocol)
        timeout = {"hung": "1s", "slow": "1s"}.get(self.way, "20s")
        self.start_pcscf(pcscf={"qos": self.qos.settings(signalling="optional", timeout=timeout)})
        eventually(lambda: self.server.sessions)

    def slow(self):
        """It answers a watchdog at once, and a request after most of the timeout."""
        def send_late(*arguments):
            timers.append(threading.Timer(0.7, send, arguments))
            timers[-1].start()

        time.sleep(0.3)  # so that the prompt answer is not judged with the late ones
        timers, send, self.server.send_answer = [], self.server.send_answer, send_late
        self.undo.callback(lambda: [timer.join() for timer in timers])
        self.undo.callback(delattr, self.server, "send_answer")

    def refusing(self):
        self.server.will(*[REFUSE] * 100)
        self.undo.callback(self.server.script.clear)


class Pcf(Pcrf):
    protocol = "n5"

    def hung(self):
        self.undo.enter_context(self.server.lock)


class Nrf(Program):
    """Its tokens last for two seconds."""

    def start(self):
        self.qos, authority = PolicyRig(self.rig), Authority(self.rig.directory)
        self.qos.server("n5", authority=authority)
        self.server = self.rig.keep(pcf.Nrf(self.rig.edge, self.qos.address(), None,
                                            authority=authority))
        self.server.answer = self.answer = 200, {"expires_in": 2}
        certificate, key = authority.issue("edge", "IP:127.0.0.1")
        self.start_pcscf(pcscf={"qos": self.qos.settings(timeout="500ms", n5={
            "tls": {"ca": authority.certificate, "certificate": certificate, "key": key},
            "oauth": {"nrf": f"https://{self.server.address}:{pcf.PORT}",
                      "instance_id": "4947a69a-f61b-4bc1-b9da-47c9c5d14b64"}})})
        self.qos.await_states("up")

    def fail(self):
        """Until the token that the node has is no more."""
        tokens = len(self.server.tokens)
        super().fail()
        if self.way == "slow":
            eventually(lambda: len(self.server.tokens) > tokens)
        else:
            self.qos.await_states("down")

    def hung(self):
        self.undo.enter_context(self.server.lock)

    def slow(self):
        self.server.delay = 0.3
        self.undo.callback(setattr, self.server, "delay", 0)

    def refusing(self):
        self.server.answer = 400, {"error": "invalid_client"}
        self.undo.callback(setattr, self.server, "answer", self.answer)


class Gateway(Program):
    """The next regular ping is an hour away, so it must be up as soon as it answers."""

    found_by_use = WAYS
    cleared_by_use = ("refusing",)

    def start(self):
        gateways, self.refuses = Gateways(self.rig), False
        media = {"timeout": "1s" if self.way == "hung" else "8s", "health_interval": "1h"}
        gateway = gateways.add()
        if self.way == "refusing":
            media["gateways"] = [GoBetween(self.rig, gateway, self.twist).name]
        settings = pcscf()
        self.server = gateways.start_pcscf(media, pcscf=settings.pop("pcscf"), top=settings)
        self.users = Phones(self.rig, self.rig.core)

    def twist(self, command, reply):
        refuses = self.refuses and command["command"] == "offer"
        return b'{"result":"error","error-reason":"Ran out of ports"}' if refuses else reply

    def refusing(self):
        self.refuses = True
        self.undo.callback(setattr, self, "refuses", False)
        outcomes(self.users)  # as the node makes nothing of a refusal or two


DEPENDENCIES = {
    "The state disk": StateDisk, "The call records' disk": RecordsDisk, "Redis": RedisStore,
    "The log's reader": LogReader, "DNS": Dns, "The next hop, over UDP": UdpHop,
    "The next hop, over TCP": TcpHop, "The router": Router, "The link to the core": Link,
    "The PCRF": Pcrf, "The PCF": Pcf, "The NRF": Nrf, "The media gateway": Gateway}
