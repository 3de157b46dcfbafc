"""seeds.py DIRECTORY FUZZER: writes each target's first inputs, and a dictionary.

script.c has the format of the scripts, and template.c that of the {fields} in their messages.
"""

import re
import shutil
import struct
import subprocess
import sys
from ipaddress import ip_address
from pathlib import Path

import seed_flows as flows
import seed_neighbours as neighbours
from seed_flows import (CORE, IPV6_PHONE, PHONE, WITH_OPENSSL, WITH_PCRF, WITH_TCP_FOR_LARGE, crlf,
                        script, step)

ROOT = Path(__file__).resolve().parents[2]
FIN, SYN, RST, ACK = 1, 2, 4, 16
STUN = b"\0\1\0\0\x21\x12\xa4\x42" + b"0123456789ab"
OPTIONS = crlf(flows.request("OPTIONS", "sip:198.18.2.1", "Content-Length: 0\n"))


def sip():
    """The messages of the flows, and one that is as odd as may be."""
    yield (ROOT / "bench/volte-invite.sip").read_bytes()
    for flow in flows.ALL.values():
        for one in flow.split(b"@@")[1:]:
            one = re.sub(rb"{=(\w+)}", crlf(flows.dialog_headers(r"\g<1>")), one[2:])
            if b"SIP/2.0" in one:
                yield re.sub(rb"{.*?}", b"<sip:a@b;lr>", one.replace(b"{@}", b"[::1]"))
    yield crlf("INVITE sips:a:p%41@[2001:db8::1]:5061;maddr=b;transport=tls SIP/2.0\n"
               'v : SIP / 2.0 / TCP a : 1 ;received=[::1];rport=1,\n\tSIP/2.0/UDP b;x="\\""\n'
               'f: "A\\" B" <tel:+1-2;cpc=x>;tag=a\nt: sip:b@c\ni:1\nCSeq: 1\n INVITE\nl: 0\n'
               "m: <sip:a@b;x=1?h=1&i=2>;q=0.5, <sip:a@B;X=1?i=2&h=1>\nX: 198.18.0.0/15\n\n")


def frame(kind, payload, choices=3):
    return step("f", PHONE, struct.pack("!BH", choices, kind) + payload)


def ipv4(protocol, payload, fragment=0, ends=("198.18.1.20", "198.18.1.1")):
    return struct.pack("!HHHHBBH4s4s", 0x4500, 20 + len(payload), 7, fragment, 64, protocol, 0,
                       *(ip_address(end).packed for end in ends)) + payload


def ipv6(protocol, payload, ends=("2001:db8:1::20", "2001:db8:1::1")):
    return struct.pack("!IHBB16s16s", 6 << 28, len(payload), protocol, 255,
                       *(ip_address(end).packed for end in ends)) + payload


def udp(payload, ports=(5060, 5060)):
    return struct.pack("!HHHH", *ports, 8 + len(payload), 0) + payload


def ip():
    stranger, target = ("198.18.1.99", "198.18.1.1"), ip_address("2001:db8:1::1").packed
    echo, datagram = b"\x08\0\0\0\0\1\0\1ping", udp(STUN)
    arp = b"\0\1\x08\0\6\4\0%c\2\0\0\0\0\7\xc6\x12\x01\x63\0\0\0\0\0\0\xc6\x12\x01\x01"
    ours4 = ipv4(6, bytes(8), ends=("198.18.1.1", "198.18.1.20"))
    ours6 = ipv6(6, bytes(8), ends=("2001:db8:1::1", "2001:db8:1::20"))
    for steps in (
        [frame(0x800, ipv4(1, echo, ends=stranger)), step("w", 0, "3"), frame(0x806, arp % 2),
         step("w", 0, "6"), frame(0x800, ipv4(1, echo, ends=stranger)), frame(0x806, arp % 1)],
        [frame(0x800, ipv4(17, datagram[16:], 2)), frame(0x800, ipv4(17, datagram[:16], 0x2000))],
        [frame(0x86dd, ipv6(44, struct.pack("!BBHI", 17, 0, offset, 9) + piece))
         for offset, piece in ((1, datagram[:16]), (16, datagram[16:]))],
        [frame(0x86dd, ipv6(0, b"\x2b" + bytes(7) + b"\x11" + bytes(7) + datagram), 7)],
        [frame(0x86dd, ipv6(58, bytes([kind]) + bytes(7) + target + bytes([option, 1]) + b"\2" * 6))
         for kind, option in ((135, 1), (136, 2), (130, 0))],
        [frame(0x86dd, ipv6(58, b"\x80" + echo[1:], ("2001:db8:1::99", "2001:db8:1::1")))],
        [frame(0x800, ipv4(1, b"\3\4\0\0\0\0\2\x58" + ours4)), step("g", PHONE, b"\x08\0\x3f\1\2")],
        [frame(0x86dd, ipv6(58, b"\2\0\0\0\0\0\5\0" + ours6)),
         step("g", IPV6_PHONE, b"\x20\0\xff")],
        [frame(0x800, ipv4(1, b"\3\3" + bytes(6) + ours4)),
         frame(0x86dd, ipv6(58, b"\1\4" + bytes(6) + ours6))],
        [frame(0x8100, b"\0\0\x08\0" + ipv4(17, udp(b"\xff", (4500, 4500)))),
         frame(0x800, ipv4(50, bytes(40))), frame(0x800, ipv4(6, b"\1\1\x13\xc4" + b"\x50\2" * 8))],
    ):
        yield script(0, *steps)


def sealed(protocol, text, choices=0, position=0, block=4):
    padding = -(len(text) + 2) % block
    return step("x", PHONE, struct.pack("!BbHBB", choices, 1, position, padding, protocol) + text)


def esp():
    ports = (7001, 5064)
    syn = struct.pack("!HHIIBBHI", *ports, 1, 0, 0x50, SYN, 1000, 0)
    for choice in range(16):
        texts = [(17, udp(STUN, ports)), (17, udp(OPTIONS, ports)), (6, syn)]
        if choice >= 8:
            texts = [(4, ipv4(*text)) for text in texts]
        yield script(WITH_OPENSSL * (choice % 3 == 0), step("k", PHONE, bytes([choice])),
                     *(sealed(*text, choices, 9) for text, choices in zip(texts, (8, 0, 0))),
                     sealed(*texts[0], 2 << choice % 2, 30))
    yield flows.ALL["aka"]


def segment(party, flags, text=b"", choices=0, ahead=0, behind=0, window=9000, options=b""):
    return step("t", party, struct.pack("!BBhhHB", choices, flags, ahead, -behind, window,
                                        len(options) // 4) + options + text)


def tcp():
    options, sack = b"\2\4\5\xb4\1\3\3\2\1\1\4\2", b"\1\1\5\x0a" + bytes(8)
    register = crlf(flows.request("REGISTER", "sip:ims.example.org", "l: 0\n", transport="TCP"))
    large = crlf(flows.request("MESSAGE", "tel:1", flows.SERVICE_ROUTE, body="x" * 1600))

    def opening(party, choices=0):
        return (segment(party, SYN, choices=choices, options=options),
                segment(party, ACK, choices=choices))

    yield script(0, *opening(PHONE), segment(PHONE, ACK, register), flows.ACCEPT,
                 segment(PHONE, ACK, b"\r\n\r\n"), segment(PHONE, ACK | FIN), segment(PHONE, ACK))
    yield script(0, *opening(CORE), segment(CORE, ACK, OPTIONS[40:], ahead=40),
                 segment(CORE, ACK, OPTIONS[:50]), step("w", 0, "3"),
                 *[segment(CORE, ACK, behind=100, window=0)] * 2, segment(CORE, RST))
    yield script(0, *opening(IPV6_PHONE), segment(IPV6_PHONE, ACK, OPTIONS[:50]), step("w", 0, "6"))
    yield script(0, step("k", PHONE, b"\2"), *opening(PHONE, 2), segment(PHONE, ACK, register, 2))
    yield script(WITH_TCP_FOR_LARGE, step("r", PHONE), step("u", PHONE, large),
                 segment(CORE, SYN | ACK, choices=1, options=b"\2\4\1\0\1\1\4\2"),
                 *[segment(CORE, ACK, choices=1, behind=1500, options=sack)] * 4,
                 segment(CORE, ACK, choices=1), step("w", 0, "8"),
                 segment(CORE, ACK | FIN, choices=1))
    yield script(WITH_TCP_FOR_LARGE, step("r", PHONE), step("u", PHONE, large),
                 segment(CORE, RST | ACK, choices=1))
    stream = b"\r\n\r\n" + OPTIONS + register[:-5] + b"3\r\n\r\nabc"
    yield script(0, step("z", 0, b"\0\7\x40\xff" + stream))


def avp(code, *values):
    data = b"".join(struct.pack("!I", one) if isinstance(one, int) else one for one in values)
    vendor = struct.pack("!I", 10415) if code >= 500 else b""
    length = 8 + len(vendor) + len(data)
    head = struct.pack("!II", code, bool(vendor) << 31 | length)
    return head + vendor + data + bytes(-length % 4)


def diameter():
    def message(*avps, command=0, choices=0):
        return step("d", 0, struct.pack("!BBH", choices, 0x80 * bool(command), command)
                    + b"".join(avps))

    origin = avp(264, b"pcrf") + avp(296, b"realm")
    flow = avp(510, avp(518, 1), avp(509, 1))
    call = (step("D", 0), step("r", PHONE), step("D", 0), step("i", PHONE))
    for steps in (
        [message(avp(268, 2001), origin, avp(260, avp(266, 10415), avp(258, 16777236)), choices=2),
         message(origin, avp(284, b"x"), command=280), message(avp(273, 1), command=282)],
        [*call, message(avp(268, 2001), origin, avp(501, b"\0\1\1\2\3\4"), avp(1032, 1004),
                        avp(1027, 5), avp(502, avp(503, 7), flow))],
        [*call, message(avp(297, avp(298, 5063)), avp(281, b"no"), avp(541, 3), avp(264, b"far"),
                        avp(526, avp(515, 9000), avp(517, avp(516, 9000)))), step("D", 0)],
        [*call, message(avp(268, 5002)), message(avp(268, 3002), choices=2), step("w", 0, "3")],
        [*call, step("D", 0),
         *(message(avp(513, action), flow, command=258) for action in (2, 3, 4)),
         message(avp(500, 3), command=274), step("D", 0)],
        [step("D", 0), step("d", 0, b"\1\1\1\0\x20\x80\0\1\2" + bytes(30))],
    ):
        yield script(WITH_PCRF, *steps)


def tokens():
    for text in ("0105" + "0" * 32, "8105200003303030000000" + "0" * 14, "caaaaaa" + "a" * 41,
                 "SIP/2.0/UDP 10.9.0.1;branch=z9hG4bK1", "x" * 4090):
        yield b"\0\5\1call@host\n" + text.encode()


def records():
    """What the node saves of some flows, each stopped before its end."""
    for name, steps in {"aka": 8, "digest": 2, "reg-event": 4, "bearers": 11,
                        "emergency": 3}.items():
        start = b"@@".join(flows.ALL[name].split(b"@@")[:steps + 1])
        yield subprocess.run([sys.argv[2], "--records"], input=start + flows.GRANT, check=True,
                             stdout=subprocess.PIPE).stdout


def open_calls():
    def fields(name, resumed):
        texts = (b"", b"peer2"), (b"a@b", b"h-aaaa", b'i"\\\n', b"+1555", b"sip:\xff@b", b"")
        peers, others = (b"".join(bytes([len(one)]) + one for one in some) for some in texts)
        return bytes([name, resumed, 5, 6]) + peers + b"\xc8\1\0\1" + others

    def call(name, resumed):
        return b"@@\1\0" + fields(name, resumed)

    latest = fields(4, 0) + b"\2\0\0\0\0\0\7\1\6dialog"
    yield (b"@@" + call(1, 0) + call(2, 9) + call(3, 0)
           + b"@@\1\1\3@@\1\2\xff\xff\xff\xff\xff\x30")
    yield b"@@\0\x20\1cut short" + call(1, 0)
    yield (b"@@@@\3\0" + latest + b"@@\3\3\1\x20\x21\x22\x23\1\2@@\3\4\1\0" + latest
           + b"\x09\1\3why" + bytes(27) + b"@@\3\5\2\3{}\n@@\3\6\0")


def handover():
    """Each flow, up to each of its provisional responses; whole, and with a byte changed."""
    return [flow[:1] + changes + flow[1:flow.find(b"@@", ringing.end())]
            for flow in flows.ALL.values() for ringing in re.finditer(rb"SIP/2.0 18\d", flow)
            for changes in (b"\0", b"\1\0\x30\1")]


TARGETS = {
    "sip": sip,
    "roles": list,
    "sdp": lambda: [crlf(flows.SDP.replace("{@}", "198.18.1.20")),
                    (ROOT / "bench/volte-invite.sip").read_bytes().split(b"\r\n\r\n")[1]],
    "multipart": lambda: [crlf(flows.MULTIPART), crlf("e: gzip\nc: application/sdp\n\nv=0\n")],
    "ip": ip,
    "esp": esp,
    "tcp": tcp,
    "stun": lambda: [b"\2" + STUN, b"\3" + STUN + b"\x80\x22\0\3abc\0\0\3\0\4abcd"],
    "diameter": diameter,
    "tokens": tokens,
    "records": records,
    "handover": handover,
    "open-calls": open_calls,
    "csv": lambda: [b'Rates\r\n\r\nName;Prefix (E.164);Peer\r\n"a;\n""b""";="+33";c;barred\r\n',
                    b"# peer,code\n#N/A,3.3E+10\n", b"+49 (0) 30\ta # b\r'4420-4429\t"],
    "dns": neighbours.dns,
    "n5": neighbours.n5,
    "ng": neighbours.ng,
    "tls": lambda: neighbours.tls(OPTIONS),
    "envelope": lambda: [b"\2\7\0\x50a record", b"\0\0\1\x70\1" + bytes(60)],
    "cdr-queue": neighbours.cdr_queue,
    "replay-file": lambda: [b"imsedge esp %d\n\0\0" % one + bytes(range(40)) for one in (1, 2)],
}


def dictionary():
    """Every short literal of the rules: header names, parameters and values."""
    sources = [*(ROOT / "dataplane").rglob("*.[ch]"), *(ROOT / "control").glob("[rq]*/*.c")]
    words = {word for source in sources for word in re.findall(
        r'(?<!#include )"([\w.:;=/+-]{2,32})"', source.read_text())}
    return "".join(f'"{word}"\n' for word in [*sorted(words), r"\x0d\x0a", r"\x0d\x0a ", "@@"])


def main(directory):
    for name, seeds in TARGETS.items():
        (directory / name).mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds()):
            (directory / name / f"{number:03}").write_bytes(seed)
        for finding in (ROOT / "tests/fuzz/findings").glob(f"{name}-*"):
            shutil.copy(finding, directory / name)
    for name, flow in flows.ALL.items():
        (directory / "roles" / f"flow-{name}").write_bytes(flow)
    (directory / "words").write_text(dictionary())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
