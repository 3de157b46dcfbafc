"""What the tests' PCRF and PCF share: the rules that Open5GS has, and a script of answers."""

import collections
import ipaddress
import queue
import re
import threading
from dataclasses import dataclass, field

from agents import PATIENCE

FILTER = re.compile(r"permit (in|out) (ip|6|17) from (\S+)(?: ([1-9]\d*))? "
                    r"to (\S+)(?: ([1-9]\d*))?")
HOLD = {"hold": True}
REFUSE, PHONE_UNKNOWN, BUSY = ({"result": name} for name in ("refused", "phone unknown", "busy"))


@dataclass
class Component:
    kind: str
    status: str
    uplink: int = None
    downlink: int = None
    rs: int = None
    rr: int = None
    flows: dict = field(default_factory=dict)  # a number has its filters, or None once removed
    usages: dict = field(default_factory=dict)
    codecs: list = field(default_factory=list)


@dataclass
class Request:
    server: "PolicyServer"
    kind: str  # create, update or end
    session: str
    raw: object
    components: dict = field(default_factory=dict)
    phone: str = None
    icid: str = None
    service: str = None
    priority: tuple = None
    is_forked: bool = False
    is_preliminary: bool = False

    @property
    def statuses(self):
        return {number: one.status for number, one in self.components.items()}

    def answer(self, **outcome):
        self.server.conclude(self, outcome)


def check_filter(text, phone):
    direction, _, source, _, destination, _ = FILTER.fullmatch(text).groups()
    near = source if direction == "in" else destination
    assert near in (phone, "any"), text
    ends = [ipaddress.ip_address(end) for end in (source, destination) if end != "any"]
    assert len({end.version for end in ends}) <= 1, text


class PolicyServer:
    """It grants what is in order, unless `script` has another outcome. An outcome is a dictionary
    of `result`, `bandwidth`, `retry`, `access` and `charging`."""

    def __init__(self, namespace, address):
        self.namespace, self.address = namespace, address
        self.script, self.requests = collections.deque(), queue.Queue()
        self.sessions, self.phones, self.faults = {}, {}, []
        self.created, self.lock = 0, threading.RLock()

    def will(self, *outcomes):
        self.script.extend(outcomes)

    def expect(self, kind):
        request = self.requests.get(timeout=PATIENCE)
        assert not self.faults
        assert request.kind == kind, request
        return request

    def is_idle(self):
        return self.requests.empty()

    def check(self, request):
        assert request.kind == "end" or request.components
        for component in request.components.values():
            assert component.kind in ("AUDIO", "VIDEO", "CONTROL")
            for filters in filter(None, component.flows.values()):
                assert [text.split()[1] for text in filters] == ["out", "in"]
                for text in filters:
                    check_filter(text, request.phone or self.phones.get(request.session))

    def take(self, read):
        """`read` makes the request, and asserts what its protocol demands."""
        with self.lock:
            request = None
            try:
                self.check(request := read())
            except Exception as fault:
                self.faults.append((fault, request))
                self.requests.put(request)
                return
            outcome = self.script.popleft() if self.script else {}
            if not outcome.get("hold"):
                self.conclude(request, outcome)
            self.requests.put(request)

    def conclude(self, request, outcome):
        with self.lock:
            if request.kind != "create" and request.session not in self.sessions:
                outcome = {"result": "session unknown"}
            elif outcome.get("result") is None and request.kind == "end":
                del self.sessions[request.session]
            elif outcome.get("result") is None:
                self.grant(request)
            self.send_answer(request, outcome)

    def grant(self, request):
        self.created += request.session not in self.sessions
        self.phones.setdefault(request.session, request.phone)
        held = self.sessions.setdefault(request.session, {}) | request.components
        self.sessions[request.session] = {number: one for number, one in held.items()
                                          if one.status != "REMOVED"}
