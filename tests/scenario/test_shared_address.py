"""A phone with its NAT's public address in its Via, and a neighbour there (TS 33.203 N.2.1.1)."""

import re
import select

import pytest

from agents import SDP, transact
from streams import protection_of

MECHANISMS = ["digest", "giba", "nass"]


def start(rig, mechanism="digest", **changes):
    lines = {"198.18.1.0/24": "line"} if mechanism == "nass" else None
    return rig.start_fixed({"authentication": [mechanism]}, pcscf={"lines": lines}, **changes)


def register(phone, mechanism="digest", headers=None):
    """Returns the Route that the phone is to send from now on."""
    sent = phone.digest_register("01") if mechanism == "digest" else phone.bare_register()
    phone.core.accept(phone.forwarded(sent), phone, headers=headers)
    return {"Route": [f"<sip:{phone.pcscf_name()};lr>", *phone.expect(200).values("Service-Route")]}


def secret_in(route):
    return re.search(r";fs=([0-9a-f]{32})", route["Route"][1])[1]


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("transport, source_port", [("UDP", 5060), ("UDP", 30000), ("TCP", 5060)])
def test_neighbour_is_not_the_phone_by_any_transport_or_port(rig, mechanism, transport,
                                                             source_port):
    phone = start(rig, mechanism).fixed_phone(transport, port=source_port)
    phone.name = f"{phone.address}:5060"
    secret = secret_in(register(phone, mechanism))
    neighbour = rig.fixed_phone("TCP", phone.address)
    ways = [neighbour.way, neighbour.dial(local_port=5060),
            neighbour.connect("UDP", 5070 if (transport, source_port) == ("UDP", 5060) else 5060)]
    guess = secret[:-1] + ("0" if secret[-1] != "0" else "1")
    routes = [{}, {"Route": [phone.path.replace("198.18.2.1", "198.18.1.1")]},
              {"Route": [phone.core.service_route.replace(">", f";fs={guess}>")]}]
    for way in ways:
        for route in routes:
            neighbour.send(phone.request("MESSAGE", route), way)
    rig.counted("unprotected", len(ways) * len(routes))
    assert phone.identity in phone.exchange()[0]["P-Asserted-Identity"]


def test_neighbour_cannot_register_as_the_phone_or_push_it_out(rig):
    phone = start(rig).fixed_phone()
    register(phone)
    neighbour = rig.fixed_phone("TCP", phone.address)
    claim = neighbour.forwarded(phone.digest_register("01"))
    assert protection_of(claim) == "ip-assoc-pending"
    rig.core.send(claim.response(500))
    neighbour.expect(500)
    fetch = neighbour.forwarded(phone.digest_register("01", {"Contact": None}))
    rig.core.send(fetch.response(200, {"Service-Route": rig.core.service_route}))
    assert "fs=" not in repr(neighbour.expect(200))
    register(neighbour)
    for party in phone, neighbour:
        assert party.identity in party.exchange()[0]["P-Asserted-Identity"]
        party.is_reached()


def test_neighbour_on_the_vias_port_gets_nothing_of_the_phones(rig):
    phone = start(rig).fixed_phone(port=30000)
    phone.name = f"{phone.address}:5060"
    route = register(phone)
    neighbour = rig.fixed_phone(at=phone.address)
    listener = neighbour.listen()
    phone.exchange()
    assert phone.is_invited(body=SDP)[1].way.transport == "UDP"

    phone.send(phone.request("MESSAGE", route), phone.dial())
    message = rig.core.expect("MESSAGE")
    phone.ways[-1].reset()
    rig.reaches(connections=0)
    rig.core.send(message.response(200))
    rig.counted("connection_gone")
    assert not select.select([listener, neighbour.way.socket], [], [], 0)[0]


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("service_route", ["<{}>", "{}", None])
def test_udp_phone_makes_a_large_call_over_tcp(rig, mechanism, service_route):
    phone = start(rig, mechanism, dataplane={"workers": 2}).fixed_phone()
    stated = service_route and service_route.format(rig.core.service_route[1:-1])
    route = register(phone, mechanism, {"Service-Route": stated})
    phone.connect("TCP")
    invite = phone.invite(route, SDP)[1]
    assert phone.identity in invite["P-Asserted-Identity"]
    assert secret_in(route) not in repr(invite)
    rig.core.answer(invite, 200)
    ok = phone.expect(200)
    assert ok.way is phone.way
    bye = phone.exchange(phone.request("BYE", {
        "Route": ok.values("Record-Route")[::-1], "From": ok["From"], "To": ok["To"],
        "Call-ID": ok["Call-ID"]}))[0]
    assert secret_in(route) not in repr(bye)


def test_secret_holds_for_one_address_and_outlasts_a_restart(rig):
    phone = start(rig).fixed_phone(private="192.168.1.2")
    route = register(phone)
    rig.fixed_phone("TCP").send(phone.request("MESSAGE", route))
    rig.counted("unprotected")
    rig.restart()
    for transport in "TCP", "UDP":
        phone.connect(transport)
        assert phone.identity in phone.asserted(route)["P-Asserted-Identity"]


@pytest.mark.parametrize("closes", [True, False])
def test_tcp_phone_that_reconnects_is_reached_from_its_first_request_on(rig, closes):
    phone = start(rig).fixed_phone("TCP")
    route = register(phone)
    if closes:
        phone.listen()
        phone.way.close()
        rig.reaches(connections=0)
        rig.core.refused(rig.core.request(phone, "MESSAGE"), 430, "flow_gone")
    phone.connect("TCP")
    phone.asserted(route)
    assert transact(rig.core, phone, rig.core.request(phone, "MESSAGE"))[0].way is phone.way
    assert protection_of(phone.complete()[0]) == "ip-assoc-yes"
    assert phone.is_reached()[0].way is phone.way


def test_assumed_nat_gives_no_secret(rig):
    phone = rig.start_fixed({"nat": "assume"}).fixed_phone()
    assert register(phone)["Route"][1:] == [rig.core.service_route]
