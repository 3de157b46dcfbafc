"""imsedge ctl trace."""

import json
import re
import signal
import struct
import subprocess

import pytest

from agents import open_socket
from border import EVERYTHING, Crossing

KEYED_SDP = (b"v=0\r\nk=clear:MediaKey1\r\na=ice-pwd:MediaKey2\r\na=key-mgmt:mikey MediaKey3\r\n"
             b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:MediaKey4|2^20;inline:MediaKey5\r\n")


def read_until(process, text):
    lines = [process.stdout.readline()]
    while text not in lines[-1]:
        lines.append(process.stdout.readline())
        assert lines[-1], process.stderr.read()
    return lines


def finish(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0


def test_ladder_follows_one_user_from_its_first_register_and_shows_no_key(rig):
    other = rig.start(dataplane={"workers": 3}, pcscf={"route_mismatch": "reject"}).phone()
    other.register()
    phone = rig.phone()
    tracing = rig.trace(phone.imsi, "--full")
    assert "another trace is running" in rig.refusal("trace", other.imsi)
    phone.register()
    other.call(), other.is_reached()
    phone.exchange(phone.request("MESSAGE", {"Subject": "\xff", "Authorization": "Bearer MediaKey"},
                                 KEYED_SDP + b"\x1b[2J"))
    phone.is_reached()
    phone.send(phone.request("INFO", {"Route": "<sip:elsewhere;lr>"}))
    text = "".join(read_until(tracing, "= 400"))
    arrows = [re.sub(r"([-=])\1+| +", r"\1", line[13:78]) for line in text.splitlines()
              if re.match(r"\d\d:.* udp$", line)]
    assert arrows[:8] == ["|-REGISTER->||", "||-REGISTER->|", "||<-401Reason-|", "|<-401Reason-||",
                          "|=REGISTER=>||", "||-REGISTER->|", "||<-200OK-|", "|<=200OK=||"]
    assert len(arrows) == 8 + 4 + 4 + 2 and "! service_route_mismatch" in text
    assert f'ck="{"x" * 32}"' in text and "|2^20;inline:xxx" in text and "Subject: %ff" in text
    assert not any(secret in text for secret in [
        "MediaKey", "0123456789abcdef", "\x1b", other.imsi, other.number,
        *(key.hex() for key in rig.core.keys)])
    phone.core.send(phone.core.request(phone, "INFO", {"CSeq": "x", "To": f"<tel:{phone.imsi}>"}))
    assert "- INFO -" in "".join(read_until(tracing, "! bad_cseq"))
    finish(tracing)
    rig.logged("the trace has ended")
    assert "No such file" in rig.refusal("trace", "1", "--pcapng", str(rig.directory / "no/where"))
    assert rig.trace(other.number, "--seconds", "1").wait(30) == 0


@pytest.mark.parametrize("family", [4, 6])
def test_capture_opens_in_tshark_and_sngrep_and_hep_has_the_same(rig, family):
    phone = rig.start(access=family).phone().register()
    homer = rig.keep(open_socket(rig.edge, "127.0.0.1", 9060))
    path = rig.directory / "call.pcapng"
    tracing = rig.trace(phone.number, "--pcapng", path, "--hep", "127.0.0.1", "--json")
    phone.call()
    records = [json.loads(tracing.stdout.readline()) for _ in range(7)]
    finish(tracing)
    assert [(one["side"], one["outgoing"], one["esp"]) for one in records[:3]] == [
        ("phone", False, True), ("phone", True, True), ("core", True, False)]
    assert path.stat().st_mode & 0o077 == 0

    def tshark(capture, *options):
        as_sip = "-dudp.port==5064,sip"  # or the phone's random port may choose a dissector
        return subprocess.check_output(["tshark", "-r", capture, "-Tfields", as_sip, *options],
                                       text=True).splitlines()

    (connection,) = rig.core.socket.connections.values()
    assert tshark(path, "-oudp.check_checksum:true", "-oip.check_checksum:true",
                  "-Y", "udp.checksum.status == 1 && !(ip.checksum.status == 0) && !_ws.malformed",
                  "-esip.CSeq.method", "-eudp.dstport", "-eframe.comment")[2:] == [
        "INVITE\t5060\ttcp", f"INVITE\t{connection.remote[1]}\ttcp",
        "INVITE\t7000\tudp inside ESP",
        "ACK\t5064\tudp inside ESP", "ACK\t5060\tudp"]
    copy = rig.directory / "copy.pcap"
    subprocess.run(["sngrep", "-NqcF", "-I", path, "-O", copy], check=True, timeout=60)
    assert len(tshark(copy, "-esip.Call-ID")) == 7

    for record in records:
        packet, chunks = homer.recv(70000), {}
        assert packet[:6] == b"HEP3" + struct.pack("!H", len(packet))
        rest = packet[6:]
        while rest:
            _, kind, length = struct.unpack("!HHH", rest[:6])
            chunks[kind], rest = rest[6:length], rest[length:]
        assert chunks[15] == bytes.fromhex(record["hex"]) and chunks[11] == b"\1"
        assert int.from_bytes(chunks[8 if record["outgoing"] else 7]) == record["remote_port"]


def test_trace_follows_a_call_whose_call_id_changes_at_the_border(border):
    core, peer = border.start(hide_topology=True, hide_also=EVERYTHING, numbers=["+"],
                              top={"dataplane": {"workers": 3}})
    tracing = border.rig.trace("+4930", "--json")
    Crossing(core, peer, uri="tel:+4940").connect()
    Crossing(core, peer, uri="tel:+4930").connect().exchange(peer, "BYE")
    records = [json.loads(tracing.stdout.readline()) for _ in range(11)]
    assert [one["message"][:3] for one in records if one["peer"] == "peer2"] == [
        "INV", "SIP", "ACK", "BYE", "SIP"]
    assert not any("+4940" in one["message"] for one in records)
    border.rig.check_exit()
    assert tracing.wait(30) == 1
