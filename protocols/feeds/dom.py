"""Depth of Market 1.3.d: every displayed order."""

from typing import Final

from protocols.binary import U8, U32, U64, Char, Code, Codec, Message, Text4
from protocols.feeds.common import SHARED_MESSAGES, SIP_REPORTABLE, SymbolMessage

VERSION: Final = "DoM1.3"
"""Assumed: the specification shows only the example "DoM1.0"."""

LOST_POSITION: Final = 1
"""In the flags of a ModifyOrder."""


class Side(Code):
    BUY = b"B"
    SELL = b"S"


class SymbolClear(SymbolMessage):
    TYPE = bytes([5])


class AddOrder(SymbolMessage):
    TYPE = bytes([20])
    order_id: U64
    side: Char
    price: U64
    size: U32
    attribution: Text4 = b"    "


class ModifyOrder(SymbolMessage):
    TYPE = bytes([21])
    order_id: U64
    price: U64
    size: U32
    flags: U8


class DeleteOrder(SymbolMessage):
    TYPE = bytes([23])
    order_id: U64


class OrderExecution(SymbolMessage):
    """Reduces the order by `size`. No delete follows when that leaves nothing."""

    TYPE = bytes([24])
    order_id: U64
    trade_id: U64
    price: U64
    size: U32
    flags: U8 = SIP_REPORTABLE


CODEC: Final[Codec[Message]] = Codec(
    "DoM message",
    (*SHARED_MESSAGES, SymbolClear, AddOrder, ModifyOrder, DeleteOrder, OrderExecution),
)
encode: Final = CODEC.encode
decode: Final = CODEC.decode
