"""Asks imsedge, with no node and no device, what it makes of a configuration file."""

import json
import subprocess

from harness.node import IMSEDGE, ROOT

PCSCF = (ROOT / "config/lab.yaml").read_text()
IBCF = """\
node: {network: ims.example.org}
interfaces:
  core: {device: "tap:core0", addresses: 198.18.2.1/24}
  border: {device: "tap:border0", addresses: 198.18.3.1/24}
ibcf:
  inside: core
  outside: border
  next_hops: "sip:198.18.2.2"
  peers:
    - {name: rest, sources: 198.18.3.3, next_hops: "sip:198.18.3.3", domains: "*"}
    - name: listed
      sources: 198.18.3.2
      next_hops: "sip:198.18.3.2"
"""


def written(directory, content):
    path = directory / "edge.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def imsedge(*arguments, **options):
    return subprocess.run([IMSEDGE, *arguments], capture_output=True, text=True, timeout=120,
                          **options)


def complaint(path):
    """All that `check` has against the file, which starts with "error: " or "warning: "."""
    result = imsedge("check", "--config", path)
    assert result.returncode == result.stderr.startswith("error: ")
    return result.stderr


def explained(path, side, uri, *headers, user="sip:a@ims.example.org"):
    source = "198.18.2.2" if side == "core" else "198.18.1.9"
    result = imsedge("explain", "--config", path, "--from", side, "--json", "-", input="\n".join([
        f"INVITE {uri} SIP/2.0", f"Via: SIP/2.0/UDP {source};branch=z9hG4bK1", f"To: <{uri}>",
        f"From: <{user}>;tag=1", "Call-ID: 1", "CSeq: 1 INVITE", "Max-Forwards: 70",
        f"Contact: <sip:{source}>", *headers]))
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


def schema():
    """Every key's row, by its path."""
    return {key["key"]: key for key in json.loads(imsedge("schema", "--json").stdout)["keys"]}
