"""The bit fields of MEO messages.

Unpacking drops reserved bits and never fails. A part with no defined meaning stays a plain
integer, for the server to reject with that part's own status.
"""

from enum import IntEnum
from functools import cache
from typing import Final

import msgspec

from protocols.meo.codes import Version

SELL: Final = 1
"""Bit 0 of a new order's or an execution's instructions, and of a side purge's side."""


class ShortSale(IntEnum):
    NOT_APPLICABLE = 0
    LONG = 1
    SHORT = 2
    SHORT_EXEMPT = 3


class Attribution(IntEnum):
    NONE = 0
    MPID = 1
    RETAIL = 2


class MinQtyMode(IntEnum):
    NOT_APPLICABLE = 0
    SINGLE = 1
    MULTIPLE = 2


class SelfTradeLevel(IntEnum):
    DISABLED = 0
    FIRM = 1
    MPID = 2
    PARENT_GROUP = 3


class SelfTradeInstruction(IntEnum):
    NOT_APPLICABLE = 0
    CANCEL_NEWEST = 1
    CANCEL_OLDEST = 2
    CANCEL_BOTH = 3
    DECREMENT_AND_CANCEL = 4


class RoutingInstruction(IntEnum):
    ROUTE_ONCE = 0
    REROUTABLE = 1
    DO_NOT_ROUTE = 2


class RoutingStrategy(IntEnum):
    NOT_APPLICABLE = 0
    ORDER_PROTECTION = 1
    PRIMARY_AUCTION = 2


class Instructions(msgspec.Struct, frozen=True):
    """The order instructions of a new order, from the lowest bit up."""

    sell: bool = False
    short_sale: int = ShortSale.NOT_APPLICABLE
    displayed: bool = False
    post_only: bool = False
    locate_required: bool = False
    iso: bool = False
    retail: bool = False
    attribution: int = Attribution.NONE
    min_qty_mode: int = MinQtyMode.NOT_APPLICABLE
    cancel_unless_nbbo_setter: bool = False
    cancel_unless_nbbo_setter_with_size: bool = False


def pack_instructions(instructions: Instructions) -> int:
    return (
        instructions.sell
        | instructions.short_sale << 1
        | instructions.displayed << 3
        | instructions.post_only << 4
        | instructions.locate_required << 5
        | instructions.iso << 6
        | instructions.retail << 7
        | instructions.attribution << 8
        | instructions.min_qty_mode << 10
        | instructions.cancel_unless_nbbo_setter << 12
        | instructions.cancel_unless_nbbo_setter_with_size << 13
    )


@cache  # Sixteen bits bound the cache, and real clients use a handful of values.
def unpack_instructions(bits: int, version: Version) -> Instructions:
    """The version matters because bit 13 is reserved in 2.6, and may hold junk."""
    return Instructions(
        sell=bool(bits & SELL),
        short_sale=bits >> 1 & 3,
        displayed=bool(bits >> 3 & 1),
        post_only=bool(bits >> 4 & 1),
        locate_required=bool(bits >> 5 & 1),
        iso=bool(bits >> 6 & 1),
        retail=bool(bits >> 7 & 1),
        attribution=bits >> 8 & 3,
        min_qty_mode=bits >> 10 & 3,
        cancel_unless_nbbo_setter=bool(bits >> 12 & 1),
        cancel_unless_nbbo_setter_with_size=version != Version.V2_6 and bool(bits >> 13 & 1),
    )


def pack_modify_instructions(short_sale: int, locate_required: bool = False) -> int:
    return short_sale | locate_required << 2


def unpack_modify_instructions(bits: int) -> tuple[int, bool]:
    """The ShortSale value, and whether a locate is required."""
    return bits & 3, bool(bits & 4)


def pack_self_trade(level: int, instruction: int) -> int:
    return level | instruction << 3


def unpack_self_trade(bits: int) -> tuple[int, int]:
    """The SelfTradeLevel and SelfTradeInstruction values."""
    return bits & 7, bits >> 3 & 7


def pack_routing(instruction: int, strategy: int) -> int:
    return instruction | strategy << 3


def unpack_routing(bits: int) -> tuple[int, int]:
    """The RoutingInstruction and RoutingStrategy values."""
    return bits & 7, bits >> 3
