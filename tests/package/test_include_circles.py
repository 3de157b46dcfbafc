"""The lint's check that no folders include each other in a circle."""

import subprocess
import sys

import pytest

from harness.node import ROOT


def check(root, files):
    for name, included in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"#include <stdio.h>\n#include {included}\n" if included else "")
    result = subprocess.run([sys.executable, ROOT / "tests/lint/include_circles.py", root],
                            capture_output=True, text=True, timeout=60)
    assert result.stderr == ""
    return result.returncode, result.stdout.splitlines()


def test_circle_is_refused_with_one_include_for_each_step(tmp_path):
    status, lines = check(tmp_path, {
        "control/a/a.h": '"b/b.h"', "control/b/b.h": None, "control/b/deep/b.c": '"c/c.h"',
        "control/c/c.h": '"a/a.h"', "control/d/d.c": '"a/a.h"'})
    assert status == 1
    folders = lines[0].split(": ")[1].split(" -> ")
    assert "control/a/ control/b/ control/c/" in " ".join(folders[:-1] * 2)
    assert sorted(lines[1:]) == ['  control/a/a.h:2: #include "b/b.h"',
                                 '  control/b/deep/b.c:2: #include "c/c.h"',
                                 '  control/c/c.h:2: #include "a/a.h"']


@pytest.mark.parametrize("files", [
    {"control/node.h": '"a/a.h"', "control/a/a.h": None, "control/a/a.c": '"node.h"'},
    {"bench/lab/x/x.h": '"lab/y/y.h"', "bench/lab/y/y.h": '"../x/x.h"'},
    {"include/imsedge/a.h": '"sip/uri.h"', "dataplane/sip/uri.h": "<imsedge/a.h>"},
], ids=["loose-files", "deep-folders", "top-level-folders"])
def test_circle_is_found_at_any_depth(tmp_path, files):
    status, lines = check(tmp_path, files)
    assert (status, len(lines)) == (1, 3)


def test_layers_pass_and_so_does_a_folder_with_its_own_parts(tmp_path):
    assert check(tmp_path, {
        "control/main.c": '"qos/qos.h"', "control/qos/qos.h": '"runtime/log.h"',
        "control/qos/qos.c": '"qos/rx/rx.h"', "control/qos/rx/rx.h": '"qos/qos.h"',
        "control/runtime/log.h": None}) == (0, [])
