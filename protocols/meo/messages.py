"""The messages of MEO 2.6 and 2.7.b, with fields in wire order.

Prices are millionths of a dollar. MPIDs, tickers and single characters are padded with spaces;
ids and accounts with NULs. Codes and bit fields stay raw, since a bad one earns a reject with
its own status rather than a disconnect.
"""

from typing import Annotated, Final

from protocols.binary import (
    I64,
    U8,
    U16,
    U32,
    U64,
    Char,
    Message,
    Text4,
    Text8,
    Text11,
    Text16,
    Text20,
    reserved,
)
from protocols.meo.bits import RoutingInstruction
from protocols.meo.codes import (
    Capacity,
    Market,
    MassCancelAction,
    MassCancelScope,
    NbboIndicator,
    OrderType,
    PendingRejectReason,
    PendingStatus,
    Sliding,
    TimeInForce,
)

SINCE_2_7: Final = object()
"""Marks a field whose bytes are reserved in 2.6."""

MASS_CANCEL_ENGINES: Final = 24
"""A mass cancel response has room for this many statuses."""

NO_GROUP: Final = b" "


class Request(Message):
    """From the firm. All begin alike."""

    mpid: Annotated[bytes, reserved(8), "4s"]
    client_order_id: Text20


class Report(Message):
    """From the exchange: a response or a notification."""

    time_ns: U64


class Response(Report):
    mpid: Text4
    client_order_id: Text20


class NewOrderRequest(Request):
    TYPE = b"N1"
    symbol_id: U32
    price: U64
    size: U32
    instructions: U16
    time_in_force: Char = TimeInForce.RHO
    order_type: Char = OrderType.LIMIT
    sliding: Char = Sliding.ONCE
    self_trade: U8 = 0
    self_trade_group: Char = NO_GROUP
    routing: U8 = RoutingInstruction.DO_NOT_ROUTE
    collar: I64 = 0
    capacity: Char = Capacity.AGENCY
    account: Text16 = bytes(16)
    clearing_account: Text4 = bytes(4)
    min_qty: U32 = 0
    max_floor: U32 = 0
    display_range: U32 = 0
    peg_offset: I64 = 0
    locate_account: Text4 = bytes(4)
    purge_group: Char = NO_GROUP
    expiry_ms: Annotated[U64, SINCE_2_7, reserved(11)] = 0


class NewOrderResponse(Response):
    TYPE = b"NR"
    symbol_id: U32
    order_id: U64
    price: U64
    size: U32
    status: Annotated[Char, reserved(10)]


class ModifyRequest(Request):
    TYPE = b"M1"
    original_client_order_id: Text20
    symbol_id: U32
    price: U64
    size: U32
    instructions: U8
    min_qty: U32 = 0
    max_floor: U32 = 0
    locate_account: Text4 = bytes(4)
    time_in_force: Annotated[Char, SINCE_2_7] = b"\0"
    expiry_ms: Annotated[U64, SINCE_2_7, reserved(19)] = 0


class ModifyResponse(Response):
    TYPE = b"MR"
    original_client_order_id: Text20
    symbol_id: U32
    order_id: U64
    leaves: U32
    price: U64
    status: Annotated[Char, reserved(10)]


class CancelRequest(Request):
    TYPE = b"CO"
    original_client_order_id: Text20
    symbol_id: Annotated[U32, reserved(10)]


class CancelResponse(Response):
    TYPE = b"CR"
    original_client_order_id: Text20
    symbol_id: U32
    order_id: U64
    leaves: U32
    status: Annotated[Char, reserved(10)]


class CancelByIdRequest(Request):
    TYPE = b"CX"
    order_id: U64
    symbol_id: Annotated[U32, reserved(10)]


class CancelByIdResponse(Response):
    TYPE = b"CQ"
    symbol_id: U32
    order_id: U64
    leaves: U32
    status: Annotated[Char, reserved(10)]


class MassCancelRequest(Request):
    TYPE = b"XQ"
    scope: Char = MassCancelScope.MPID
    action: Char = MassCancelAction.CANCEL
    purge_group: Annotated[Char, reserved(9)] = NO_GROUP


class MassCancelResponse(Response):
    TYPE = b"XR"
    engine_count: U8
    statuses: Annotated[bytes, f"{MASS_CANCEL_ENGINES}s", reserved(10)]
    """One MassCancelStatus for each engine, in order."""


class SidePurgeRequest(Request):
    """Aggressive Side Purge, in 2.7 only. A price of zero means every price."""

    TYPE = b"XS"
    symbol_id: U32
    side: U8
    price: Annotated[U64, reserved(10)] = 0


class SidePurgeResponse(Response):
    TYPE = b"SR"
    symbol_id: U32
    status: Char
    cancelled_count: U8
    all_purged: Annotated[Char, reserved(10)]


class SymbolUpdate(Report):
    TYPE = b"SU"
    symbol_id: U32
    ticker: Annotated[Text11, reserved(1)]
    test_security: Annotated[Char, reserved(1)]
    lot_size: U32
    opening_time: Text8
    closing_time: Text8
    primary_market: Annotated[Char, reserved(12)]


class SystemState(Report):
    TYPE = b"SN"
    version: Text8
    trading_session: U8
    status: Annotated[Char, reserved(8)]


class NewOrderNotification(Report):
    TYPE = b"O1"
    mpid: Text4
    order_id: U64
    client_order_id: Text20
    symbol_id: U32
    price: U64
    size: U32
    instructions: U16
    time_in_force: Char
    order_type: Char
    sliding: Char
    self_trade: U8
    self_trade_group: Char
    routing: U8
    collar: I64
    capacity: Char
    account: Text16
    clearing_account: Text4
    min_qty: U32
    max_floor: U32
    display_range: U32
    peg_offset: I64
    locate_account: Text4
    purge_group: Char
    original_capacity: Char
    expiry_ms: Annotated[U64, SINCE_2_7, reserved(10)] = 0


class ModifyNotification(Report):
    TYPE = b"MN"
    mpid: Text4
    client_order_id: Text20
    original_client_order_id: Text20
    symbol_id: U32
    order_id: U64
    price: U64
    size: U32
    leaves: U32
    instructions: U8
    min_qty: U32 = 0
    max_floor: U32 = 0
    pending_status: Char = PendingStatus.DONE
    pending_reject_reason: Char = PendingRejectReason.NOT_APPLICABLE
    locate_account: Text4 = bytes(4)
    time_in_force: Annotated[Char, SINCE_2_7] = b"\0"
    expiry_ms: Annotated[U64, SINCE_2_7, reserved(17)] = 0


class CancelNotification(Report):
    """Also reports a reduction in size, which leaves shares open."""

    TYPE = b"XN"
    mpid: Text4
    client_order_id: Text20
    symbol_id: U32
    order_id: U64
    leaves: U32
    reason: Char
    last_price: U64 = 0
    last_size: U32 = 0
    pending_status: Char = PendingStatus.DONE
    pending_reject_reason: Annotated[Char, reserved(8)] = PendingRejectReason.NOT_APPLICABLE


class PriceUpdate(Report):
    """In 2.7 only."""

    TYPE = b"P1"
    symbol_id: U32
    order_id: U64
    client_order_id: Text20
    working_price: U64
    nbbo_indicator: Annotated[Char, reserved(9)] = NbboIndicator.NONE


class PriceUpdate26(Report):
    """What 2.6 sends in place of a PriceUpdate."""

    TYPE = b"PU"
    symbol_id: U32
    order_id: U64
    working_price: U64
    nbbo_indicator: Annotated[Char, reserved(9)] = NbboIndicator.NONE


class Replenishment(Report):
    TYPE = b"RA"
    symbol_id: U32
    order_id: U64
    secondary_order_id: U64
    display_size: Annotated[U32, reserved(10)]


class Execution(Report):
    """A fill, or its later correction or bust."""

    TYPE = b"E1"
    mpid: Text4
    symbol_id: U32
    client_order_id: Text20
    trade_id: U64
    execution_id: U64
    correction_number: U8
    trade_status: Char
    price: U64
    size: U32
    instructions: Annotated[U16, reserved(1)]
    trading_center: Char = Market.MIAX_PEARL
    secondary_order_id: U64 = 0
    liquidity: Annotated[bytes, "3s"] = bytes(3)
    locate_account: Text4 = bytes(4)
    original_capacity: Char = Capacity.AGENCY
    additional_liquidity: U8 = 0
    trading_center_mpid: Annotated[Text4, reserved(12)] = bytes(4)


def echo_order(request: NewOrderRequest, time_ns: int, order_id: int) -> NewOrderNotification:
    """The notification of an order that was accepted as it was sent."""
    return NewOrderNotification(
        time_ns,
        request.mpid,
        order_id,
        request.client_order_id,
        request.symbol_id,
        request.price,
        request.size,
        request.instructions,
        request.time_in_force,
        request.order_type,
        request.sliding,
        request.self_trade,
        request.self_trade_group,
        request.routing,
        request.collar,
        request.capacity,
        request.account,
        request.clearing_account,
        request.min_qty,
        request.max_floor,
        request.display_range,
        request.peg_offset,
        request.locate_account,
        request.purge_group,
        request.capacity,
        request.expiry_ms // 1000 * 1000,  # The exchange keeps whole seconds.
    )


def is_sequenced(report: Report) -> bool:
    """Notifications are kept for replay, and so are successful responses other than purges."""
    if isinstance(report, (NewOrderResponse, CancelResponse, ModifyResponse, CancelByIdResponse)):
        return report.status == b" "
    return not isinstance(report, Response)
