"""The feeds' last value refresh, carried in unsequenced ESesM packets."""

import struct
from collections.abc import Iterable, Iterator
from typing import Final

import msgspec

from protocols.binary import Code, MalformedError, quote

_ITEM_HEADER: Final = struct.Struct("<cQ")


class RefreshType(Code):
    SYMBOLS = b"S"
    SECURITY_STATUS = b"t"
    SYSTEM_STATE = b"s"
    ORDER_BOOK = b"O"
    TOP_OF_MARKET = b"Q"


DOM_REFRESHES: Final = frozenset(RefreshType) - {RefreshType.TOP_OF_MARKET}
TOM_REFRESHES: Final = frozenset(RefreshType) - {RefreshType.ORDER_BOOK}


class RefreshItem(msgspec.Struct):
    sequence: int
    """The message's own on the live feed; in an order book refresh, the feed's latest."""
    payload: bytes


class RefreshEnd(msgspec.Struct):
    refresh_type: bytes


def encode_request(refresh_type: RefreshType) -> bytes:
    return b"R" + refresh_type


def decode_request(payload: bytes, offered: frozenset[RefreshType]) -> RefreshType:
    """Raises MalformedError unless it asks for one of the `offered` refreshes."""
    if len(payload) != 2 or payload[:1] != b"R":
        raise MalformedError(f"{quote(payload[:16])} is not a refresh request")
    if payload[1:] not in offered:
        raise MalformedError(f"this feed has no refresh of type {quote(payload[1:])}")
    return RefreshType(payload[1:])


def encode_response(refresh_type: RefreshType, items: Iterable[RefreshItem]) -> Iterator[bytes]:
    """A payload for each item, then the end marker. The first item should be a SystemTime."""
    for item in items:
        yield _ITEM_HEADER.pack(b"r", item.sequence) + item.payload
    yield b"E" + refresh_type


def decode_response(payload: bytes) -> RefreshItem | RefreshEnd:
    """Raises MalformedError for anything else."""
    if payload[:1] == b"r" and len(payload) > _ITEM_HEADER.size:
        return RefreshItem(_ITEM_HEADER.unpack_from(payload)[1], payload[_ITEM_HEADER.size :])
    if payload[:1] == b"E" and len(payload) == 2:
        return RefreshEnd(payload[1:])
    raise MalformedError(f"{quote(payload[:16])} is not a refresh response")
