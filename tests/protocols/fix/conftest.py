import pytest

pytest.register_assert_rewrite("tests.protocols.fix.peer")

from tests.protocols.fix.peer import Peer  # noqa: E402


@pytest.fixture
def stranger():
    """Connected, and yet to log on."""
    return Peer()


@pytest.fixture
def peer():
    """Logged on: both sides send number 2 next."""
    return Peer().logon()
