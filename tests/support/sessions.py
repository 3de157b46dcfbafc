"""Calls with real SDP, through a P-CSCF."""

import itertools

from agents import DOMAIN
from sip import Dialog

FAR = "192.0.2.50"
SDP_TYPE, RELIABLE = {"Content-Type": "application/sdp"}, {"Require": "100rel", "RSeq": "1"}


def audio(port, *lines, bandwidth=41):
    return [f"m=audio {port} RTP/AVP 104", f"b=AS:{bandwidth}", "a=rtpmap:104 AMR-WB/16000", *lines]


def video(port, *lines, bandwidth=600):
    return [f"m=video {port} RTP/AVP 99", f"b=AS:{bandwidth}", "a=rtpmap:99 H264/90000", *lines]


def sdp(address, *media):
    origin = f"IN IP{6 if ':' in address else 4} {address}"
    return "\r\n".join(["v=0", f"o=- 1 1 {origin}", "s=-", f"c={origin}", "t=0 0",
                        *itertools.chain(*media), ""]).encode()


def typed(body, headers=None):
    return (SDP_TYPE if body else {}) | (headers or {})


class Call:
    """An INVITE that has reached the callee. `near` and `far` are SDP of one audio stream."""

    def __init__(self, phone, is_caller=True, offer=None, headers=None, uri=None):
        self.phone, self.core, self.is_caller = phone, phone.core, is_caller
        self.caller, self.callee = (phone, self.core) if is_caller else (self.core, phone)
        self.near, self.far = sdp(phone.address, audio(4000)), sdp(FAR, audio(6000))
        self.offer, self.answer = (self.near, self.far) if is_caller else (self.far, self.near)
        offer = self.offer if offer is None else offer
        if is_caller:
            self.sent = phone.calling(uri or f"sip:far@{DOMAIN}", typed(offer, headers), offer)
            self.invite = phone.place(self.sent)
        else:
            self.sent, self.invite = phone.is_invited(typed(offer, headers), offer)

    def send(self, status, body=b"", headers=None, tag="callee"):
        self.response = self.callee.answer(self.invite, status, typed(body, headers), tag, body)

    def take(self, status):
        received = self.caller.expect(status)
        self.dialogs = {self.caller: Dialog(self.caller.name, self.sent, received, True),
                        self.callee: Dialog(self.callee.name, self.invite, self.response, False)}
        if not self.is_caller:
            self.dialogs[self.core].route.remove(self.core.record_route)
        return received

    def respond(self, status, *arguments, **options):
        self.send(status, *arguments, **options)
        return self.take(status)

    def other(self, party):
        return self.core if party is self.phone else self.phone

    def request(self, party, method, body=b"", headers=None):
        """Returns it as it was sent, and as the other party got it."""
        sent = self.dialogs[party].request(method, typed(body, headers), body)
        party.send(sent)
        if method == "INVITE":
            party.expect(100)
        return sent, self.other(party).expect(method)

    def exchange(self, party, method, offer=b"", answer=b"", status=200):
        sent, received = self.request(party, method, offer)
        self.other(party).send(received.response(status, typed(answer), body=answer))
        response = party.expect(status)
        if method == "INVITE" and status >= 300:
            self.other(party).expect("ACK")
            party.send(sent.hop_request("ACK"))
        return received, response

    def connect(self, answer=None):
        self.respond(200, self.answer if answer is None else answer)
        self.request(self.caller, "ACK")
        return self

    def hang_up(self):
        self.exchange(self.phone, "BYE")

    def is_refused(self, status, cause, cancels=True):
        """By the node, towards both parties."""
        refusal = self.caller.expect(status)
        assert refusal.cause == cause
        self.caller.send(self.sent.hop_request("ACK", refusal["To"]))
        if cancels:
            cancel = self.callee.expect("CANCEL")
            assert cancel["Reason"].startswith("SIP;cause=503")
            self.callee.send(cancel.response(200))
            self.callee.send(self.invite.response(487))
            self.callee.expect("ACK")
        return refusal

    def is_released(self, status=503):
        for party in self.phone, self.core:
            bye = party.expect("BYE")
            assert bye["Reason"].startswith(f"SIP;cause={status}")
            party.send(bye.response(200))
