"""The messages that DoM and ToM share. Prices are millionths of a dollar unless named otherwise."""

from enum import IntEnum
from typing import Annotated, Final

from protocols.binary import U8, U16, U32, U64, Char, Message, Text8, Text11, reserved

SIP_REPORTABLE: Final = 1
"""In the flags of a trade or an execution."""
RETAIL: Final = 2
"""In the same flags, on DoM only."""


class TradingStatus(IntEnum):
    PRE_OPEN = 1
    TRADING = 2
    HALT = 3
    OPERATIONAL_HALT = 4
    CLOSED = 5


class MarketState(IntEnum):
    PRE_OPENING = 1
    EARLY_SESSION = 2
    REGULAR_SESSION = 3
    LATE_SESSION = 4


class SystemTime(Message):
    """Comes before the first message of each second; the others carry only nanoseconds."""

    TYPE = bytes([49])
    seconds: U32


class SystemState(Message):
    TYPE = bytes([83])
    nanoseconds: U32
    version: Text8
    trading_session: U8
    status: Char
    """As MEO's SystemStatus."""


class SymbolMessage(Message):
    nanoseconds: U32
    symbol_id: U32


class SymbolUpdate(SymbolMessage):
    TYPE = bytes([1])
    ticker: Annotated[Text11, reserved(1)]
    test_security: Annotated[Char, reserved(1)]
    lot_size: U16
    opening_time: Text8
    closing_time: Text8
    primary_market: Char
    """As MEO's Market."""


class SecurityStatus(SymbolMessage):
    TYPE = bytes([4])
    trading_status: U8
    market_state: U8
    short_sale_restriction: Char = b"N"


class Trade(SymbolMessage):
    """ToM's last sale; on DoM, a trade that no displayed order accounts for. Also a correction."""

    TYPE = bytes([10])
    trade_id: U64
    correction_number: U8
    price: U64
    size: U32
    flags: U8 = SIP_REPORTABLE


class TradeCancel(SymbolMessage):
    TYPE = bytes([11])
    trade_id: U64
    correction_number: U8
    price: U64
    size: U32


SHARED_MESSAGES: Final = (SystemTime, SystemState, SymbolUpdate, SecurityStatus, Trade, TradeCancel)
