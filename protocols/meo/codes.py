"""The one-character codes of MEO orders and notifications."""

from enum import StrEnum
from typing import Final

from protocols.binary import Code


class Version(StrEnum):
    """As named in a login. "MEO2.7" is assumed, after the pattern of a real 2.6 login."""

    V2_6 = "MEO2.6"
    V2_7 = "MEO2.7"


class TimeInForce(Code):
    RHO = b"R"
    IOC = b"I"
    DAY = b"D"
    FOK = b"F"
    GTT = b"T"
    GTX = b"E"


TIMES_IN_FORCE: Final[dict[Version, frozenset[bytes]]] = {
    Version.V2_6: frozenset({TimeInForce.RHO, TimeInForce.IOC}),
    Version.V2_7: frozenset(TimeInForce),
}


class OrderType(Code):
    LIMIT = b"1"
    MARKET = b"2"
    MIDPOINT_PEG = b"M"
    MIDPOINT_PEG_IDLE_WHEN_LOCKED = b"m"
    PRIMARY_PEG = b"R"
    PRIMARY_PEG_IDLE_WHEN_LOCKED = b"r"


class Sliding(Code):
    ONCE = b"D"
    ONCE_UNLESS_CROSSED = b"C"
    MULTIPLE = b"M"
    NONE = b"N"
    NOT_APPLICABLE = b"Q"


class Capacity(Code):
    AGENCY = b"A"
    PRINCIPAL = b"P"
    RISKLESS_PRINCIPAL = b"R"


class MassCancelScope(Code):
    MPID = b"M"


class MassCancelAction(Code):
    BLOCK = b"B"
    CANCEL = b"M"
    BLOCK_AND_CANCEL = b"X"
    UNBLOCK = b"R"


class AllPurged(Code):
    YES = b"Y"
    NO = b"N"
    NOT_APPLICABLE = b"X"


class SystemStatus(Code):
    START_OF_SYSTEM_HOURS = b"S"
    END_OF_SYSTEM_HOURS = b"C"
    START_OF_TEST_SESSION = b"1"
    END_OF_TEST_SESSION = b"2"


class PendingStatus(Code):
    """Of a modify or cancel that had to go to another market."""

    DONE = b" "
    PENDING = b"P"
    REJECTED = b"X"


class PendingRejectReason(Code):
    NOT_APPLICABLE = b" "
    REJECTED_BY_PRIMARY = b"X"


class NbboIndicator(Code):
    NONE = b"N"
    SETTER = b"Y"
    FIRST_JOINER = b"F"
    SETTER_WITH_SIZE = b"S"
    FIRST_JOINER_WITH_SIZE = b"J"


class TradeStatus(Code):
    NEW = b"E"
    CORRECTION = b"C"
    BUST = b"X"


class Market(Code):
    """A primary listing market or an executing venue. The feeds use the same letters."""

    NYSE_AMERICAN = b"A"
    NASDAQ_TEXAS = b"B"
    NYSE_NATIONAL = b"C"
    TEXAS_STOCK_EXCHANGE = b"F"
    EXCHANGE_24X = b"G"
    MIAX_PEARL = b"H"
    NASDAQ_ISE = b"I"
    CBOE_EDGA = b"J"
    CBOE_EDGX = b"K"
    LTSE = b"L"
    NYSE_TEXAS = b"M"
    NYSE = b"N"
    NYSE_ARCA = b"P"
    NASDAQ = b"Q"
    MEMX = b"U"
    IEX = b"V"
    NASDAQ_PHLX = b"X"
    CBOE_BYX = b"Y"
    CBOE_BZX = b"Z"
