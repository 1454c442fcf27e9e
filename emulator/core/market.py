"""Market data. A struct's tag is its `type` in JSON output."""

from typing import Literal

from msgspec import Struct

from emulator.core.fields import AuctionKind, HaltReason, Price, Session, TimeOfDay

PEARL = "pearl"


class MarketEvent(Struct, gc=False, array_like=True):
    time: int
    symbol: str


class Quote(MarketEvent, tag="quote"):
    """One venue's quote. Ours is the round-lot quote that we send to the consolidated feed."""

    venue: str
    bid: Price | None
    bid_size: int
    ask: Price | None
    ask_size: int
    protected: bool = True


class Nbbo(MarketEvent, tag="nbbo"):
    nbb: Price | None
    nbb_size: int
    nbo: Price | None
    nbo_size: int
    pbb: Price | None
    pbo: Price | None


class Print(MarketEvent, tag="trade"):
    venue: str
    price: Price
    size: int
    auction: AuctionKind | None = None
    last_sale: bool = True
    """Whether it sets the last sale. The feed clears this for odd lots and extended hours."""


class Opened(MarketEvent, tag="primary_opened"):
    venue: str


class Closed(MarketEvent, tag="primary_closed"):
    venue: str
    auction_held: bool


class Halted(MarketEvent, tag="halted"):
    """An operational halt stops `venue` alone; any other stops every market."""

    venue: str
    reason: HaltReason


class Resumed(MarketEvent, tag="resumed"):
    venue: str
    reason: HaltReason


class PauseExtended(MarketEvent, tag="pause_extended"):
    venue: str
    until: TimeOfDay
    cause: str
    lower_collar: Price | None
    upper_collar: Price | None


class Imbalance(MarketEvent, tag="imbalance"):
    venue: str
    auction: AuctionKind
    price: Price | None
    paired: int
    imbalance: int
    """Unpaired shares: above zero to buy, below zero to sell."""


class Bands(MarketEvent, tag="bands"):
    lower: Price | None
    upper: Price | None
    reference: Price | None


class LimitState(MarketEvent, tag="limit_state"):
    state: Literal["up", "down", "ended"]


class ShortSalePeriod(MarketEvent, tag="short_sale_period"):
    trigger_price: Price | None = None


class CircuitBreaker(MarketEvent, tag="circuit_breaker"):
    """Market-wide, so `symbol` is empty."""

    level: int
    outcome: str


class TradingStatus(MarketEvent, tag="status"):
    """This exchange's own state for the symbol."""

    status: Literal["pre_open", "trading", "halted", "operational_halt", "closed"]
    session: Session
    short_sale_restricted: bool


class DepthEvent(MarketEvent):
    """A change to the displayed book, or a trade. Sent only while someone asks for depth."""


class OrderShown(DepthEvent, tag="order_shown"):
    display_id: int
    sign: int
    price: Price
    size: int
    attribution: str


class OrderChanged(DepthEvent, tag="order_changed"):
    display_id: int
    price: Price
    size: int
    lost_priority: bool


class OrderRemoved(DepthEvent, tag="order_removed"):
    display_id: int


class Execution(DepthEvent, tag="execution"):
    """`display_id` is 0 when no displayed order traded. Routed fills are not `reportable`."""

    display_id: int
    trade_id: int
    price: Price
    size: int
    reportable: bool
    retail: bool


class ExecutionAmended(DepthEvent, tag="execution_amended"):
    trade_id: int
    correction: int
    busted: bool
    price: Price
    size: int
    reportable: bool
