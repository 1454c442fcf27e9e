"""The names by which a client reaches a declared session. No two sessions may share one."""

from collections.abc import Iterator

from emulator.core.setup import Setup
from emulator.inputs.values import quoted

USERNAME_WIDTH = 5
COMPUTER_ID_WIDTH = 8
MAX_COMP_ID = 64


def as_sent(name: str, width: int) -> str:
    """A username or a computer id as a MEO login gives it."""
    return name[:width].upper().rstrip()


def login_problems(setup: Setup) -> Iterator[tuple[tuple[str, ...], str]]:
    if not _is_sendable(setup.settings.comp_id):
        yield ("settings", "comp_id"), _unsendable("comp_id")
    comp_ids, logins = dict[str, str](), dict[tuple[str, str], str]()
    for name, session in setup.sessions.items():
        path = ("sessions", name)
        for key in ("username", "computer_id", "comp_id"):
            if (given := getattr(session, key)) and not _is_sendable(given):
                yield (*path, key), _unsendable(key)
        comp_id = session.comp_id or name
        if (other := comp_ids.setdefault(comp_id, name)) != name:
            yield (*path, "comp_id"), _shared(other, name, "FIX comp_id", comp_id)
        # Names that merely begin alike are no fault: most drills never meet a MEO client.
        if session.drop_copy or not (session.username or session.computer_id):
            continue
        username = as_sent(session.username or name, USERNAME_WIDTH)
        login = (username, as_sent(session.computer_id or "", COMPUTER_ID_WIDTH))
        if (other := logins.setdefault(login, name)) != name:
            key = "username" if session.username else "computer_id"
            yield (*path, key), _shared(other, name, "MEO login", " ".join(login).strip())


def _is_sendable(text: str) -> bool:
    return 0 < len(text) <= MAX_COMP_ID and text.isascii() and text.isprintable()


def _unsendable(key: str) -> str:
    return f"{key} must be 1 to {MAX_COMP_ID} printable ASCII characters"


def _shared(first: str, second: str, kind: str, value: str) -> str:
    return f"sessions {quoted(first)} and {quoted(second)} have the same {kind}, {quoted(value)}"
