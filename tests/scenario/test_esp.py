"""Nothing altered, replayed or unprotected reaches the core as a registered user's."""

import pytest

from esp import GCM, GMAC, PAIRS, SHA1_AES, Sa

BACK_ENDS = pytest.mark.parametrize("crypto", ["auto", "openssl"])


@BACK_ENDS
@pytest.mark.parametrize("pair", PAIRS, ids="/".join)
def test_altered_packet_is_dropped_and_does_not_move_the_window(rig, pair, crypto):
    phone = rig.start(dataplane={"crypto": crypto}).phone(pairs=[pair]).register()
    packet = phone.set.seal(phone.request("MESSAGE"), sequence=1000)
    places = [5, 9, len(packet) // 2, len(packet) - 18, len(packet) - 1]
    for at in places:
        phone.send_esp(packet[:at] + bytes([packet[at] ^ 1]) + packet[at + 1:])
    rig.counted("esp_authentication_failed", len(places))
    phone.exchange()


def test_replayed_esp_packet_is_dropped(rig, phone, core):
    packets = {n: phone.set.seal(phone.request("MESSAGE", {"Subject": str(n)}), n)
               for n in (100, 37, 36, 99)}
    for sequence in 100, 100, 37, 36, 37, 99:
        phone.send_esp(packets[sequence])
    assert [core.expect("MESSAGE")["Subject"] for _ in range(3)] == ["100", "37", "99"]
    rig.counted("esp_replayed", 3)


def test_unprotected_requests_and_responses_are_dropped(rig, phone, core):
    _, invite = phone.is_invited()
    phone.plain.send(phone.request("MESSAGE"))
    phone.plain.send(invite.response(486))
    rig.counted("unprotected", 2)
    for port in 5062, 5064:
        phone.plain.socket.sendto(bytes(phone.request("MESSAGE")), (phone.pcscf, port))
    rig.counted("port_closed", 2)
    phone.exchange()
    assert not phone.plain.has_mail()


def test_ports_inside_must_be_those_of_the_sa(rig, phone, core):
    sas, message = phone.set, bytes(phone.request("MESSAGE"))
    for sa, ports in [(sas.to_ps, (sas.us, sas.ps)), (sas.to_ps, (sas.uc, 5060)),
                      (sas.to_ps, (sas.us, sas.pc)), (sas.to_pc, (sas.uc, sas.ps))]:
        phone.send_esp(sa.seal(ports, message))
    rig.counted("esp_selector_mismatch", 4)
    phone.send_esp(sas.to_pc.seal((sas.us, sas.pc), message))
    core.expect("MESSAGE")


@pytest.mark.parametrize("workers", [1, 3])
def test_sa_is_bound_to_its_phones_address(rig, workers):
    phone = rig.start(dataplane={"workers": workers}).phone().register()
    for _ in range(4):
        rig.phone().send_esp(phone.set.seal(phone.request("MESSAGE")))
    rig.counted("esp_unknown_spi", 4)
    phone.exchange()


def test_our_own_packet_cannot_be_reflected(rig, phone):
    phone.send_esp(phone.is_reached()[0].esp)
    rig.counted("esp_unknown_spi")


def test_truncated_packets_are_dropped(rig, phone):
    packet = phone.set.seal(phone.request("MESSAGE"))
    lengths = [1, 4, 7, 8, 24, 37, len(packet) - 1]
    for length in lengths:
        phone.send_esp(packet[:length])
    rig.counted("esp_malformed", len(lengths))
    phone.exchange()


def test_wrong_key_is_named(rig):
    phone = rig.start().phone()
    temporary = phone.get_challenged()
    temporary.to_ps = Sa(SHA1_AES, bytes(16), bytes(16), temporary.to_ps.spi, phone.address,
                         phone.pcscf)
    phone.send(phone.protected_register(), temporary)
    rig.counted("esp_authentication_failed")
    rig.logged(f"esp_authentication_failed (1 time, last with {phone.address})")


@pytest.mark.parametrize("pair", [GCM, GMAC], ids="/".join)
def test_ivs_do_not_repeat_when_a_key_does(rig, pair):
    rig.start()
    seen = []
    for _ in range(2):
        phone = rig.phone(pairs=[pair])
        phone.plain.send(phone.register_request())
        rig.core.send(rig.core.expect("REGISTER").response(401, {
            "WWW-Authenticate": f'Digest ck="{"11" * 16}", ik="{"22" * 16}"'}))
        phone.set = phone.take_challenge(phone.plain.expect(401), (b"\x11" * 16, b"\x22" * 16))
        phone.complete(phone.set)
        seen += [phone.exchange()[1].esp[8:16] for _ in range(5)]
        rig.restart()
    assert len(set(seen)) == len(seen)


def test_cbc_ivs_follow_no_pattern(phone):
    ivs = [int.from_bytes(phone.exchange()[1].esp[8:24], "big") for _ in range(20)]
    assert all(bin(a ^ b).count("1") > 24 for a, b in zip(ivs, ivs[1:]))
