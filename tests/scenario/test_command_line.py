"""imsedge check, ctl and causes, the configuration file, and the state directory."""

import json
import re
import socket
import subprocess

import pytest

from harness.node import IMSEDGE, ROOT, Node

EXAMPLE = (ROOT / "config/lab.yaml").read_text()
CONTRACT = ROOT.parent / "shared/examples"


def imsedge(*arguments):
    return subprocess.run([IMSEDGE, *arguments], capture_output=True, text=True, timeout=60)


def check(tmp_path, content):
    path = tmp_path / "edge.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return imsedge("check", "--config", path)


@pytest.mark.parametrize("path", [path for path in sorted((ROOT / "config").glob("*.yaml"))
                                  if "alerts" not in path.name], ids=lambda p: p.name)
def test_our_examples_load_without_a_warning(path):
    result = imsedge("check", "--config", path)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.skipif(not CONTRACT.is_dir(), reason="../shared/examples is absent")
@pytest.mark.parametrize("name, links", [("pcscf", "access core"), ("ibcf", "core border")])
def test_shared_examples_run_as_they_are(rig, name, links):
    for link in links.split():
        rig.edge.join(f"{link}0", rig.outside, f"{link}1")
    rig.node = Node(rig.edge, rig.directory, (CONTRACT / f"{name}.yaml").read_text())
    assert "127.0.0.1:9494" in rig.edge.run(["ss", "-lt"]).stdout
    status = open(f"/proc/{rig.node.process.pid}/status").read()
    assert int(re.search(r"VmRSS:\s*(\d+)", status)[1]) < 2 << 20


@pytest.mark.parametrize("old, new, message", [
    ("workers: 1", "wokers: 1",
     "7: dataplane: 'wokers' is not a known key. Did you mean 'workers'?"),
    ("workers: 1", "workers: 0", "7: dataplane.workers: '0' is not a whole number from 1 to 64"),
    ("workers: 1", "workers: 1\n  workers: 2", "8: dataplane: 'workers' is given twice"),
    ("workers: 1", "cores: [0, 1]", "7: dataplane.cores: name one CPU for each of the 1 workers"),
    ("hugepages: false", "hugepages: [1]", "8: dataplane.hugepages: expected one of false, true"),
    ("network: ims.example.org", 'network: "a\\r\\nb"', "node.network: 'a%0d%0ab' is not a domain"),
    ("af_packet:core0", "af_packet:a,b", "15: interfaces.core.device: 'af_packet:a,b' is not pci:"),
    ("af_packet:core0", "pci:nonsense", "'pci:nonsense' is not pci:0000:3b:00.0"),
    ("af_packet:core0", "tap:core0\n    mtu: 9000", "takes an mtu of 1500 at most"),
    ("198.18.2.1/24", "198.18.2.1", "16: interfaces.core.addresses: '198.18.2.1' is not a unicast"),
    ("[198.18.2.1/24]", "[198.18.2.1/24]\n    gateways: [192.0.2.1]", "on this interface's subnet"),
    ("  core: core", "  core: kore", "20: pcscf.core: 'kore' is not one of access, core"),
    ("  core: core\n", "", "pcscf: 'core' is missing"),
    ("198.18.2.2:5060", "192.0.2.2",
     "21: pcscf.next_hops: interface 'core' cannot reach 192.0.2.2"),
    ("198.18.2.2:5060", "198.18.2.300", "'sip:198.18.2.300' is not a SIP URI"),
    ("2.2:5060", "2.2;transport=sctp", "for UDP, TCP or TLS"),
    ("sip:198.18.2.2:5060", "sips:198.18.2.2", "needs a 'tls' section with a 'ca'"),
    ("access0", "access0\n    authentication: digest-tls", "digest-tls needs a 'tls' section"),
    ("access0", "access0\n    tls: {certificate: a, key: b, client_certificates: required}",
     "client_certificates needs 'ca'"),
    ("access0", "access0\n    tls: {certificate: a, key: b, port: 5060}", "are the same"),
    ("access0", "access0\n    access_type: 'a;b'", "'a;b' is not an access type"),
    ("  core: core", "  core: core\n  lines: {192.0.2.0/24: a, 192.0.2.9: b}",
     "192.0.2.9 is on two lines, 'a' and 'b'"),
    ("  core: core", "  core: core\n  lines: {192.0.2.9: 'a\"b'}", "is not a line identity"),
    ("  core: core", "  core: core\n  core_prefixes: [192.0.2.0/24]", "is outside these prefixes"),
    ("  core: core", "  core: core\n  ipsec: {server_port: 5060}", "port 5060 is used twice"),
    ("  core: core", "  core: core\n  ipsec: {algorithms: [null/null]}",
     "is not one of null/aes-gcm"),
    ("  core: core", "  core: core\n  emergency: {numbers: {11x: 'urn:service:sos'}}",
     "pcscf.emergency.numbers.11x: '11x' is not one number"),
    ("  core: core", "  core: core\n  emergency: {numbers: {112: 'urn:service:sos.'}}",
     "is not an emergency service"),
    ("  core: core", "  core: core\n  emergency: {numbers: {112: 'urn:service:sos', '112': "
     "'urn:service:sos'}}", "this number is given twice"),
    ("  core: core", "  core: core\n  emergency: {networks: [101]}", "is not an MCC and an MNC"),
    ("  core: core", '  core: core\n  emergency: {reason: "a\\nb"}', "is not one line of text"),
    ("  core: core", "  core: core\n  users: {a@b: {priorities: wps}}", "is not a priority"),
    ("  core: core", "  core: core\n  users: {a@b: {private_traffic: always}}",
     "needs a private_network"),
    ("  core: core", "  core: core\n  sdp: {media: {audio: {codecs: [AMR_WB]}}}",
     "pcscf.sdp.media.audio.codecs: 'AMR_WB' is not a well-known codec"),
    ("  core: core", "  core: core\n  session_timer: {interval: 2m, minimum: 3m}",
     "the minimum is above the interval"),
    *(("  core: core", f"  core: core\n  qos: {{{qos}}}", message) for qos, message in [
        ("timeout: 1s", "pcscf.qos: an 'rx' or an 'n5' section is needed"),
        ("rx: {peers: 192.0.2.300, origin_host: a}", "'192.0.2.300' is not a host"),
        ("rx: {peers: [a, 'A:3868'], origin_host: a}", "rx.peers: a:3868 is given twice"),
        ("rx: {peers: a, origin_host: a}, choose: {use: n5}", "there is no 'n5' section"),
        ("rx: {peers: a, origin_host: a, standby_origin_host: A}", "must differ"),
        ("rx: {peers: a, origin_host: a, tls: {key: k}}", "'certificate' and 'key' go together"),
        ("n5: {servers: 'https://pcf', listen: '[::1]:1', oauth: {nrf: 'https://nrf', "
         "instance_id: 7}}", "'7' is not a UUID"),
        ("n5: {servers: 'pcf:7777', listen: '[::1]:1'}", "'pcf:7777' is not an API root"),
        ("n5: {servers: 'http://pcf', listen: 192.0.2.1}", "is not an address and a port"),
        ("n5: {servers: 'http://pcf', listen: '0.0.0.0:1'}", "say in 'notify_uri' where")]),
    ("  access: access", "  access: core\n  atcfs: sip:atcf.example.org", "needs core_prefixes"),
    ("pcscf:", "dns: {servers: [dns.example.org]}\npcscf:", "is not an address, like"),
    ("pcscf:", "sip: {timers: {t1: 500}}\npcscf:",
     "sip.timers.t1: '500' is not a whole number of ms"),
    *[("af_packet:core0", f"{device}\n    {key}", message) for device, key, message in [
        ("af_packet:core0", "backup_device: pci:3b:00.1", "Bond Linux's links in Linux"),
        ("pci:3b:00.0", "backup_device: tap:a", "is not a NIC's port"),
        ("pci:3b:00.0", "backup_device: pci:0000:3B:00.0", "and backup_device are the same"),
        ("af_packet:core0", "device_arguments: a=1", "are for DPDK's drivers"),
        ("tap:core0", "device_arguments: a=1, b=2", "is not NAME=VALUE"),
        ("tap:core0", "device_arguments: a=" + "1" * 254, "up to 255 bytes"),
        ("af_xdp:core0", "checksum_offload: always", "has no checksum offload"),
        ("af_packet:access0", "checksum_offload: never", "'access' has the same device, so")]],
    ("  workers", "\tworkers", "7: not valid YAML"),
    ("pcscf:", "---\npcscf:", "a second YAML document"),
    (EXAMPLE, "", "the file is empty"),
], ids=lambda value: re.sub(r"\W+", "-", value)[:24])
def test_mistake_is_named_with_its_line_and_key(tmp_path, old, new, message):
    result = check(tmp_path, EXAMPLE.replace(old, new))
    assert result.returncode == 1
    assert message in result.stderr and "edge.yaml" in result.stderr


@pytest.mark.parametrize("old, new, message", [
    *(("profile: untrusted", rule, message) for rule, message in [
        ("remove_headers: [Path]", "would change Path, which TS 24.229 5.10.6.2 protects"),
        ("remove_headers: ['Service-*']", "would change Service-Route, which TS"),
        ("to_peer: {add_headers: {authorization: a}}", "would change Authorization, which TS"),
        ("rewrite_headers: {header: WWW-Authenticate, replace: a}", "WWW-Authenticate, which TS"),
        ("remove_headers: ['*']", "5.10.6.2 protects"),
        ("remove_headers: [CSeq]", "would change CSeq, which SIP cannot do without"),
        ("remove_headers: [v]", "'v' is not a header's full name"),
        ('add_headers: {X-A: "a\\r\\nVia: b"}', "is not one line of text"),
        ("methods: [INVITES]", "'INVITES' is not one of"),
        ("body: {types: [sdp]}", "'sdp' is not a type like")]),
    ("outside: border", "outside: border\n  core_prefixes: 198.18.2.2", "no effect unless"),
    ("198.18.3.16/30", "198.18.3.0/24", "overlaps one of 'partner'"),
    ("      sources: [198.18.3.2]\n", "", "known by its 'sources' or its 'certificate'"),
    ("sources: [198.18.3.2]", "certificate: a.example.net", "needs a 'tls' section"),
    ("name: carrier", "name: partner", "cannot be told from 'partner'"),
    ('numbers: ["+"]', "domains: PARTNER.example.net", "is routed to partner already"),
    ('numbers: ["+"]', "numbers: [+4x]", "'+4x' is not the start of a number"),
    ('numbers: ["+"]', "numbers_file: absent", "absent: No such file"),
    ("trusted: true", "transit: [nobody]", "'nobody' is not the name of another peer"),
    ("trusted: true", "backups: [nobody]", "'nobody' is not the name of another peer"),
    ("hide_topology: true", "hide_topology: false\n      hide_also: all",
     "this needs hide_topology: true"),
    ("  peers:", "  keys: {rotation: 1m, lifetime: 2h}\n  peers:", "60 rotations at most"),
], ids=lambda value: re.sub(r"\W+", "-", value)[:24])
def test_mistake_at_the_border_is_named_with_its_line_and_key(tmp_path, old, new, message):
    result = check(tmp_path, (ROOT / "config/ibcf.yaml").read_text().replace(old, new))
    assert result.returncode == 1
    assert message in result.stderr and re.search(r"edge.yaml:\d+: ibcf", result.stderr)


@pytest.mark.parametrize("content", [
    EXAMPLE.encode("utf-8-sig"), EXAMPLE.encode("utf-16"), EXAMPLE.replace("\n", "\r\n").encode(),
    EXAMPLE.replace("false", "No").replace("af_packet", "AF_PACKET").encode(),
], ids=["bom", "utf-16", "crlf", "letter-case"])
def test_file_reads_as_editors_save_it(tmp_path, content):
    result = check(tmp_path, content)
    assert (result.returncode, result.stderr) == (0, "")
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("arguments", [
    [], ["fly"], ["run", "--json"], ["ctl", "why"], ["ctl", "release", ""],
    ["ctl", "calls", "--limit", "0"], ["ctl", "status", "--full"],
    ["check", "--config", "x", "extra"], ["--nonsense"],
    ["ctl", "--config", ROOT / "config/lab.yaml", "fly"]])
def test_misuse_exits_with_2(arguments):
    result = imsedge(*arguments)
    assert result.returncode == 2 and result.stderr and not result.stdout


def test_prefix_that_would_trust_the_phones_draws_a_warning(tmp_path):
    result = check(tmp_path, EXAMPLE.replace("access: access", "access: core")
                   + "  core_prefixes: [198.18.0.0/16]\n")
    assert result.returncode == 0 and "covers the whole shared subnet" in result.stderr


def test_ctl_says_when_no_node_is_running():
    result = imsedge("ctl", "--config", ROOT / "config/lab.yaml", "status")
    assert result.returncode == 1 and "Is the node running" in result.stderr


def test_ctl_shows_the_node_and_no_key(rig):
    phone = rig.start().phone().register(headers={
        "P-Charging-Vector": 'icid-value=1;term-ioi="home"',
        "P-Charging-Function-Addresses": "ccf=192.0.2.1"})
    phone.call()
    (registration,) = rig.registrations()
    (binding,) = registration["bindings"]
    assert registration["private_identity"] == f"{phone.imsi}@ims.example.org"
    assert binding["associated_identities"] == [phone.identity, f"tel:{phone.number}"]
    assert binding["term_ioi"] == "home"
    assert binding["charging_function_addresses"] == "ccf=192.0.2.1"
    assert rig.sets()["established"]["phone"]["spi_s"] == phone.offer["spi-s"]
    assert re.search(f"{phone.address} +hmac-sha-1-96/aes-cbc", rig.node.ctl("registrations"))
    assert re.search("^dialogs +1$", rig.node.ctl("status"), re.M)
    assert re.search("^calls_answered +1$", rig.node.ctl("counters"), re.M)
    assert not any(key.hex() in rig.node.ctl("registrations", "--json") for key in rig.core.keys)


def test_text_from_the_network_stays_text(rig):
    phone = rig.start().phone()
    phone.headers = {"Authorization": 'Digest username="a\\\x1b[2J\xff", response="1"'}
    phone.register()
    assert rig.registrations()[0]["private_identity"] == "a\\%1b[2J%ff"
    assert "\x1b" not in rig.node.ctl("registrations")


def test_admin_socket_is_private_and_survives_nonsense(rig, monkeypatch):
    state = rig.start().directory / "state"
    for path in state, state / "admin.sock", state / "token.key":
        assert path.stat().st_mode & 0o077 == 0
    monkeypatch.chdir(state)
    with socket.socket(socket.AF_UNIX) as silent:
        silent.connect("admin.sock")
        for request in b"{]\n", b'{"verb": 1}\n', b"x" * 32768:
            with socket.socket(socket.AF_UNIX) as client:
                client.connect("admin.sock")
                client.sendall(request)
                assert "error" in json.loads(client.recv(4096))
        rig.reaches(registrations=0)


def test_state_directory_belongs_to_one_node(rig):
    second = rig.start().edge.run([IMSEDGE, "run", "--config", rig.node.config])
    assert second.returncode == 1 and "another imsedge is using it" in second.stderr
    rig.reaches(registrations=0)


def test_token_of_format_1_is_recognised_with_a_key_file_of_format_1(rig):
    (rig.directory / "state").mkdir()
    (rig.directory / "state/token.key").write_text(
        "imsedge token key, format 1\n000102030405060708090a0b0c0d0e0f\n")
    phone = rig.start().phone()
    phone.path = "<sip:010500000007aabbccdd7a47841401eea386@198.18.2.1;lr>"
    rig.core.refused(rig.core.request(phone), 430, "flow_gone")


def test_damaged_key_file_stops_the_start_and_is_kept(rig):
    (rig.directory / "state").mkdir()
    (rig.directory / "state/token.key").write_text("damaged")
    with pytest.raises(RuntimeError, match="token.key is damaged"):
        rig.start()
    assert (rig.directory / "state/token.key").read_text() == "damaged"


def test_node_starts_again_after_being_killed(rig):
    rig.start().node.process.kill()
    rig.node.process.wait()
    rig.node = Node(rig.edge, rig.directory, rig.config)
    rig.phone().register().call()
