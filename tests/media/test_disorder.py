"""Parties and a gateway that do things at random. However that goes, every port is freed."""

import random
import select

import pytest

from border import SECRETS
from gateways import GoBetween
from sessions import RELIABLE, audio, sdp, typed, video
from sip import Dialog, Message

FAST = {"t1": "20ms", "t2": "80ms", "t4": "100ms"}
TIMERS = {"sip": {"timers": FAST, "radio_timers": FAST, "ringing_timeout": "1s",
                  "dialog_timeout": "1s"}, "dataplane": {"workers": 2}}
TWISTS = [None, b"{}", b'{"result":"error","error-reason":"Unknown call-id"}']


class Player:
    def __init__(self, draw, agent, invite):
        self.draw, self.agent, self.invite = draw, agent, invite
        self.sent, self.dialogs, self.heard = {}, [], []

    def body(self):
        port = self.draw.choice([4000, 4002, 0])
        streams = [audio(port, self.draw.choice(["a=sendrecv", "a=inactive"])), video(port + 10)]
        return self.draw.choices([sdp(self.agent.address, *streams), b"", b"v=0\r\nm=\r\n",
                                  sdp(self.agent.address, streams[0])], [20, 6, 1, 1])[0]

    def act(self):
        body = self.body()
        if self.dialogs and self.draw.random() < 0.75:
            method = self.draw.choice(["INVITE", "UPDATE", "UPDATE", "PRACK", "ACK", "BYE"])
            self.agent.send(self.draw.choice(self.dialogs[-4:]).request(method, typed(body), body))
            return
        invite = self.invite(typed(body), body)
        self.sent[invite["Call-ID"]] = invite
        self.agent.send(invite)
        if self.draw.random() < 0.1:
            self.agent.send(invite.hop_request("CANCEL"))

    def answer(self, request):
        statuses = [183, 183, 200, 200, 200, 488] if request.method == "INVITE" else [200, 200, 488]
        for status in self.draw.choices(statuses, k=self.draw.randint(0, 3)):
            body, tag = self.body(), self.draw.choice("ab")
            headers = typed(body, RELIABLE if self.draw.random() < 0.5 else {})
            if request.method == "INVITE" and "tag=" not in request["To"]:
                response = self.agent.answer(request, status, headers, tag, body)
                self.enter(Dialog(self.agent.name, request, response, False))
            else:
                self.agent.send(request.response(status, headers, body=body))

    def enter(self, dialog):
        own = getattr(self.agent, "recorded", [getattr(self.agent, "record_route", None)])
        dialog.route = [one for one in dialog.route if one not in own]
        self.dialogs.append(dialog)

    def hear(self):
        self.heard.append(message := Message.parse(self.agent.socket.recv(70000)))
        if message.method not in (None, "ACK"):
            self.answer(message)
        elif message.status in (183, 200) and "Contact" in message and (
                invite := self.sent.get(message["Call-ID"])) and message["CSeq"] == invite["CSeq"]:
            self.enter(Dialog(self.agent.name, invite, message, True))


def play(draw, players):
    for _ in range(400):
        draw.choice(players).act()
        ready = select.select([player.agent.socket for player in players], [], [], 0.005)[0]
        for player in players:
            while player.agent.socket in ready and player.agent.has_mail():
                player.hear()


def unreliable(rig, gateways, seed):
    draw = random.Random(seed)
    between = GoBetween(rig, gateways.add(), lambda command, reply: (
        draw.choice(TWISTS) if command["command"] in ("offer", "answer", "query")
        and draw.random() < 0.05 else reply))
    return {"gateways": [between.name, gateways.add().name], "timeout": "2s",
            "silence_timeout": "1s"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.matrix
def test_access_side(rig, gateways, seed):
    gateways.start_pcscf(unreliable(rig, gateways, seed), top=TIMERS | {
        "interfaces": {"access": {"authentication": ["giba"]}}})
    draw, phone = random.Random(seed), rig.plain_phone().register()
    play(draw, [Player(draw, phone, lambda *more: phone.request("INVITE", *more)),
                Player(draw, rig.core, lambda *more: rig.core.request(phone, "INVITE", *more))])
    assert rig.counter("calls_answered")
    gateways.are_clean()
    rig.reaches(dialogs=0, transactions=0, message_bytes=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.matrix
def test_border_never_shows_an_inside_address(rig, border, gateways, seed):
    _, ours, theirs = gateways.start_border(
        border, unreliable(rig, gateways, seed), top=TIMERS, transcode=["PCMA"],
        peer={"hide_topology": True, "hide_also": "all"})
    draw = random.Random(seed)
    players = [Player(draw, one, lambda *more, one=one, other=other: one.request(
        f"sip:callee@{other.domain}", "INVITE", *more))
        for one, other in ((ours, theirs), (theirs, ours))]
    play(draw, players)
    assert any(b"198.18.3.20" in message.body for message in players[1].heard)
    assert not [message for message in players[1].heard if SECRETS.search(message.body.decode())]
    gateways.are_clean()
    rig.reaches(border_calls=0, transactions=0, message_bytes=0)
