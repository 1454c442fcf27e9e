"""The sequenced messages of one engine's trading session, kept for replay."""

from array import array
from bisect import bisect_right
from collections.abc import Callable

from protocols.esesm.packets import SEQUENCED_HEADER_SIZE, sequenced

Translate = Callable[[bytes], bytes]
"""Rewrites a stored message for a client that speaks an older application protocol."""


class SequencedStream:
    """Framed packets end to end in one buffer: eight bytes of overhead each, and no objects."""

    def __init__(self, engine_id: int, trading_session: int = 1) -> None:
        self.engine_id = engine_id
        self.trading_session = trading_session
        self.highest_sequence = 0
        self._packets = bytearray()
        self._ends = array("Q", [0])

    def append(self, payload: bytes) -> bytes:
        """Gives the message the next sequence number, and returns its packet."""
        packet = sequenced(self.highest_sequence + 1, self.engine_id, payload)
        self.highest_sequence += 1
        self._packets += packet
        self._ends.append(len(self._packets))
        return packet

    def payload(self, sequence: int) -> bytes:
        if not 1 <= sequence <= self.highest_sequence:
            raise IndexError(f"no message has sequence number {sequence}")
        start = self._ends[sequence - 1] + SEQUENCED_HEADER_SIZE
        return bytes(self._packets[start : self._ends[sequence]])

    def read(
        self, first: int, last: int, max_bytes: int, translate: Translate | None = None
    ) -> tuple[bytes, int]:
        """Packets from `first` towards `last`, and the sequence number to continue from.

        Reads as many as fit in `max_bytes`, but at least one, so that a reader always advances.
        """
        assert 1 <= first <= last <= self.highest_sequence
        start = self._ends[first - 1]
        last = max(first, bisect_right(self._ends, start + max_bytes, first, last + 1) - 1)
        if translate is None:
            return bytes(self._packets[start : self._ends[last]]), last + 1
        packets = (
            sequenced(sequence, self.engine_id, translate(self.payload(sequence)))
            for sequence in range(first, last + 1)
        )
        return b"".join(packets), last + 1
