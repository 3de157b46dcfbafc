import contextlib

import pytest

from guest import GATEWAYS, Guest
from rig import Rig


@pytest.fixture(scope="session")
def booted(tmp_path_factory):
    with contextlib.closing(Rig(tmp_path_factory.mktemp("guest"))) as rig:
        rig.start_fixed({"authentication": ["ims-aka"], "gateways": GATEWAYS},
                        dataplane={"workers": 2}, sip={"tcp": {"connect_timeout": "60s"}})
        rig.core.listen()
        yield Guest(rig)


@pytest.fixture
def guest(booted):
    """One node and one guest serve many tests. Each may cause nothing but these."""
    before = booted.rig.node.causes()
    yield booted
    new = {cause for cause, n in booted.rig.node.causes().items() if n != before.get(cause)}
    assert new <= {"connection_refused"}
