"""Field types. The mark on each tells the drill reader, the schema and the output what it holds."""

from enum import Enum
from typing import Annotated, Literal


class Kind(Enum):
    PRICE = "price"
    PRICE_OR_NONE = "price or none"
    PERCENT = "percent"
    DECIMAL = "decimal"
    TIME = "time of day"
    DURATION = "duration"
    VENUE = "venue"
    TICK = "tick"
    INTERNAL = "internal"


Price = Annotated[int, Kind.PRICE]
PriceOrNone = Annotated[int | None, Kind.PRICE_OR_NONE]
Percent = Annotated[int, Kind.PERCENT]
Millionths = Annotated[int, Kind.DECIMAL]
TimeOfDay = Annotated[int, Kind.TIME]
"""Nanoseconds after midnight, Eastern time."""
Duration = Annotated[int, Kind.DURATION]
VenueName = Annotated[str, Kind.VENUE]

Side = Literal["buy", "sell", "sell_short", "sell_short_exempt"]
TimeInForce = Literal["rho", "ioc", "day", "fok", "gtx", "gtt"]
Role = Literal["eem", "market_maker"]
AuctionKind = Literal["open", "reopen", "close"]
HaltReason = Literal[
    "news", "luld", "regulatory", "ipo", "corporate_action", "circuit_breaker", "operational"
]
Session = Literal["closed", "pre_open", "early", "regular", "late", "ended"]
"""The part of the trading day."""

BUY = 1
SELL = -1


def sign_of(side: Side) -> int:
    return BUY if side == "buy" else SELL


def side_word(sign: int) -> str:
    return "buy" if sign == BUY else "sell"
