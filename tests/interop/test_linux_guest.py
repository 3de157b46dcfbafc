"""Linux's ESP and TCP, as Android phones have them."""

import pytest

from agents import SDP, transact
from esp import GCM, SHA1_AES
from guest_phone import GuestPhone
from rig import eventually

PAIRS = [SHA1_AES, ("hmac-sha-1-96", "null"), ("hmac-md5-96", "des-ede3-cbc"), GCM]


def live_through_a_registration(phone):
    core = phone.core
    phone.register()
    made, taken = phone.call(), phone.is_called()
    phone.set = phone.reauthenticate()
    assert transact(phone, core, made[0].request("BYE"))[1].way.transport == phone.transport
    assert transact(core, phone, taken[1].request("BYE"))[0].way.transport == phone.transport
    phone.call()
    phone.is_called()
    phone.deregister()


@pytest.mark.parametrize("pair", PAIRS, ids="/".join)
@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("transport", ["UDP", "TCP"])
@pytest.mark.matrix
def test_guest_registers_reauthenticates_calls_and_is_called(guest, transport, family, pair):
    live_through_a_registration(GuestPhone(guest, [pair], transport, family))


@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_guest_does_the_same_from_behind_nat(guest, transport):
    phone = GuestPhone(guest, [SHA1_AES], transport, behind_nat=True)
    live_through_a_registration(phone)
    assert all(one.is_tunnel for one in phone.sets)


def connections_of(phone):
    """Those in the guest with the P-CSCF, as pairs of its port and ours."""
    lines = [line.split() for line in phone.guest.run("netstat -tn").splitlines()]
    return {tuple(int(end.rpartition(":")[2]) for end in line[3:5]) for line in lines
            if line[-1] == "ESTABLISHED" and line[3].startswith(phone.address + ":")}


def test_request_for_a_phone_opens_a_connection_from_our_client_port_and_reuses_it(guest):
    phone = GuestPhone(guest, [SHA1_AES], "TCP").register()
    phone.plain.close()
    assert phone.is_reached()[0].way is phone.is_reached()[0].way is not phone.set.tcp
    used = phone.set
    eventually(lambda: connections_of(phone) == {(used.uc, used.ps), (used.us, used.pc)})


def test_connection_that_closes_while_ringing_is_replaced_from_our_client_port(guest):
    phone = GuestPhone(guest, [SHA1_AES], "TCP").register()
    phone.plain.close()
    invite = phone.invite(body=SDP)[1]
    phone.set.tcp.close()
    eventually(lambda: not connections_of(phone))
    phone.core.answer(invite, 200, body=SDP)
    way = phone.expect(200).way
    assert connections_of(phone) == {(phone.set.us, phone.set.pc)}
    way.close()  # which leaves the phone in TIME-WAIT on those ports
    eventually(lambda: not connections_of(phone))
    phone.is_reached()
