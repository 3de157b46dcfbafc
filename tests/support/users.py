"""Users who call and register all at once, and the far side that serves them by itself."""

import select
import threading

from agents import DOMAIN, PATIENCE
from sessions import FAR, audio, sdp, typed

SOS = "urn:service:sos"


class Answerer(threading.Thread):
    """Has a hop accept every request, unless `way` is hung, slow or refusing."""

    def __init__(self, hop):
        super().__init__(daemon=True)
        self.hop, self.way, self.phones, self.is_closed = hop, None, {}, False
        self.delayed = []
        self.start()

    def run(self):
        while not self.is_closed:
            if not select.select([self.hop.socket], [], [], 0.05)[0]:
                continue
            request = self.hop.receive()
            if request.method in ("ACK", None) or self.way == "hung":
                continue
            if self.way == "slow":
                self.delayed.append(threading.Timer(0.3, self.answer, [request]))
                self.delayed[-1].start()
            else:
                self.answer(request)

    def answer(self, request):
        if self.way == "refusing":
            self.hop.send(request.response(503))
        elif request.method == "INVITE":
            answer = sdp(FAR, audio(6000))
            self.hop.answer(request, 200, typed(answer), body=answer)
        elif request["Call-ID"] in self.phones:
            self.hop.accept(request, self.phones[request["Call-ID"]])
        else:
            self.hop.send(request.response(200))

    def close(self):
        self.is_closed = True
        self.join()
        for timer in self.delayed:
            timer.join()


def final_responses(attempts):
    """Sends each (sender, request), and returns each one's status, with its cause if it is ours."""
    for sender, request in attempts:
        sender.send(request)
    senders, finals = {sender.socket: sender for sender, _ in attempts}, {}
    wanted = [(request["Call-ID"], request["CSeq"]) for _, request in attempts]
    while not set(wanted) <= set(finals):
        ready = select.select(list(senders), [], [], PATIENCE)[0]
        assert ready, f"of {wanted}, only these have ended: {finals}"
        message = senders[ready[0]].receive()
        if (message.status or 0) >= 200:
            finals.setdefault((message["Call-ID"], message["CSeq"]),
                              (message.status, message.cause if "Warning" in message else None))
    return [finals[one] for one in wanted]


class Phones:
    """A registered phone makes the calls. Each registration is a new phone's."""

    def __init__(self, rig, core):
        self.rig, self.answerer, self.spare = rig, Answerer(core), []
        self.caller, register = self.registration()
        assert final_responses([(self.caller, register)]) == [(200, None)]

    def new_phone(self):
        phone = self.rig.plain_phone()
        phone.core = self.answerer.hop
        self.answerer.phones[phone.call_id] = phone
        return phone

    def registration(self):
        phone = self.spare.pop() if self.spare else self.new_phone()
        return phone, phone.bare_register()

    def call(self, uri=f"sip:far@{DOMAIN}"):
        offer = sdp(self.caller.address, audio(4000))
        return self.caller, self.caller.calling(uri, typed(offer), offer)


class Crossers:
    """Our core's users, who reach a peer."""

    def __init__(self, core, peer):
        self.core, self.peer, self.answerer = core, peer, Answerer(peer)

    def registration(self):
        return self.core, self.core.request(f"sip:{self.peer.domain}", "REGISTER")

    def call(self, uri=None):
        return self.core, self.core.request(uri or f"sip:callee@{self.peer.domain}")


def outcomes(users):
    """Of a call, a registration and an emergency call."""
    return final_responses([users.call(), users.registration(), users.call(SOS)])
