"""What the release build's programs show of their defences."""

import platform
import re
import subprocess

import pytest

from harness.node import IMSEDGE, LAB

each_program = pytest.mark.parametrize("program", [IMSEDGE, LAB], ids=lambda path: path.name)


def read(*command):
    return subprocess.check_output(command, text=True, timeout=120)


@each_program
def test_it_moves_and_nothing_in_it_is_both_writable_and_executable(program):
    headers = read("readelf", "--wide", "--program-headers", "--dynamic", program)
    flags = re.findall(r"^ +(LOAD|GNU_STACK|GNU_RELRO) .*0x\w+ ([RWE ]{3}) 0x", headers, re.M)
    assert ("GNU_STACK", "RW ") in flags and ("GNU_RELRO", "R  ") in flags
    assert not any("WE" in one for _, one in flags)
    assert {"NOW", "PIE"} <= set(re.search(r"FLAGS_1.*Flags:(.*)", headers)[1].split())
    assert "TEXTREL" not in headers


@each_program
def test_it_checks_its_stack_and_its_copies(program):
    symbols = set(re.findall(r"UND (\w+)", read("readelf", "--wide", "--dyn-syms", program)))
    assert {"__stack_chk_fail", "__explicit_bzero_chk", "__snprintf_chk"} <= symbols


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 code")
def test_the_node_marks_its_branch_targets_and_probes_each_page_of_a_large_frame():
    code = read("objdump", "--disassemble", "--no-show-raw-insn", IMSEDGE)
    for function in "worker_run", "sip_scan_portable", "poll_workers":
        assert re.search(rf"<{function}[.\w]*>:\n.*endbr64", code), function
    frames = [int(size, 16) for size in re.findall(r"sub +\$0x(\w{1,7}),%rsp", code)]
    assert max(frames) == 4096
    assert re.search(r"sub +\$0x1000,%rsp\n.*orq +\$0x0,\(%rsp\)", code)
