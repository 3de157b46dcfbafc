"""What captures of real phones show, on the guest's kernel."""

import pytest

from agents import SDP, transact
from shapes import AES, MD5, SHA1, Iphone, Pixel, Qualcomm, Samsung
from sip import Dialog

VOLTE_SDP = (b"v=0\r\no=sip:+15550100101@ims.example.org 1 1 IN IP6 2001:db8::9\r\nb=RS:0\r\n"
             b"a=inactive\r\na=des:qos mandatory local sendrecv\r\n" + SDP)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("shape", [Iphone, Samsung, Pixel, Qualcomm])
def test_phone_registers_refreshes_calls_is_called_and_leaves(guest, shape, family):
    phone = shape(guest, family).register(600000)
    core, first = phone.core, phone.set
    assert phone.pair == (MD5 if shape is Samsung else SHA1, AES)

    phone.offer_anew()  # a refresh offers new ports and SPIs, and with no challenge they go unused
    phone.complete(first, 600000)
    (registration, ) = [
        one for one in guest.rig.registrations() if phone.imsi in one["private_identity"]]
    assert [one["phone"]["port_c"] for one in registration["sa_sets"]] == [first.uc]

    sent, invite = phone.invite(body=VOLTE_SDP)
    assert invite.body == VOLTE_SDP and invite["Require"] == "precondition"
    assert "Security-Verify" not in invite and "Proxy-Require" not in invite
    assert invite["P-Asserted-Identity"].endswith(
        f"<tel:{phone.number}>" if shape in (Iphone, Samsung) else f"<{phone.identity}>")
    core.answer(invite, 200, body=VOLTE_SDP)
    near = Dialog(phone.name, sent, phone.expect(200), True)
    assert ":5064;" in near.route[0]
    phone.send(near.request("ACK"))
    core.expect("ACK")
    phone.exchange(near.request("BYE"))

    far = phone.is_called()[1]
    assert ":5064;" in transact(core, phone, far.request("BYE"))[0].values("Via")[0]

    notify = core.request(phone, "NOTIFY", {"To": f"<{phone.identity}>;tag=1"}, b"x" * 3700)
    core.send(notify)
    received = phone.expect("NOTIFY")
    phone.deregister()
    phone.send(received.response(200))  # on the old SA, after the de-registration's 200
    core.expect(200)
    assert not any(phone.imsi in one["private_identity"] for one in guest.rig.registrations())


def test_samsung_mixes_transports_in_a_dialog_and_answers_udp_over_tcp(guest):
    phone = Samsung(guest, 6)
    phone.transport = "UDP"
    phone.register()
    invite = phone.is_invited()[1]
    assert invite.way.transport == "UDP"
    phone.came_by[invite.values("Via")[0]] = phone.own_connection(phone.set)
    near = Dialog(phone.name, invite, phone.answer(invite, 200), False)
    phone.core.expect(200)
    phone.transport = "mixed"
    assert phone.exchange(near.request("UPDATE", body=SDP))[1].way is phone.set.tcp
    assert phone.exchange(near.request("BYE"))[1].way.transport == "UDP"


def test_cancel_needs_no_security_verify(guest):
    phone = Pixel(guest, 4).register()
    sent, invite = phone.invite()
    phone.core.answer(invite, 180)
    phone.expect(180)
    phone.send(sent.hop_request("CANCEL"))
    phone.expect(200)
    phone.core.expect("CANCEL")


def test_phone_registers_again_from_new_ports_and_a_new_address_under_one_call_id(guest):
    phone = Qualcomm(guest, 4).register()
    path = phone.path
    moved = Qualcomm(guest, 4)
    moved.imsi, moved.call_id = phone.imsi, phone.call_id
    assert phone.register().path == path != moved.register().path
    phone.is_called()
    moved.is_called()
