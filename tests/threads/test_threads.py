"""The real node under ThreadSanitizer, with three workers busy while the operator uses every verb.

A race makes the node exit with 66, which the rig reports with the sanitizer's account of it.
"""

import json
import subprocess

import pytest

from harness.node import (IMSEDGE, LAB, PCRF_ARGUMENTS, RX_CONFIG, Node, border_config,
                          join_for_rx, memif_arguments, memif_config)
from rig import eventually


def test_the_node_is_built_with_the_sanitizer():
    assert b"__tsan_read8" in IMSEDGE.read_bytes()


def start(rig, config, *options):
    config["dataplane"] |= {"workers": 3, "buffers": 1024}
    rig.config, rig.node = config, Node(rig.edge, rig.directory, config)
    load = rig.outside.start(
        [LAB, "load", *memif_arguments(rig.directory), "--phones", "200", "--json", "--warmup", "0",
         "--seconds", "3", "--concurrency", "12", *options], subprocess.PIPE, subprocess.PIPE)
    eventually(lambda: rig.counter("calls_answered"))
    return load


def operate(rig, load, *verbs):
    """Until the load ends, and at least once."""
    trace = rig.trace("+15550100101")
    for turn in range(1000):
        rig.reload(sip={"ringing_timeout": f"{200 + turn}s"})
        for verb in "status", "counters", "calls", *verbs:
            rig.node.ask(verb)
        rig.node.ctl("why", "+15550100101")
        if load.poll() is not None:
            break
    trace.terminate()
    trace.communicate()
    output, errors = load.communicate()
    assert json.loads(output)["calls"] > 0, errors
    counters = rig.node.ask("counters")
    assert all(worker["calls_answered"] for worker in counters["workers"])
    assert counters["counters"]["packets_handed_over"]


@pytest.mark.parametrize("options", [[], ["--tcp"]], ids=["udp", "tcp"])
def test_phones_register_and_call_with_bearers_through_reloads(rig, options):
    config = memif_config(rig.directory)
    config["pcscf"]["qos"] = RX_CONFIG
    join_for_rx(rig.edge, rig.outside)
    operate(rig, start(rig, config, *PCRF_ARGUMENTS, *options), "registrations", "sas", "qos")
    assert rig.counter("qos_grants")
    rig.node.ctl("deregister", "+15550100101")


def test_calls_cross_the_border_past_shared_meters_to_the_cdr_writer(rig):
    config = border_config(rig.directory)
    config["ibcf"]["peers"][0]["limits"]["calls_per_second"] = 100_000
    operate(rig, start(rig, config, "--border"), "peers", "keys")
    eventually(lambda: (rig.node.state / "calls.jsonl").stat().st_size)
