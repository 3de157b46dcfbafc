import pytest

from policy_rig import PolicyRig


@pytest.fixture
def qos(rig):
    """Its end checks that no server has found a fault, and that a node with no store leaves
    no session behind as it stops."""
    made = PolicyRig(rig)
    yield made
    made.check_end()


@pytest.fixture(params=["rx", "n5"])
def protocol(request):
    return request.param
