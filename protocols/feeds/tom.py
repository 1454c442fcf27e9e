"""Top of Market 1.1.c: the best displayed bid and offer, and last sales."""

from typing import Final

from protocols.binary import U16, U32, U64, Codec, Message
from protocols.feeds.common import SHARED_MESSAGES, SymbolMessage

VERSION: Final = "ToM1.1"
"""Assumed: the specification shows only the example "ToM1.0"."""

_CENT: Final = 10_000
_COMPACT_LIMIT: Final = 0xFFFF


class WideQuote(SymbolMessage):
    TYPE = bytes([3])
    bid_price: U64
    bid_size: U32
    offer_price: U64
    offer_size: U32


class CompactQuote(SymbolMessage):
    TYPE = bytes([2])
    bid_cents: U16
    bid_size: U16
    offer_cents: U16
    offer_size: U16

    @property
    def bid_price(self) -> int:
        return self.bid_cents * _CENT

    @property
    def offer_price(self) -> int:
        return self.offer_cents * _CENT


def quote(
    nanoseconds: int,
    symbol_id: int,
    bid_price: int,
    bid_size: int,
    offer_price: int,
    offer_size: int,
) -> CompactQuote | WideQuote:
    """The compact form whenever it holds the numbers exactly."""
    bid_cents, bid_rest = divmod(bid_price, _CENT)
    offer_cents, offer_rest = divmod(offer_price, _CENT)
    if bid_rest or offer_rest or max(bid_cents, bid_size, offer_cents, offer_size) > _COMPACT_LIMIT:
        return WideQuote(nanoseconds, symbol_id, bid_price, bid_size, offer_price, offer_size)
    return CompactQuote(nanoseconds, symbol_id, bid_cents, bid_size, offer_cents, offer_size)


CODEC: Final[Codec[Message]] = Codec("ToM message", (*SHARED_MESSAGES, CompactQuote, WideQuote))
encode: Final = CODEC.encode
decode: Final = CODEC.decode
