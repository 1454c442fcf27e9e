"""Finds messages in a byte stream, however it is cut up and whatever lies between them."""

import re
from typing import Final, NamedTuple

from protocols.fix import tags
from protocols.fix.message import GarbledError, Message, parse, trailer_for

MAX_MESSAGE_BYTES: Final = 16_384

_MARK: Final = b"8=FIX"
_START: Final = re.compile(rb"8=FIX[T.0-9]{0,8}\x019=([0-9]{1,9})\x01(?=35=)")
_UNFINISHED_START: Final = re.compile(
    rb"8=FIX[T.0-9]{0,8}(\x01(9(=([0-9]{1,9}(\x01(35?)?)?)?)?)?)?"
)
_BOUNDARY: Final = re.compile(rb"\x0110=[0-9]{3}\x018=FIX")
_TRAILER_BYTES: Final = len(b"10=000\x01")


class Garbled(NamedTuple):
    """Bytes were thrown away."""

    reason: str


class Framer:
    """Call `feed`, then `next` until it gives None, which means that more bytes are needed."""

    def __init__(self, max_message_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self._max_message_bytes = max_message_bytes
        self._buffer = b""
        self._start = 0

    @property
    def buffered_bytes(self) -> int:
        return len(self._buffer) - self._start

    def feed(self, data: bytes) -> None:
        self._buffer = self._buffer[self._start :] + data
        self._start = 0

    def next(self) -> Message | Garbled | None:
        buffer, start = self._buffer, self._start
        if start == len(buffer):
            return None
        match = _START.match(buffer, start)
        if match is None:
            if self._may_become_a_start(start):
                return None
            return self._resynchronise("a message must begin with tags 8, 9 and 35")
        body_end = match.end() + int(match[1])
        end = body_end + _TRAILER_BYTES
        if end - start > self._max_message_bytes:
            return self._resynchronise(f"a message may have {self._max_message_bytes} bytes")
        # Waiting out an overstated length would hold up the good messages behind it.
        if end > len(buffer) and not _BOUNDARY.search(buffer, start):
            return None
        if end > len(buffer) or not buffer.startswith(b"\x0110=", body_end - 1):
            return self._resynchronise("BodyLength is wrong")
        if not buffer.startswith(trailer_for(buffer[start:body_end]), body_end):
            return self._resynchronise("CheckSum is wrong")
        self._start = end
        try:
            message = parse(buffer[start:end])
        except GarbledError as error:
            return Garbled(str(error))
        return message if tags.CheckSum in message else Garbled("data runs over the CheckSum")

    def _may_become_a_start(self, at: int) -> bool:
        return (
            _MARK.startswith(self._buffer[at : at + len(_MARK) + 1])
            or _UNFINISHED_START.fullmatch(self._buffer, at) is not None
        )

    def _resynchronise(self, reason: str) -> Garbled:
        buffer = self._buffer
        found = buffer.find(_MARK, self._start + 1)
        if found < 0:
            # The last few bytes may be the beginning of the next mark.
            tail = range(max(self._start + 1, len(buffer) - len(_MARK)), len(buffer) + 1)
            found = next(at for at in tail if _MARK.startswith(buffer[at:]))
        self._start = found
        return Garbled(reason)
