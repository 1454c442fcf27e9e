"""What differs between DoM and ToM, for code that serves or follows either."""

from typing import Final, NamedTuple

from protocols.binary import Codec, Message
from protocols.feeds import dom, tom
from protocols.feeds.refresh import DOM_REFRESHES, TOM_REFRESHES, RefreshType


class FeedKind(NamedTuple):
    name: str
    version: str
    login_versions: tuple[str, ...]
    """Assumed: the specifications do not say which application protocol a login names."""
    codec: Codec[Message]
    refreshes: frozenset[RefreshType]

    @property
    def recovery_name(self) -> str:
        return f"{self.name}_recovery"


DOM: Final = FeedKind(
    "dom",
    dom.VERSION,
    ("DoM1.0", "DoM1.1", "DoM1.2", dom.VERSION, "DoM1.3.d"),
    dom.CODEC,
    DOM_REFRESHES,
)
TOM: Final = FeedKind(
    "tom", tom.VERSION, ("ToM1.0", tom.VERSION, "ToM1.1.c"), tom.CODEC, TOM_REFRESHES
)


def port_name(name: str, engine: int) -> str:
    """A channel's key in the server's ready file: `dom` for the first engine, then `dom_2`."""
    return name if engine == 1 else f"{name}_{engine}"
