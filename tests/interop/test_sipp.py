"""SIPp as the phone and the far end, and as a client of the lab core's AKA."""

import re
import subprocess
from pathlib import Path

import pytest

from rig import eventually

CALLS = 10000


def sipp(scenario, address, transport, *arguments):
    return [
        "sipp", "-sf",
        Path(__file__).parent / scenario, "-i", address, "-p", "5060", "-m",
        str(CALLS), "-t", {"udp": "u1", "tcp": "t1"}[transport], "-max_socket", "100", "-buff_size",
        "4000000", "-nostdin", "-timeout", "300", "-timeout_error", *arguments]


@pytest.mark.parametrize("access, core", [("udp", "udp"), ("tcp", "tcp")])
def test_sipp_completes_ten_thousand_calls(rig, access, core):
    phone = rig.start_fixed(dataplane={"workers": 2}, overload={"phone_rate": 0}).fixed_phone()
    rig.core.route_over(core)
    service_route = phone.register().complete()[1]["Service-Route"]  # with its flow secret
    phone.close()
    rig.core.close()
    callee = rig.outside.start(sipp("sipp_callee.xml", rig.core.address, core), subprocess.PIPE)
    eventually(lambda: "198.18.2.2:5060" in rig.outside.run(["ss", "-ltun"]).stdout)
    # Few calls at a time, so the rate is whatever this machine can do.
    caller = rig.outside.run(sipp("sipp_caller.xml", phone.address, access, "-key", "service_route",
                                  service_route, "-r", "5000", "-l", "50", "198.18.1.1"), 330)
    for screen in caller.stdout, callee.communicate(timeout=60)[0]:
        totals = [
            int(re.findall(rf"{row} call +\|.*\| +(\d+)", screen)[-1])
            for row in ("Successful", "Failed")]
        assert totals == [CALLS, 0], screen
    assert rig.counter("calls_answered") == CALLS
    rig.reaches(dialogs=0)


@pytest.mark.parametrize("k, accepted", [("k" * 16, True), ("x" * 16, False)])
def test_sipp_agrees_with_the_lab_cores_aka(lab_core, k, accepted):
    scenario = lab_core.directory / "aka.xml"
    scenario.write_text((Path(__file__).parent / "sipp_aka.xml").read_text().replace("KEY", k))
    # SIPp takes RES as a C string, so it fails on the one challenge in 32 that has a zero byte.
    command = ["sipp", "-sf", scenario, "-i", "198.18.2.1", "-m", "1", "-nostdin", "-timeout", "20",
               "198.18.2.2"]
    attempts = (lab_core.edge.run(command) for _ in range(6))
    assert any(attempt.returncode == 0 for attempt in attempts) == accepted
