"""Each row of the table in docs/trust.md, at both edges (TS 24.229 4.4)."""

import re

import pytest

from agents import DOMAIN, transact
from border import Border, Crossing
from harness.node import ROOT

ROWS = {name.strip("`"): (enters.split(), leaves.split(), withheld.split())
        for names, enters, leaves, withheld in re.findall(
            r"^\| ([^|]+) \|([PSTU ]*)\|([PSTU ]*)\|([a-z ]*)\|$",
            (ROOT / "docs/trust.md").read_text(), re.M) for name in names.split(", ")}
MARK = "4711"
IN_FROM = "<sip:+1555;{}=%s@b.example;user=phone>;tag=1" % MARK
SAMPLES = {"P-Charging-Vector": ("P-Charging-Vector", f"icid-value=a{MARK}a"),
           "psap-callback": ("Priority", f"psap-callback;x={MARK}"),
           "+sip.instance": ("Contact", f'<sip:a@b.example>;audio;+sip.instance="<urn:x:{MARK}>"'),
           **{name: ("From", IN_FROM.format(name)) for name in ("cpc", "oli", "verstat", "iotl")}}
ANONYMOUS = "<sip:anonymous@anonymous.invalid>;tag=1"


def sample(name):
    header, value = SAMPLES.get(name, (name, f"<sip:{MARK}@b.example>"))
    return {header: value}


def arrives(message):
    """Not in what is random, or has a port."""
    return any(re.search(rf"[:=]a?{MARK}(?![0-9a-f]{{2}})", value) for name,
               value in message.headers
               if name not in ("Via", "Record-Route"))


class Edge:
    """A neighbour of one kind, and a way to send it a request or to have one from it."""

    def __init__(self, rig, kind, **keys):
        if kind in "PS":
            user = f"sip:user@{DOMAIN}"
            rig.start(pcscf={"users": {user: {"privileged_sender": "always"}}} if kind == "S"
                      else {})
            phone = rig.phone().register(headers={"P-Associated-URI": f"<{user}>"})
            self.enter = lambda headers: phone.exchange(phone.request("MESSAGE", headers))[0]
            self.leave = lambda headers: phone.is_reached(
                rig.core.request(phone, "MESSAGE", headers))[0]
        else:
            core, peer = Border(rig).start(trusted=kind == "T", **keys)
            self.enter = lambda headers: transact(
                peer, core, peer.request(f"sip:b@{DOMAIN}", "MESSAGE", headers))[0]
            self.leave = lambda headers: transact(
                core, peer, core.request(f"sip:b@{peer.domain}", "MESSAGE", headers))[0]


def test_the_manual_has_every_row_of_the_table():
    table = (ROOT / "dataplane/trust/table.h").read_text()
    in_prose = ["Resource-Priority", "P-Early-Media", "P-Private-Network-Indication", "Reason",
                "Path", "Service-Route"]
    symbols = {re.sub(r"^\+sip\.", "", name).upper().replace("-", "_")
               for name in [*ROWS, *in_prose]}
    assert symbols == set(re.findall(r"^ +X\((?:PARAMETER_)?(\w+),", table, re.M))


@pytest.mark.parametrize("kind", "PSTU")
def test_each_row_enters_and_leaves_as_the_manual_says(rig, kind):
    edge = Edge(rig, kind)
    assert ({name for name in ROWS if arrives(edge.enter(sample(name)))}
            == {name for name, (enters, _, _) in ROWS.items() if kind in enters})
    assert ({name for name in ROWS if arrives(edge.leave(sample(name)))}
            == {name for name, (_, leaves, _) in ROWS.items() if kind in leaves})


@pytest.mark.parametrize("kind, keys", [("P", {}), ("U", {}), ("T", {"keeps_privacy": False})])
def test_each_privacy_value_withholds_its_rows(rig, kind, keys):
    edge = Edge(rig, kind, **keys)
    leaving = {name: withheld for name, (_, leaves, withheld) in ROWS.items()
               if kind in leaves and sample(name).keys() != {"From"}}
    for value in "id", "header", "user", "history", "session", "none":
        asked = {"Privacy": value, "From": ANONYMOUS}
        assert ({name for name in leaving if not arrives(edge.leave(asked | sample(name)))}
                == {name for name, withheld in leaving.items() if value in withheld}), value


def test_an_untrusted_peer_is_trusted_for_the_rows_that_are_named(rig):
    named = ["Remote-Party-ID", "P-Charge-Info", "cpc", "verstat", "psap-callback"]
    edge = Edge(rig, "U", trusted_headers=named, screening={"profile": "untrusted"})
    others = ["P-Asserted-Identity", "Relayed-Charge", "oli"]
    assert [name for name in named + others if arrives(edge.enter(sample(name)))] == named
    assert arrives(edge.leave(sample("P-Charge-Info")))


@pytest.mark.parametrize("kind", "PU")
def test_no_spelling_of_a_parameter_enters(rig, kind):
    edge = Edge(rig, kind)
    for written, left in [
            ("<tel:+1555;CPC=priority;ext=1>;tag=1", "<tel:+1555;ext=1>;tag=1"),
            ("<tel:+1555;%63p%43=priority>;tag=1", "<tel:+1555>;tag=1"),
            ("<tel:+1555;cpc=(9)>;tag=1", "<tel:+1555>;tag=1"),
            ("<tel:+1555;cpc;oli=1;isup-oli=2>;tag=1", "<tel:+1555>;tag=1"),
            ("<sip:a@b.example;verstat=x>;tag=1", "<sip:a@b.example>;tag=1"),
            ('<sip:a@b.example> ; verstat = "x";tag=1', "<sip:a@b.example> ;tag=1"),
            ("sip:a@b.example;oli=0;tag=1", "sip:a@b.example;tag=1"),
            ('"a;cpc=" <tel:+1;cpcx=1>;x="y;oli=";tag=1;z="z"',) * 2]:
        assert edge.enter({"From": written})["From"] == left


def test_a_parameter_of_the_network_does_not_enter_in_the_request_uri(phone):
    sent = phone.calling("tel:+1555;cpc=operator;iotl=homea-homeb;ext=2", method="MESSAGE")
    assert phone.exchange(sent)[0].uri == "tel:+1555;ext=2"


def test_iotl_leaves_an_untrusted_peers_route_and_request_uri(border):
    core, peer = border.start()
    sent = core.request(f"sip:b@{peer.domain};iotl=homea-homeb", "MESSAGE",
                        {"Route": "<sip:198.18.3.2;iotl=homea-homeb;lr>"})
    left, _ = transact(core, peer, sent)
    assert (left.uri, left["Route"]) == (f"sip:b@{peer.domain}", "<sip:198.18.3.2;lr>")


def test_the_sip_form_of_a_registered_number_chooses_it(phone):
    preferred = {"P-Preferred-Identity": f"<sip:{phone.number}@other.example;user=phone>"}
    assert phone.asserted(preferred)["P-Asserted-Identity"] == f"<tel:{phone.number}>"
    foreign = {"P-Preferred-Identity": f"<sip:+4930555777@{DOMAIN};user=phone>"}
    assert phone.identity in phone.asserted(foreign)["P-Asserted-Identity"]


@pytest.mark.parametrize("keys, asserted", [({}, False), ({"trusted": True}, True),
                                            ({"trusted_headers": "P-Asserted-Identity"}, True)])
def test_a_record_says_whether_its_caller_was_asserted(border, keys, asserted):
    core, peer = border.start(**keys)
    claims = {"From": "<tel:+15550001>;tag=1", "P-Asserted-Identity": "<tel:+15550002>"}
    for headers in claims, claims | {"P-Asserted-Identity": None}:
        Crossing(peer, core, headers).respond(486)
    assert sorted((one["calling"], one["calling_asserted"]) for one in border.records(2)) == [
        ("+15550001", False), ("+15550002", True) if asserted else ("+15550001", False)]
