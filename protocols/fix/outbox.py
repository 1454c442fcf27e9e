"""Bytes that wait to be written to one connection."""

from collections import deque
from collections.abc import Iterator
from typing import Final

# A long resend is built as it is taken. This stands in for it, so that a peer that asks again and
# again without reading still shows a growing backlog.
_LAZY_RUN_BYTES: Final = 1024


class Outbox:
    def __init__(self) -> None:
        self._items: deque[bytes | Iterator[bytes]] = deque()
        self.backlog_bytes = 0

    def add(self, message: bytes) -> None:
        self._items.append(message)
        self.backlog_bytes += len(message)

    def add_lazily(self, messages: Iterator[bytes]) -> None:
        self._items.append(messages)
        self.backlog_bytes += _LAZY_RUN_BYTES

    def take(self, enough_bytes: int) -> bytes:
        """Whole messages, until there are enough bytes or no more."""
        taken: list[bytes] = []
        items = self._items
        while items and enough_bytes > 0:
            first = items[0]
            if isinstance(first, bytes):
                message = first
                items.popleft()
                self.backlog_bytes -= len(message)
            elif not (message := next(first, b"")):
                items.popleft()
                self.backlog_bytes -= _LAZY_RUN_BYTES
            taken.append(message)
            enough_bytes -= len(message)
        return b"".join(taken)
