"""Configuration files as people save, paste and mistype them."""

import re
import subprocess

import pytest

from config_files import schema
from harness.node import IMSEDGE, ROOT

EXAMPLE = (ROOT / "config/lab.yaml").read_text()


def check(tmp_path, content):
    path = tmp_path / "edge.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return subprocess.run([IMSEDGE, "check", "--config", path], capture_output=True, text=True,
                          timeout=60).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_change_neither_values_nor_lines(tmp_path, encoding, line_end):
    text = "\ufeff" + EXAMPLE.replace("\n", line_end)
    assert check(tmp_path, text.encode(encoding)) == ""
    assert ":20: pcscf.core: 'x' is not" in check(
        tmp_path, text.replace("core: core", "core: x").encode(encoding))


@pytest.mark.parametrize("written, value", [("010", 10), ("+44", 44), ("'08'", 8)])
def test_number_is_decimal(tmp_path, written, value):
    assert f"each of the {value} workers" in check(
        tmp_path, EXAMPLE.replace("workers: 1", f"workers: {written}\n  cores: [0]"))


@pytest.mark.parametrize("addition", [
    "  emergency: {numbers: {000: 'urn:service:sos', 00: 'urn:service:sos'}, networks: 00101,\n"
    "    next_hops: 'sip:198.18.2.2'}",
    "  reg_event: YES\n  restoration: no", "  route_mismatch: Replace", "  ipsec: ~",
], ids=["leading-zeros", "yes-no", "letter-case", "null-section"])
def test_value_is_what_was_typed(tmp_path, addition):
    assert check(tmp_path, EXAMPLE + addition) == ""


@pytest.mark.parametrize("old, new, message", [
    *(("workers: 1", f"workers: {number}", r"7: dataplane.workers: .* decimal digits alone")
      for number in ("0x10", "1e3", "1,000", "1_0", "1.0", "4k")),
    ("workers: 1", "crypto: opensl", "7: dataplane.crypto: .* Did you mean 'openssl'"),
    ("false", "flase", "8: dataplane.hugepages: .* Did you mean 'false'"),
    ("workers: 1", "Workers: 1", "7: dataplane: .* Did you mean 'workers'"),
    ("workers: 1", "phones: 1", "7: dataplane: 'phones' .* It belongs under limits"),
    ("  next_hops", "next_hops", "21: 'next_hops' .* It belongs under pcscf or "),
    ("dataplane:", "  dataplane:", "6: node: 'dataplane' .* It belongs at the top level"),
    ("workers: 1", "colour: 1", "7: dataplane: .* The keys here are workers, cores"),
    ("  workers", "\tworkers", "7: not valid YAML in 'workers: 1'.* not tabs"),
    ("# A P-CSCF", "```yaml\n#", "1: .* Markdown fence"),
    ("network: ", "network:\u00a0", "3: .* no-break space"),
    ("state_dir: state ", "state_dir: \u201cstate\u201d", "4: node.state_dir: .* typographic"),
    ("state_dir: state ", "state_dir: state\u00a0 ", "4: node.state_dir: .* no-break space"),
    ("state_dir: state ", "state_dir: null", "4: node.state_dir: 'null' is YAML for no value"),
    ("core: core", "core: \uff43ore", "20: pcscf.core: .* full-width"),
    ("pcscf:", "dns:\n  timeout:1s\npcscf:", "19: dns: .* a space after the colon"),
    ("pcscf:", "dns:\n  servers: [[::1]:53]\npcscf:", "19: .* with a port in quotes"),
    ("core: core", "core: core\n  priority: {dial_strings: {*272: ets.0}}", r"21: .* \* in quotes"),
], ids=lambda value: re.sub(r"\W+", "-", value, flags=re.A)[:20])
def test_mistake_gets_its_line_and_a_suggestion(tmp_path, old, new, message):
    assert re.search(f"edge.yaml:{message}", check(tmp_path, EXAMPLE.replace(old, new)))


@pytest.mark.parametrize("encoding, line", [
    ("cp1252", 18), ("utf-16-le", 1), ("utf-16-be", 1), ("utf-32", 1), ("utf-32-be", 1)])
def test_other_encoding_is_named(tmp_path, encoding, line):
    content = EXAMPLE.replace("pcscf:", "pcscf: # caf\u00e9 noir").encode(encoding)
    assert re.search(f":{line}: .* save the file as UTF-8", check(tmp_path, content))


def test_key_in_the_wrong_section_is_sent_to_its_own(tmp_path):
    homes = {}
    for path in schema():
        section, _, name = path.rpartition(".")
        homes.setdefault(name, f"under {section}" if section else "at the top level")
    del homes["network"], homes["state_dir"], homes["stop_timeout"]
    for name, home in homes.items():
        assert f"It belongs {home}" in check(tmp_path, f"node: {{{name}: 1}}"), name
