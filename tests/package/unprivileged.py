"""Running as a user other than root, with chosen capabilities."""

from pathlib import Path

import pytest

needs_real_root = pytest.mark.skipif(
    Path("/proc/self/uid_map").read_text().split()[2] == "1",
    reason="a user namespace has one user: run this as root")


def as_nobody(capabilities):
    """A prefix for a command. The names are as in CAP_NET_RAW."""
    granted = ",".join(["-all", *(name.lower().replace("cap_", "+") for name in capabilities)])
    return ["setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups", "--pdeathsig",
            "TERM", "--inh-caps", granted, "--ambient-caps", granted, "--bounding-set", granted]
