"""Every file that a user names has limits, and is read as the same text however it was saved."""

import os
import re
import subprocess

import pytest

from config_files import IBCF, PCSCF, complaint, imsedge, written
from harness.node import IMSEDGE, ROOT
from notifier import Notifier, reginfo

KEY = "0f" * 32
REDIS = PCSCF + "store: {backend: redis, redis: {server: a, node: a, %s}}\n"
TLS = PCSCF.replace("core0\n", "core0\n    tls: {%s}\n")
CONFIGURATIONS = {
    "numbers_file": IBCF + "      numbers_file: given\n",
    "keys.file": IBCF + "  keys: {file: given}\n",
    "key_file": REDIS % "key_file: given",
    "password_file": REDIS % "key_file: absent, password_file: given",
    "certificate": TLS % "certificate: given, key: absent",
    "key": TLS % "certificate: absent, key: given",
    "ca": TLS % "certificate: absent, key: absent, ca: given",
}
COMMANDS = {
    "check": [IMSEDGE, "check", "--config"],
    "ctl": [IMSEDGE, "ctl", "status", "--config"],
    "explain": [IMSEDGE, "explain", "--config", ROOT / "config/lab.yaml", "--from", "access"],
    "lab": [IMSEDGE.with_name("imsedge-lab"), "core", "--core", "af_packet:none", "--subscribers"],
}


def make_huge(path):
    with path.open("wb") as file:
        file.truncate(1 << 40)


@pytest.mark.parametrize("make, message", [
    (lambda path: path.symlink_to("/dev/zero"), "it is a device"), (os.mkdir, "it is a directory"),
    (os.mkfifo, "it is a pipe"), (make_huge, "it is too large: the limit is"),
], ids=["device", "directory", "pipe", "huge"])
def test_what_would_never_end_is_refused(tmp_path, make, message):
    make(given := tmp_path / "given")
    commands = {name: [*command, given] for name, command in COMMANDS.items()}
    for name, content in CONFIGURATIONS.items():
        (tmp_path / name).write_text(content)
        commands[name] = [*COMMANDS["check"], tmp_path / name]
    running = {name: subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
               for name, command in commands.items()}
    try:
        for name, process in running.items():
            assert f"given: {message}" in process.communicate(timeout=120)[1], name
            assert process.returncode == 1, name
    finally:
        for process in running.values():
            process.kill()
        if given.is_file():
            given.unlink()


def test_pipe_is_read_up_to_the_limit():
    assert imsedge("check", "--config", "/dev/stdin", input=PCSCF + "#\n" * 200_000).returncode == 0
    assert "too large" in imsedge(*COMMANDS["explain"][1:], "-", input="a" * 300_000).stderr


@pytest.mark.parametrize("addition, message", [
    ("a: " + "[" * 1_000_000, "22: .* nested 32 deep"),
    ("a: " + "{a: " * 1_000_000, "22: .* nested 32 deep"),
    ("a:\n" + "- " * 1_000_000, "23: .* nested 32 deep"),
    ("a: [" + "0," * 8_000_000 + "]", "22: .* 8,000,000 keys and values"),
    ("a:\n" + "".join(f"- &a{n} 0\n" for n in range(2000)), "1023: .* 1,000 anchors"),
    (f"a: &{'a' * 101} 0", "22: .* 100 bytes"),
    ("a: &a [" + "*a," * 300_000 + "]", "22: .* 200,000 aliases"),
    ("a: " + "a" * 5000, "22: a value may have 4,096 bytes"),
    ("...\n" + "".join(f"%TAG !a{n}! a\n" for n in range(100_000)), "23: %TAG"),
    ("log:\n" + "  level: info\n" * 500_000, "24: log: 'level' is given twice"),
    ("dns: {servers: &a [*a]}", "22: dns.servers: expected an address"),
], ids=["flow-lists", "flow-mappings", "block-lists", "values", "anchors", "anchor-name", "aliases",
        "value", "directives", "repeated-key", "cycle"])
def test_yaml_that_would_cost_too_much_is_refused_with_its_line(tmp_path, addition, message):
    assert re.match(f"error: .*edge.yaml:{message}", complaint(written(tmp_path, PCSCF + addition)))


def test_most_users_may_share_one_policy_by_an_alias(tmp_path):
    assert complaint(written(tmp_path, PCSCF + "  users:\n    a@b: &vip {priorities: wps.1}\n"
                             + "".join(f"    {n}@b: *vip\n" for n in range(99_999)))) == ""


@pytest.mark.parametrize("name, text", [
    ("keys.file", f"imsedge hiding keys, format 1\n# new\n{KEY}\n"), ("key_file", f"{KEY}\n")],
    ids=["hiding", "redis"])
def test_key_file_reads_as_editors_save_it(tmp_path, name, text):
    path, given = written(tmp_path, CONFIGURATIONS[name]), tmp_path / "given"
    given.touch(0o600)
    for line_end in "\n", "\r\n", "\r":
        given.write_bytes(text.replace("\n", line_end).encode("utf-8-sig"))
        assert complaint(path) == ""
    given.write_bytes(text.encode("utf-16"))
    assert "given:1: this is not text in UTF-8: save the file as UTF-8" in complaint(path)
    given.write_text(f"{text}{KEY}0\n")
    assert complaint(path).startswith("error: ") and KEY[:8] not in complaint(path)


def test_pasted_message_in_utf_16_is_refused_with_its_cure(tmp_path):
    (tmp_path / "invite").write_text((ROOT / "bench/volte-invite.sip").read_text(), "utf-16")
    assert "save the file as UTF-8" in imsedge(*COMMANDS["explain"][1:], tmp_path / "invite").stderr


def test_reg_event_document_may_have_a_byte_order_mark(rig):
    notifier = Notifier(rig.script("SUBSCRIBE").start().phone().register())
    rig.core.send(notifier.request(reginfo(notifier.bound("sip:b@b")).decode().encode("utf-8-sig")))
    rig.core.expect(200)
    assert "sip:b@b" in rig.registrations()[0]["bindings"][0]["associated_identities"]
