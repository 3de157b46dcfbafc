"""The first inputs of the targets for DNS, N5, ng, TLS and the files. Each has its format."""

import json
import struct
from collections.abc import Iterator
from ipaddress import ip_address

from seed_flows import PHONE, step

A, CNAME, AAAA, SRV, NAPTR = 1, 5, 28, 33, 35


def counted(*texts: str) -> bytes:
    return b"".join(bytes([len(text)]) + text.encode() for text in texts)


def domain(name: str) -> bytes:
    return counted(*name.split("."), "")


def record(kind: int, data: bytes, owner: bytes = b"\xc0\x0c", ttl: int = 60) -> bytes:
    return owner + struct.pack("!HHIH", kind, 1, ttl, len(data)) + data


def dns() -> Iterator[bytes]:
    def answer(*records: bytes, code: int = 0) -> bytes:
        return b"@@" + bytes([code, len(records)]) + b"".join(records)

    def server(rank: int, name: str) -> bytes:
        return record(SRV, struct.pack("!HHH", rank, 10, 5062) + domain(name))

    def pointer(order: int, service: str) -> bytes:
        return record(NAPTR, struct.pack("!HH", order, 1) + counted("s", service, "")
                      + domain(f"_sip.{order}.test"))

    def ipv4(*hosts: int) -> bytes:
        return answer(*(record(A, bytes([198, 18, 2, host])) for host in hosts))

    ipv6 = answer(record(AAAA, ip_address("2001:db8:1::9").packed, ttl=2**32 - 1))
    servers = answer(server(1, "a.test"), server(2, "b.test"))
    pointers = answer(*(pointer(9 - order, service) for order, service in enumerate(
        ["SIP+D2U", "SIP+D2T", "SIPS+D2T"] * 3)))
    yield b"\1" + ipv4(2, 3) + ipv6
    yield b"\1" + answer(record(CNAME, domain("c.test")), record(A, b"\xc6\x12\2\4", domain(
        "c.test")), record(A, b"\x0a\0\0\1", domain("c.test"))) + answer()
    yield b"\0" + servers + ipv4(*range(2, 20)) + ipv6 + ipv4(30) + answer(code=2)
    yield b"\2" + answer(code=3) * 4 + ipv4(2) + answer()
    for choices in 2, 6, 10:
        yield bytes([choices]) + pointers + servers + ipv4(2) + ipv6 + ipv4(3) + answer()


def n5() -> Iterator[bytes]:
    def answer(status: int, body: object = None, location: str = "", retry: str = "") -> bytes:
        return step("p", 0, f"{status}\n{location}\n\n{retry}\n{json.dumps(body)}".encode())

    def callback(choices: int, body: object) -> bytes:
        return step("c", 0, bytes([choices]) + json.dumps(body).encode())

    place = "http://pcf/npcf-policyauthorization/v1/app-sessions/7"
    flows = [{"medCompN": 1, "fNums": [1, 2]}, {"medCompN": 2}]
    events = {"evNotifs": [{"event": "FAILED_RESOURCES_ALLOCATION", "flows": flows}],
              "ratType": "NR", "anChargAddr": {"anChargIpv4Addr": "192.0.2.1"},
              "anChargIds": [{"accNetChaIdValue": 7, "flows": flows}]}
    reports = [{"mcResourcStatus": status, "flows": flows} for status in ("INACTIVE", "ACTIVE")]
    acceptable = {"marBwDl": "12.5 Kbps", "accBwMedComps": {"1": {"marBwUl": "1 Mbps"}}}
    grant = step("P", 0)
    for steps in (
        [answer(201, {"evsNotif": events}, place), callback(0, events), step("w", 0, "4")],
        [answer(403, {"cause": "REQUESTED_SERVICE_NOT_AUTHORIZED", "detail": "no",
                      "acceptableServInfo": acceptable}, retry="3")],
        [answer(500, {"cause": "PDU_SESSION_NOT_AVAILABLE"}), answer(404), answer(201)],
        [step("w", 0, "3"), answer(201, {}, place), answer(503), step("m", 0, "1"), grant],
        [grant, callback(0, events | {"failedResourcAllocReports": reports}),
         callback(1, {"termCause": "PS_TO_CS_HO"})],
        [grant, *(callback(choices, {}) for choices in (2, 4, 8)), callback(0, []),
         callback(1, {})],
        [step("x", 0, b"\0\0\4\3\0\0\0\0\3\0\0\0\7" + b"\0\0\x08\7" + bytes(13))],
    ):
        yield b"".join([grant, step("r", PHONE), grant, step("i", PHONE), *steps])


def ng() -> Iterator[bytes]:
    good, pong = b'{"result":"ok","sdp":"v=0\\r\\n"}', b'{"result":"pong"}'
    refusal = b'{"result":"error","error-reason":"Unknown call-id\\n\xc3\xa9"}'
    yield b"@@\0".join([b"", good, refusal, good, pong, b"d6:result2:oke", b'{"result":1}'])
    yield b"@@\2" + good + b"@@\x017f00000000000000 " + good + (b"@@\4" + refusal) * 6


def tls(message: bytes) -> Iterator[bytes]:
    ping, with_body = b"\r\n\r\n", message.replace(b"Length: 0", b"Length: 2") + b"ab"
    stream = ping + message + ping + with_body
    for choices in range(9):
        yield bytes([choices]) + b"\0\x20\x80\7" + b"\4\xff\0\x50" + b"\x60\x31" + stream
    yield b"\0" + b"\xff" * 10 + stream * 8 + b"OPTIONS sip:a SIP/2.0\r\n\r\n" + message


def cdr_queue() -> Iterator[bytes]:
    for torn in 0, 1:
        yield (b"\0\1\0\0\1\0\0\2\0\0\3" + bytes([torn]) + b"\2\0\0\0\4\0\0\x08\0\0" + b"\0\x55"
               + bytes(116) + b"\1\0" * 2 * torn + b"texts, and a saved dialog")
