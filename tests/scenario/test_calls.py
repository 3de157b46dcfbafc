"""Whole calls, for each algorithm pair, address family, number of workers and back end."""

import pytest

from esp import PAIRS
from sip import Dialog


def register_and_call_both_ways(phone):
    phone.register()
    near, _ = phone.call()
    phone.exchange(near.request("BYE"))
    _, far = phone.is_called()
    phone.is_reached(far.request("BYE"))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("pair", PAIRS, ids="/".join)
@pytest.mark.matrix
def test_phone_registers_calls_and_is_called(rig, pair, family, workers):
    rig.start(access=family, core_family=family, dataplane={"workers": workers})
    # These addresses fall to all three workers, in either family.
    phones = 1 if workers == 1 else 6
    for _ in range(phones):
        phone = rig.phone(pairs=[pair])
        register_and_call_both_ways(phone)
        assert phone.pair == pair
    rig.reaches(dialogs=0)
    counters = rig.node.report("counters")
    assert all(worker["calls_answered"] for worker in counters["workers"])
    assert bool(counters["counters"]["packets_handed_over"]) == (workers > 1)
    assert rig.node.causes() == {"connection_refused": phones}  # they have no TCP


def test_openssl_and_the_portable_parser_do_the_same(rig):
    rig.start(dataplane={"crypto": "openssl", "parser": "portable"})
    rig.reaches(crypto="openssl", parser="portable")
    for pair in PAIRS:
        register_and_call_both_ways(rig.phone(pairs=[pair]))


@pytest.mark.parametrize("access, core_family", [(4, 6), (6, 4)])
def test_sides_may_have_different_families(rig, access, core_family):
    register_and_call_both_ways(rig.start(access=access, core_family=core_family).phone())


@pytest.mark.parametrize("device, workers, queues", [
    ("af_xdp", 1, 1), ("af_xdp", 3, 1), ("tap", 1, 1), ("tap", 3, 3), ("af_packet", 3, 3),
    ("af_packet", 3, 2)])
@pytest.mark.parametrize("family", [4, 6])
def test_each_device_carries_calls(rig, device, workers, queues, family):
    rig.start(device, family, family, dataplane={"workers": workers},
              interfaces={"access": {"queues": queues}, "core": {"queues": queues}})
    for _ in range(4):
        register_and_call_both_ways(rig.phone())
    link = rig.node.report("status")["interfaces"][0]
    assert (link["queues"], link["checksum_offload"]) == (queues, device == "tap")


def test_giba_phone_calls_without_esp_and_a_stranger_cannot(rig):
    rig.start(interfaces={"access": {"authentication": ["ims-aka", "giba"]}})
    phone, stranger = rig.plain_phone(), rig.plain_phone()
    register_and_call_both_ways(phone)
    stranger.send(phone.request("MESSAGE"))
    rig.counted("unprotected")
    assert phone.exchange()[0]["P-Asserted-Identity"] == f'"Lab Phone" <{phone.identity}>'
    register_and_call_both_ways(rig.phone())


@pytest.mark.parametrize("workers", [1, 3])
def test_two_of_our_phones_talk_with_no_router_between(rig, workers):
    """The core does not record-route, so requests in the dialog go from us to us."""
    rig.start(dataplane={"workers": workers})
    alice, bob, core = rig.phone().register(), rig.phone().register(), rig.core
    sent, invite = alice.invite()
    onward = invite.changed({"Route": bob.path, "Via": [
        f"SIP/2.0/UDP {core.name};branch=z9hG4bKcore", *invite.lines("Via")]})
    core.send(onward)
    core.expect(100)
    received = bob.expect("INVITE")
    answer = bob.answer(received, 200)
    ok = core.expect(200)
    core.send(ok.changed({"Via": ok.values("Via")[1:]}))
    alice.send(Dialog(alice.name, sent, alice.expect(200), True).request("ACK"))
    bob.expect("ACK")
    bob.send(Dialog(bob.name, received, answer, False).request("BYE"))
    alice.send(alice.expect("BYE").response(200))
    bob.expect(200)
    rig.reaches(dialogs=0)
    assert not core.has_mail()
