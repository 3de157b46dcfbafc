"""Finding and ending registrations and calls."""

import subprocess

from scapy.layers.inet import IP
from scapy.utils import wrpcap

from border import Crossing
from harness.node import LAB, Node, memif_arguments, memif_config


def test_user_is_found_by_number_imsi_or_address_and_calls_are_listed(rig):
    rig.start(dataplane={"workers": 3})
    phones = [rig.phone().register() for _ in range(3)]
    phone, dialogs = phones[1], [one.call()[0] for one in phones]
    phone.answer(phone.is_invited()[1], 180)
    phone.core.expect(180)
    for user in phone.number, phone.imsi, phone.address, phone.identity:
        for verb, name in ("registrations", "registrations"), ("sas", "sa_sets"):
            assert [one["address"] for one in rig.node.report(verb, user)[name]] == [phone.address]
        calls = rig.node.report("calls", user)["calls"]
        assert {(one["state"], one["phone"]) for one in calls} == {
            ("answered", phone.address), ("early", phone.address)}
    assert rig.node.report("registrations", "sip:nobody@example.net") == {"registrations": []}
    assert len(rig.node.report("calls")["calls"]) == 4
    assert len(rig.node.ctl("calls", "--limit", "2").splitlines()) == 3
    assert f"{phone.offer['spi-s']:08x}:7000" in rig.node.ctl("sas", phone.imsi)

    call_id = dialogs[1].initial["Call-ID"]
    assert rig.node.report("release", call_id) == {"phones": 0, "other_calls": 1}
    assert phone.expect("BYE")["Call-ID"] == phone.core.expect("BYE")["Call-ID"] == call_id
    assert call_id not in [one["call_id"] for one in rig.node.report("calls")["calls"]]
    phones[0].send(dialogs[0].request("BYE"))
    phone.core.expect("BYE")
    assert sorted(one["state"] for one in rig.node.report("calls")["calls"]) == [
        "answered", "early", "ending"]


def test_deregistered_phone_loses_its_calls_and_may_register_again(rig, phone):
    other = rig.phone().register()
    phone.call()
    assert rig.node.report("deregister", phone.number) == {"phones": 1}
    for party in phone, phone.core:
        party.send(party.expect("BYE").response(200))
    phone.core.refused(phone.core.request(phone, "MESSAGE"), 430, "flow_gone")
    assert "no registered phone" in rig.refusal("deregister", phone.number)
    other.exchange()
    phone.register().exchange()


def test_release_and_deregister_spare_those_who_share_or_claim_a_name(rig):
    rig.start()
    first, second = (rig.phone().register(headers={
        "P-Associated-URI": f"<sip:1001@{host}.example.org>, <tel:+15559999>"}) for host in "ab")
    second.call()
    impostor = rig.phone()
    impostor.imsi = second.imsi
    impostor.get_challenged()
    for user in first.imsi, impostor.address:
        assert rig.node.report("release", user) == {"phones": 1, "other_calls": 0}
    assert rig.node.report("deregister", "sip:1001@A.example.org") == {"phones": 1}
    second.exchange()


def test_calls_at_the_border_are_listed_by_peer_and_number(border):
    core, peer, other = border.start({"numbers": ["+49"]}, top={"dataplane": {"workers": 2}})
    Crossing(peer, core).connect(), Crossing(core, other, uri="tel:+49-301")
    (call,) = border.rig.node.report("calls", "+49301")["calls"]
    assert (call["state"], call["called"], call["from_peer"], call["to_peer"]) == (
        "early", "+49301", None, "peer3")
    assert "peer2 > -" in border.rig.node.ctl("calls", "peer2")


def test_exported_sas_let_wireshark_read_the_wire(rig, phone):
    phone.core.send(phone.core.request(phone, "MESSAGE"))
    packet = IP(src=phone.pcscf, dst=phone.address, proto=50) / phone.receive_esp()
    wrpcap(str(rig.directory / "wire.pcap"), [packet])
    (rig.directory / "esp_sa").write_text(rig.node.ctl("export-sas", phone.number))
    assert subprocess.check_output(
        ["tshark", "-r", rig.directory / "wire.pcap", "-o", "esp.enable_encryption_decode:true",
         "-oesp.enable_authentication_check:true", "-Tfields", "-esip.Method", "-eesp.icv_good"],
        env={"WIRESHARK_CONFIG_DIR": rig.directory}, text=True).split() in (
            ["MESSAGE", "1"], ["MESSAGE", "True"])  # by tshark's version
    rig.logged("keys of a user's SAs are being exported")


def test_long_lists_come_whole_in_pages(rig):
    rig.node = Node(rig.edge, rig.directory, memif_config(rig.directory, "giba"))
    rig.outside.start([LAB, "load", *memif_arguments(rig.directory), "--giba", "--phones", "9000",
                       "--concurrency", "300", "--hold", "600000", "--warmup", "600"])
    rig.reaches(registrations=9000, dialogs=300)
    listed = rig.registrations()
    assert len({one["address"] for one in listed}) == len(listed) == 9000
    assert rig.node.report("registrations", listed[-1]["address"])["registrations"][0][
        "bindings"][0]["contact"] == listed[-1]["bindings"][0]["contact"]
    assert len({one["call_id"] for one in rig.node.report("calls")["calls"]}) == 300


def test_table_has_its_headings_with_no_rows_and_its_columns_grow_with_their_cells(rig):
    (empty,) = rig.start().node.ctl("registrations").splitlines()
    assert empty.startswith("PRIVATE IDENTITY ") and empty.endswith(" PUBLIC IDENTITIES")
    phones = [rig.phone(), rig.phone()]
    phones[0].headers = {"Authorization": f'Digest username="{"a" * 200}@b", response="1"'}
    for phone in phones:
        phone.register()
    heading, *rows = rig.node.ctl("registrations").splitlines()
    assert [row[heading.index("ADDRESS"):].split()[0] for row in rows] == [
        phone.address for phone in phones]
