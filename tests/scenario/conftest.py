import contextlib

import pytest

from rig import Rig


@pytest.fixture
def rig(tmp_path):
    """Not yet started. Its end checks that the node exits cleanly, and has logged no key."""
    with contextlib.closing(Rig(tmp_path)) as made:
        yield made


@pytest.fixture
def phone(rig):
    """A registered phone, on a node with the default configuration."""
    return rig.start().phone().register()


@pytest.fixture
def core(phone):
    return phone.core
