"""Two phones, a PCRF and a call through imsedge over veth links, then a few seconds of load."""

import argparse
import contextlib
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from harness.namespace import Namespace, stop
from harness.node import (LAB, PCRF_ARGUMENTS, ROOT, Node, join_for_rx, memif_arguments,
                          memif_config, start_until_ready)


def call(directory: Path, capture: Path | None, lab_options: list[str]) -> int:
    with contextlib.closing(Namespace()) as edge, contextlib.closing(Namespace()) as lab:
        edge.join("access0", lab, "access1")
        edge.join("core0", lab, "core1")
        join_for_rx(edge, lab)
        Node(edge, directory, (ROOT / "config/lab-rx.yaml").read_text())
        command = [str(LAB), "call", "--access", "af_packet:access1", "--core", "af_packet:core1",
                   "--hold", "200", *PCRF_ARGUMENTS, *lab_options]
        if not capture:
            return lab.start(command).wait()

        capture.mkdir(parents=True, exist_ok=True)
        recorder = start_until_ready(
            lab, ["dumpcap", "-q", "-i", "access1", "-i", "core1", "-i", "rx1",
                  "-w", capture / "demo.pcapng"], directory / "dumpcap.log", "File:")
        status = lab.start([*command, "--keys", capture / "esp_sa"]).wait()
        time.sleep(1)  # libpcap hands packets over in batches
        stop(recorder)
        print(f"To read it: WIRESHARK_CONFIG_DIR={capture} tshark -r {capture}/demo.pcapng"
              " -o esp.enable_encryption_decode:true")
        return status


def load(directory: Path, seconds: int, lab_options: list[str]) -> int:
    print(f"\n{seconds} s of calls from 1,000 phones over memif, with ESP:", flush=True)
    config = memif_config(directory) | {"limits": {"transactions": 4_000_000},
                                        "sip": {"large_requests": "udp"}}
    with contextlib.closing(Namespace()) as namespace:
        node = Node(namespace, directory, config)
        return namespace.start([LAB, "load", *memif_arguments(directory), "--seconds", str(seconds),
                                "--watch", str(node.process.pid), *lab_options]).wait()


def main() -> int:
    program = "./run demo" if (ROOT / "run").exists() else "imsedge-demo"
    parser = argparse.ArgumentParser(prog=program, description=__doc__)
    parser.add_argument("--capture", type=Path, metavar="DIRECTORY",
                        help="save the call's packets and keys there, for Wireshark")
    parser.add_argument("--algorithms", metavar="ALG/EALG", help="what the phones offer")
    parser.add_argument("--seconds", type=int, default=3, choices=range(11), metavar="0..10",
                        help="of load (3)")
    options = parser.parse_args()
    if options.capture and not shutil.which("dumpcap"):
        parser.error("--capture needs dumpcap: install tshark")
    lab_options = ["--algorithms", options.algorithms] if options.algorithms else []

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="imsedge-demo-") as name:
            status = call(Path(name), options.capture, lab_options)
            if status or not options.seconds:
                return status
            return load(Path(name), options.seconds, lab_options)
    except KeyboardInterrupt:
        print("\nInterrupted. Everything that the demo made is gone.")
        return 130


if __name__ == "__main__":
    sys.exit(main())
