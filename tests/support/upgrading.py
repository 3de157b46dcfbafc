"""`ctl upgrade`, for the tests of calls that ring across it."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from rig import merged

STORED = {"store": {"backend": "lmdb"}}


def configure(rig, **changes):
    rig.config = merged(rig.config, changes)
    rig.node.config.write_text(json.dumps(rig.config, indent=1))


def upgrade(rig, calls, lost=0, **changes):
    """The next run has these changes, and takes over so many calls."""
    configure(rig, **changes)
    outcome = rig.node.report("upgrade")
    assert (outcome["ringing_calls"], outcome["ringing_calls_lost"]) == (calls, lost)


@contextmanager
def upgrading(rig, **changes):
    """The body runs while the node stops. It gets the future of the command's report."""
    configure(rig, **changes)
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(rig.node.report, "upgrade")
        rig.logged("stopping for an upgrade")
        yield outcome
