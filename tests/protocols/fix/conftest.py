import pytest

from tests.protocols.fix.peer import Peer


@pytest.fixture
def stranger():
    """Connected, and yet to log on."""
    return Peer()


@pytest.fixture
def peer():
    """Logged on: both sides send number 2 next."""
    return Peer().logon()
