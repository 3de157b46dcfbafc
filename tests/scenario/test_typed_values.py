"""A configuration's value is read as meant or refused with its line, and no key does nothing."""

import re

import pytest

from agents import DOMAIN
from config_files import IBCF, PCSCF, complaint, explained, written

USER = f"sip:+15550100101@{DOMAIN}"
PRIORITY = "Resource-Priority: wps.1"
RX = "rx: {peers: a, origin_host: a}"
N5 = "n5: {servers: 'http://a', listen: '192.0.2.1:7777'}"
FIXED = PCSCF.replace("access0\n", "access0\n    authentication: [digest, nass]\n")


def with_hops(hops, key="next_hops"):
    """A file whose last line is a list of the P-CSCF's hops."""
    start = PCSCF if key != "next_hops" else re.sub(r"  next_hops:.*\n", "", PCSCF)
    return f"{start}  {key}: {hops}"


def short(value):
    return re.sub(r"\W+", "-", str(value)[-32:], flags=re.A)


def said_of_last_line(directory, content):
    """The kind and the words of the complaint, which must be about the file's last line."""
    said = complaint(written(directory, content))
    found = re.fullmatch(r"(\w+): .*?edge.yaml:(\d+): (.*)\n", said)
    assert found and int(found[2]) == len(content.splitlines()), said
    return found[1], found[3]


@pytest.mark.parametrize("entry, identity, applies", [
    *((entry, USER, True) for entry in [
        USER, f"<{USER}>", f"Alice <{USER}>", USER.upper(), f"{USER};user=phone", "+15550100101",
        "+1 (555) 010-0101", f"sip:+1-555-0100101@{DOMAIN}"]),
    (USER, f"sip:+15550100101@{DOMAIN.upper()};user=phone", True),
    ("+15550100101", "tel:+1-555-010-0101", True),
    ("TEL:+1.555.0100101", "tel:+15550100101", True),
    (f"sip:alice@{DOMAIN}", f"sip:%61lice@{DOMAIN}", True),
    (f"sip:alice@{DOMAIN}", f"sip:Alice@{DOMAIN}", False),
    (USER, "sip:+15550100101@other.example.org", False),
    ("+1555010010", USER, False),
], ids=short)
def test_user_entry_applies_to_the_identity_that_it_means(tmp_path, entry, identity, applies):
    path = written(tmp_path, PCSCF + f"  users: {{'{entry}': {{priorities: wps.1}}}}\n")
    report = explained(path, "access", "tel:+33123", "Route: <sip:198.18.1.1;lr>", PRIORITY,
                       user=identity)
    assert (PRIORITY in report["message"]) == applies


def test_user_is_named_by_imsi_or_private_identity_and_the_closer_entry_wins(rig):
    imsis = [f"00101000000090{n}" for n in range(4)]
    grant = {"priorities": "wps.1", "early_media": True}
    rig.start(pcscf={"users": {
        imsis[0]: grant, f"{imsis[1]}@{DOMAIN.upper()}": grant, imsis[2]: grant,
        f"{imsis[2]}@{DOMAIN}": {"priorities": [], "early_media": False}}})
    for imsi, is_granted in zip(imsis, [True, True, False, False]):
        phone = rig.phone()
        phone.imsi = imsi
        sent = phone.register().asserted({"Resource-Priority": "wps.1",
                                          "P-Early-Media": "sendonly"})
        assert ("Resource-Priority" in sent, "P-Early-Media" in sent) == (is_granted, is_granted)


@pytest.mark.parametrize("start, key", [
    (PCSCF, "  core_prefixes: [198.18.2.2, %s]"), (FIXED, "  lines: {%s: a}"),
    (PCSCF, "  emergency: {prefixes: [%s]}"),
    (PCSCF, f"  qos: {{{RX}, choose: {{use: rx, prefixes: [%s]}}}}"),
    (IBCF, "  inside_prefixes: [%s]"),
    (IBCF.replace("3.1/24", "3.1/24, gateways: 198.18.3.9"),
     "    - {name: c, next_hops: 'sip:198.18.3.4', sources: [%s]}"),
], ids=short)
def test_host_with_its_links_mask_is_no_prefix(tmp_path, start, key):
    assert complaint(written(tmp_path, start + key % "192.0.2.0/24")) == ""
    for prefix, cure in [("192.0.2.9/24", "Write 192.0.2.9 for that host alone, or 192.0.2.0/24"),
                         ("'2001:db8::9/64'", "or 2001:db8::/64"), ("0.0.0.0", "write 0.0.0.0/0")]:
        kind, words = said_of_last_line(tmp_path, start + key % prefix)
        assert kind == "error" and cure in words


@pytest.mark.parametrize("content, message", [
    *((PCSCF + f"  users: {{'{entry}': {{priorities: wps.1}}}}", "is not a private identity")
      for entry in ["*", f"*@{DOMAIN}", f"sip:*@{DOMAIN}", f"sip:{DOMAIN}", "tel:15550100101",
                    "mailto:a@b", "a@b,c@d", "a@", "alice", "15550100101", "+", "+1555*",
                    "sip:a b"]),
    *((PCSCF + addition, message) for addition, message in [
        (f"  users:\n    {USER}: {{priorities: []}}\n    <{USER.upper()}>: {{priorities: []}}",
         "is given twice"),
        ("  users: {a@b: }", "says nothing"),
        ("  users: {<<: {priorities: wps.1}}", "merges nothing"),
        ("  users: {a@b: {private_network: none}}", "'none' switches nothing"),
        ("  users: {a@b: {priorities: wps.5}}", "has 0 to 4"),
        ("  priority: {dial_strings: {'*272': ets.10}}", "has 0 to 4"),
        ("  lines: {192.0.2.9: a}", "no effect without nass"),
        ("  nat_keep_alive: 1500ms", "whole number of seconds"),
        ("  session_timer: {interval: 90500ms}", "whole number of seconds"),
        ("  sdp: {media: {vidoe: {}}}", "Did you mean 'video'"),
        ("  sdp: {media: {audio: {codecs: G722/16000}}}", "is always 8000"),
        *((f"  sdp: {{media: {{audio: {{codecs: '{codec}'}}}}}}", "as SDP names it")
          for codec in ["G711/8000", "G.729/8000", "AMR*/8000", "iLBC/8"]),
        ("  sdp: {bandwidth: 64, media: {audio: {bandwidth: 80}}}", "above that of all streams"),
        (f"  qos: {{{RX}, mps_identifier: off}}", "'off' switches nothing"),
        (f"  qos: {{{RX}, choose: {{access_types: '3GPP*', use: rx}}}}", "start of an access type"),
        *((f"  qos:\n    {RX}\n    choose:\n    - {{{first} use: none}}\n    - {{{then} use: rx}}",
           "rule 1 takes every phone") for first, then in [
               ("", "prefixes: 10.0.0.0/8,"), ("access_types: 3gpp,", "access_types: 3GPP-NR,"),
               ("prefixes: 10.0.0.0/8,", "prefixes: 10.1.0.0/16, access_types: 3GPP,")]),
        ("  qos: {rx: {origin_host: a, peers: '2001:db8::9:3868'}}", "[2001:db8::9]:3868"),
        ("media: {gateways: '2001:db8::9:2223'}", "]:2223"),
        ("admin: {http: '::1:9494'}", "[::1]:9494"),
        ("overload: {retry_spread: 500ms}", "whole number of seconds"),
        ("overload: {backlog: 4096}", "needs dataplane.buffers of 8192"),
        ("log: !include log.yaml", "tags such as !include")]),
    *((with_hops(hops), message) for hops, message in [
        ("sip:198.18.2.2;transprot=tcp", "Did you mean 'transport'"),
        ("sip:198.18.2.2:5061", "reached in clear"), ("sip:198.18.2.2;user=phone", "is not sent"),
        ("sip:198.18.2.2;tls", "write ;transport=tls"),
        ("sip:198.18.2.2;transport=udp;transport=tcp", "given twice"),
        ("sips:198.18.2.2;transport=udp", "by TLS alone"),
        ("sip:198.18.2.2;weight=3", "a URI has no weight"),
        ("['sip:198.18.2.2', 'sip:198.18.2.3', 'sip:198.18.2.2:5060']", "hop is given twice"),
        ("['sip:a.example', 'sip:A.example.']", "hop is given twice"),
        ("[{uri: 'sip:198.18.2.2', weight: 3}, 'sip:198.18.2.3']", "weight has no effect"),
        ("sip:198.18.2.255", "first or last"), ("sip:198.18.2.0", "first or last")]),
    (PCSCF + "  users: {a@b: {private_traffic: never, private_network: c}}", "has no effect"),
    (IBCF + "    - {name: c, next_hops: 'sip:198.18.3.4', sources: 198.18.3.4, "
     "private_traffic: never, private_network: c}", "has no effect"),
    (with_hops("sip:198.18.2.2;Weight=3", "atcfs"), "a URI has no Weight"),
    *((PCSCF + f"dns: {{servers: {servers}}}", message) for servers, message in [
        ("0.0.0.0", "not a host's address"), ("'::'", "not a host's address"),
        ("224.0.0.251", "not a host's address"), ("'2001:db8::1:53'", "in brackets"),
        ("[192.0.2.53, '192.0.2.53:53']", "given twice")]),
    (IBCF + "    - {name: Core, next_hops: 'sip:198.18.3.4', sources: 198.18.3.4}", "our own side"),
    (FIXED + "  lines: {192.0.2.9: null}", "expected a line identity"),
    (FIXED + "  lines:\n    192.0.2.9: a\n    192.0.2.0/24: b", "is on two lines"),
    *((IBCF + f"  call_records: {{file: {path}}}", message) for path, message in [
        ("off", "'off' switches nothing"), ("~/calls", "not expanded"), ("$HOME/a", "not expanded"),
        ("'/var/${NAME}'", "not expanded"), ('"a\\0b"', "on one line"), ('"D:\\new"', "one line")]),
    *((IBCF + f"  inside_domains: '{name}'", "is not a domain name")
      for name in [".example.org", "a..example.org", ".", "-a.example.org", "*.example.org"]),
    (IBCF + "      domains: none", "'none' switches nothing"),
    (IBCF + "      screening: {add_headers: {X-A: null}}", "expected one line of text"),
    *((PCSCF + f"  emergency: {{numbers: {{'{number}': 'urn:service:sos'}}}}", "is not one number")
      for number in ["112 911", "112/911", "110-112", "112.0", "+"]),
    (PCSCF + "  priority: {dial_strings: {'*272 *273': ets.0}}", "is not one number"),
    (PCSCF + "  emergency: {numbers: {110: 'urn:service:sos..'}}", "an emergency service"),
    (PCSCF + "  emergency: {networks: '1-1'}", "an MCC and an MNC"),
    (PCSCF + "  emergency: {reason: off}", "'off' switches nothing"),
    (PCSCF + "  emergency: {partners: {country: '262', numbers: {}}}", "has no numbers"),
    *((IBCF + addition, message) for addition, message in [
        ("  inside_domains: 10.0.0.1", "belongs in inside_prefixes"),
        ("  emergency: {peers: nobody}", "the name of a peer"),
        ("      backups: [rest, rest]", "given twice"),
        ("      trusted_headers: Subject", "only a trusted peer has"),
        ("      default_privacy: id\n      keeps_privacy: true", "no default_privacy"),
        ("      media: {ice: offer}", "needs anchor: always")]),
    *((IBCF + f"      screening: {rules}", message) for rules, message in [
        ("{codecs: {vidoe: H264}}", "Did you mean 'video'"),
        ("{remove_headers: 'Proxy-*'}", "SIP cannot do without"),
        ("{remove_headers: RSeq}", "SIP cannot do without"),
        ("{allow_headers: X-A, remove_headers: x-a}", "remove_headers names it too"),
        ("{remove_headers: 'X-*', to_peer: {allow_headers: X-A}}", "remove_headers names it too"),
        ("{add_headers: {X-A: a, x-a: b}}", "given twice"),
        ("{codecs: {audio: PCMA, Audio: AMR}}", "given twice"),
        ("{numbers: {prefix: '+49', replace: '+49'}}", "changes nothing"),
        ("{numbers: [{prefix: '', replace: '+49'}, {prefix: '+1', replace: '+1'}]}",
         "changes nothing"),
        ("{body: {types: text/plain}}", "no call could pass"),
        ("{numbers: [{prefix: '0', replace: '+49'}, {prefix: '0', replace: '+33'}]}",
         "a rule already"),
        ("{rewrite_headers: {header: X-A, find: a, replace: a}}", "changes nothing"),
        ("{profile: untrusted, rewrite_headers: {header: X-A, replace: a}}",
         "cannot be rewritten")]),
], ids=short)
def test_value_that_would_mean_something_else_or_nothing_is_refused(tmp_path, content, message):
    kind, words = said_of_last_line(tmp_path, content)
    assert kind == "error" and message in words


@pytest.mark.parametrize("content, message", [
    *((PCSCF.replace("198.18.2.1/24", address), "16: .* first or last")
      for address in ["198.18.2.0/24", "198.18.2.255/24"]),
    (PCSCF.replace("core0\n", "core0\n    gateways: 198.18.2.0\n"), "16: .* another host's"),
    (FIXED.replace("nass]", "nass]\n    access_type: VDSL."), "14: .* not an access type"),
    (PCSCF.replace("access0\n", "access0\n    tls: {certificate: a, key: b, port: 5064}\n"),
     r"\d+: pcscf: port 5064 is used twice"),
], ids=short)
def test_interface_that_could_not_do_what_it_says_is_refused(tmp_path, content, message):
    assert re.match(f"error: .*edge.yaml:{message}", complaint(written(tmp_path, content)))


@pytest.mark.parametrize("content, need", [
    *((PCSCF + addition, need) for addition, need in [
        ("  restoration: no\n  restoration_reason: Lost", "restoration: true"),
        ("  users_override_registrar: false", "users"),
        ("  media: {anchor: never, access: {family: ipv6}}", "anchor: nat or always"),
        (f"  qos:\n    {RX}\n    choose: {{use: rx}}\n    {N5}", "use: n5"),
        (f"  qos:\n    {N5}\n    choose: {{use: n5}}\n    {RX}", "use: rx"),
        ("media: {gateways: 192.0.2.9}", "pcscf.media.anchor"),
        ("sip: {health_checks: {enabled: false, interval: 1s}}", "enabled: true"),
        ("overload: {enabled: false, refusals: 5}", "enabled: true"),
        ("store: {backend: none, when_failing: reject}", "a backend")]),
    (FIXED + "  lines: {192.0.2.9: a}\n  ipsec: {server_port: 6100}", "ims-aka"),
    (FIXED + "  lines: {192.0.2.9: a}\n  users: {15550100101: {priorities: []}}", "needs its plus"),
    (with_hops("{uri: 'sip:198.18.2.2', weight: 3}"), "without another hop"),
    (PCSCF + "  session_timer: {interval: off, minimum: 5m}", "without an interval"),
    (IBCF + "  media: {family: ipv6}", "a peer whose media is anchored"),
    (PCSCF + "  emergency: {allow_unregistered: true}", "without next_hops"),
    (PCSCF + "  emergency: {numbers: {110: 'urn:service:sos.polise'}}", "no such service"),
    (IBCF + "      trusted: true\n      trusted_headers: cpc", "a peer that is trusted"),
    (IBCF + "      trusted: true\n      reveal: Path", "hide_topology: true"),
    (IBCF + "    - {name: c, next_hops: 'sip:198.18.3.4', sources: 192.0.2.9}",
     "could get no answer"),
    (IBCF + "  call_records: {enabled: false, file: a}", "enabled: true"),
    (IBCF + "sip: {radio_timers: {t1: 1s}}", "a pcscf section"),
    (IBCF + "overload: {phone_rate: 5}", "a pcscf section"),
], ids=short)
def test_setting_of_what_is_switched_off_draws_a_warning(tmp_path, content, need):
    kind, words = said_of_last_line(tmp_path, content)
    assert kind == "warning" and need in words


@pytest.mark.parametrize("content, place, need", [
    (FIXED, "13: interfaces.access.authentication", "pcscf.lines"),
    (PCSCF.replace("access0\n", "access0\n    access_type: VDSL\n"),
     "13: interfaces.access.access_type", "add_access_type"),
    (PCSCF.replace("core0\n", "core0\n    nat: assume\n"), "16: interfaces.core.nat", "phones"),
    (IBCF.replace('border0",', 'border0", authentication: digest,'),
     "4: interfaces.border.authentication", "phones"),
], ids=short)
def test_access_key_that_serves_no_phone_draws_a_warning(tmp_path, content, place, need):
    assert re.match(f"warning: .*edge.yaml:{place}: this has no effect without {need}",
                    complaint(written(tmp_path, content)))


@pytest.mark.parametrize("content", [
    with_hops("['sip:198.18.2.2:5061;transport=udp', 'sip:198.18.2.2;lr;transport=tcp']"),
    with_hops("['sip:a@198.18.2.2;ob;x=y', 'sip:b@198.18.2.2']", "atcfs"),
    PCSCF + "dns: {servers: [127.0.0.53, '::1', '2001:db8::53', '[2001:db8::1:53]']}",
    PCSCF.replace("access0\n", "access0\n    nat: none\n") + "  session_timer: {minimum: 5m}",
    *(IBCF + f"      screening: {rules}" for rules in [
        "{allow_headers: 'X-*', remove_headers: X-A}", "{profile: untrusted, remove_headers: Date}",
        "{allow_headers: X-A, to_peer: {remove_headers: X-A}}",
        "{codecs: {audio: PCMA}, to_peer: {codecs: {audio: AMR}}}",
        "{numbers: [{prefix: '0800', replace: '0800'}, {prefix: '0', replace: '+49'}]}",
        "{numbers: {prefix: '0', replace: '+49'}, to_peer: {numbers: {prefix: 0, replace: 0}}}"]),
    IBCF + "  call_records: {file: 'off'}", IBCF + "      numbers: [!!str 030]",
    PCSCF.replace("198.18.2.1/24", "198.18.2.3/31"), PCSCF + "sip: {timers: ~}",
    PCSCF + "  sdp: {media: {Audio: {codecs: [G722/8000, L16/8000, G711-0/8000]}}}",
    PCSCF + f"  qos: {{{RX}, choose: [{{access_types: 3GPP-NR, use: none}}, {{access_types: 3GPP, "
    "use: none}, {prefixes: 10.0.0.0/8, use: none}, {use: rx}]}",
    PCSCF + "  users: {'sip:+1555!.*!@b': &a {priorities: dsn.flash}, 'tel:1;phone-context=a': *a,"
    " 'tel:1;phone-context=b': *a, +1555@b: *a}",
    FIXED + "  lines: {192.0.2.9: a}\n  users: {alice: &a {early_media: no}, 1001: *a}",
], ids=short)
def test_value_near_a_mistake_is_taken(tmp_path, content):
    assert complaint(written(tmp_path, content)) == ""


def test_domain_with_its_final_dot_is_the_same_domain(tmp_path):
    for name in "Corp.Example", "corp.example.":
        path = written(tmp_path, PCSCF + f"  users: {{'{USER}': "
                       f"{{private_traffic: always, private_network: {name}}}}}")
        report = explained(path, "access", "sip:a@b", "Route: <sip:198.18.1.1;lr>", user=USER)
        assert re.search(r"^P-Private-Network-Indication: corp.example$", report["message"], re.M)


def test_access_type_goes_out_as_the_specification_spells_it(tmp_path):
    path = written(tmp_path, PCSCF.replace(
        "access0\n", "access0\n    access_type: vdsl\n    add_access_type: true\n"))
    report = explained(path, "access", "sip:a@b", "Route: <sip:198.18.1.1;lr>")
    assert "P-Access-Network-Info: VDSL;network-provided" in report["message"]
