"""A small blocking MEO client, for tests.

    with MeoClient("127.0.0.1", port) as client:
        order = client.new_order("AAPL", "buy", 100, "186.91")
        response = client.expect(meo.NewOrderResponse, client_order_id=order)
        assert response.status == meo.NewOrderStatus.SUCCESS

Prices go in as dollars, in a string or a Decimal, and come back as millionths of a dollar.
"""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Final, Literal, Self, TypeVar

from protocols import esesm, meo
from protocols.binary import alpha, string, text
from protocols.clients.meo_link import Link

Dollars = str | Decimal
Side = Literal["buy", "sell", "short", "short_exempt"]
_R = TypeVar("_R", bound=meo.Report)
_E = TypeVar("_E", bound=Enum)

_SIDES: Final = {
    "buy": meo.ShortSale.NOT_APPLICABLE,
    "sell": meo.ShortSale.LONG,
    "short": meo.ShortSale.SHORT,
    "short_exempt": meo.ShortSale.SHORT_EXEMPT,
}


class DisconnectedError(ConnectionError):
    """The connection has ended. The text has the server's GoodBye, if it sent one."""


class LoginRefusedError(ConnectionError):
    def __init__(self, status: esesm.LoginStatus) -> None:
        super().__init__(f"login refused: {status.name.lower().replace('_', ' ')}")
        self.status = status


def millionths(dollars: Dollars) -> int:
    """A price as the wire has it. Raises rather than rounds."""
    if not isinstance(dollars, str | Decimal):
        raise TypeError(f'give dollars as a string or a Decimal, such as "10.05", not {dollars!r}')
    exact = Fraction(dollars) * 1_000_000
    if exact.denominator != 1:
        raise ValueError(f"{dollars} has more than six decimal places")
    return exact.numerator


def _named(kind: type[_E], value: _E | str) -> _E:
    if not isinstance(value, str):
        return value
    try:
        return kind[value.upper()]
    except KeyError:
        choices = ", ".join(name.lower() for name in kind.__members__)
        raise ValueError(f"{value!r} is not a {kind.__name__}: choose from {choices}") from None


def _short_sale(side: Side) -> meo.ShortSale:
    if side not in _SIDES:
        raise ValueError(f"{side!r} is not a side: choose from {', '.join(_SIDES)}")
    return _SIDES[side]


class MeoClient:
    """One login, for use from one thread. Requests return their client order id at once.

    Wherever an argument is a code, its member's name in any case will do: `time_in_force="ioc"`.
    Values are sent as given, valid or not, so that rejects can be tested.
    """

    def __init__(
        self,
        host: str,
        port: int,
        *,
        username: str = "USER1",
        computer_id: str = "TEST0001",
        mpid: str = "TEST",
        version: meo.Version | str = meo.Version.V2_7,
        engines: int = 1,
        replay: bool = True,
        timeout: float = 5.0,
        heartbeat_interval: float | None = 1.0,
    ) -> None:
        """`engines` must be the server's count. Times are seconds; None sends no heartbeats."""
        self.mpid = mpid
        self.version = meo.Version("MEO" + version.removeprefix("MEO"))
        self.timeout = timeout
        self.symbols: dict[str, meo.SymbolUpdate] = {}
        self.system_state: meo.SystemState | None = None
        self.position = esesm.ClientPosition(engines, replay=replay)
        self._address = host, port
        self._credentials = username, computer_id
        self._heartbeat_interval = heartbeat_interval
        self._link: Link | None = None
        self._changed = threading.Condition()
        self._inbox: deque[meo.Report] = deque()
        self._login: esesm.LoginResponse | None = None
        self._ended: str | None = "not connected"
        self._orders: dict[str, meo.NewOrderRequest | meo.ModifyRequest] = {}
        self._numbers = itertools.count(1)
        self._id_prefix = ""

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def connect(self) -> None:
        """Logs in and waits for the replay. Call it again to reconnect and get what was missed.

        Replayed symbols and system states go to `symbols` and `system_state`; all else waits
        for `receive`. Raises LoginRefusedError, DisconnectedError or another OSError.
        """
        self.close()
        refusal = self._log_in()
        if refusal is not None and not refusal.is_fatal:
            refusal = self._log_in()  # After a failover, the new session from its start.
        if refusal is not None:
            raise LoginRefusedError(refusal)

    def close(self) -> None:
        """Logs out, and waits for the server to hang up so that the login is free again."""
        self._leave(esesm.LogoutRequest(esesm.Reason.GRACEFUL).encode())

    def drop(self) -> None:
        """As `close`, but with no logout: the server sees what a crashed client leaves."""
        self._leave(b"")

    def new_order(
        self,
        symbol: str | int,
        side: Side,
        size: int,
        price: Dollars | None = None,
        *,
        client_order_id: str | None = None,
        time_in_force: meo.TimeInForce | str = "rho",
        order_type: meo.OrderType | str | None = None,
        displayed: bool | None = None,
        sliding: meo.Sliding | str | None = None,
        post_only: bool = False,
        iso: bool = False,
        retail: bool = False,
        locate_required: bool = False,
        attribution: meo.Attribution | str = "none",
        cancel_unless_nbbo_setter: bool = False,
        cancel_unless_nbbo_setter_with_size: bool = False,
        routing: meo.RoutingInstruction | str = "do_not_route",
        strategy: meo.RoutingStrategy | str | None = None,
        self_trade: meo.SelfTradeInstruction | str = "not_applicable",
        self_trade_level: meo.SelfTradeLevel | str | None = None,
        self_trade_group: str = "",
        min_qty: int = 0,
        min_qty_mode: meo.MinQtyMode | str | None = None,
        max_floor: int = 0,
        display_range: int = 0,
        peg_offset: Dollars = "0",
        collar: Dollars = "0",
        capacity: meo.Capacity | str = "agency",
        account: str = "",
        clearing_account: str = "",
        locate_account: str = "",
        purge_group: str = "",
        expiry_ms: int = 0,
    ) -> str:
        """`symbol` is a ticker or a symbol id. With no price, the order is a market order.

        An argument left as None follows from the others: for example a limit order is displayed
        and slides once, and a routable order uses order protection.
        """
        if self.version is meo.Version.V2_6 and (expiry_ms or cancel_unless_nbbo_setter_with_size):
            raise ValueError("expiry_ms and cancel_unless_nbbo_setter_with_size need MEO 2.7")
        order_type = _named(meo.OrderType, order_type or ("market" if price is None else "limit"))
        routing = _named(meo.RoutingInstruction, routing)
        self_trade = _named(meo.SelfTradeInstruction, self_trade)
        if displayed is None:
            displayed = order_type is meo.OrderType.LIMIT
        if sliding is None:
            sliding = "once" if displayed else "not_applicable"
        if strategy is None:
            routable = routing is not meo.RoutingInstruction.DO_NOT_ROUTE
            strategy = "order_protection" if routable else "not_applicable"
        if self_trade_level is None:
            self_trade_level = "mpid" if self_trade else "disabled"
        if min_qty_mode is None:
            min_qty_mode = "multiple" if min_qty else "not_applicable"
        instructions = meo.Instructions(
            sell=side != "buy",
            short_sale=_short_sale(side),
            displayed=displayed,
            post_only=post_only,
            locate_required=locate_required,
            iso=iso,
            retail=retail,
            attribution=_named(meo.Attribution, attribution),
            min_qty_mode=_named(meo.MinQtyMode, min_qty_mode),
            cancel_unless_nbbo_setter=cancel_unless_nbbo_setter,
            cancel_unless_nbbo_setter_with_size=cancel_unless_nbbo_setter_with_size,
        )
        return self.send(
            meo.NewOrderRequest(
                *self._identify(client_order_id),
                symbol_id=self.symbol_id(symbol),
                price=0 if price is None else millionths(price),
                size=size,
                instructions=meo.pack_instructions(instructions),
                time_in_force=_named(meo.TimeInForce, time_in_force),
                order_type=order_type,
                sliding=_named(meo.Sliding, sliding),
                self_trade=meo.pack_self_trade(
                    _named(meo.SelfTradeLevel, self_trade_level), self_trade
                ),
                self_trade_group=alpha(self_trade_group, 1),
                routing=meo.pack_routing(routing, _named(meo.RoutingStrategy, strategy)),
                collar=millionths(collar),
                capacity=_named(meo.Capacity, capacity),
                account=string(account, 16),
                clearing_account=string(clearing_account, 4),
                min_qty=min_qty,
                max_floor=max_floor,
                display_range=display_range,
                peg_offset=millionths(peg_offset),
                locate_account=string(locate_account, 4),
                purge_group=alpha(purge_group, 1),
                expiry_ms=expiry_ms,
            )
        )

    def modify(
        self,
        order: str,
        *,
        price: Dollars | None = None,
        size: int | None = None,
        side: Side | None = None,
        min_qty: int | None = None,
        max_floor: int | None = None,
        locate_account: str | None = None,
        time_in_force: meo.TimeInForce | str | None = None,
        expiry_ms: int | None = None,
        client_order_id: str | None = None,
    ) -> str:
        """Changes what is given and repeats the rest. `size` includes shares already executed.

        Once the modify is accepted, the order goes by the id that this returns.
        """
        old = self._order(order)
        if self.version is meo.Version.V2_6:
            if time_in_force is not None or expiry_ms is not None:
                raise ValueError("changing time_in_force or expiry_ms needs MEO 2.7")
            new_time_in_force = b"\0"
        elif time_in_force is None:
            new_time_in_force = old.time_in_force
        else:
            new_time_in_force = _named(meo.TimeInForce, time_in_force)
        if expiry_ms is None:
            expiry_ms = old.expiry_ms if new_time_in_force == meo.TimeInForce.GTT else 0
        if side is not None:
            short_sale: int = _short_sale(side)
        elif isinstance(old, meo.NewOrderRequest):
            short_sale = meo.unpack_instructions(old.instructions, self.version).short_sale
        else:
            short_sale, _ = meo.unpack_modify_instructions(old.instructions)
        return self.send(
            meo.ModifyRequest(
                old.mpid,
                self._identify(client_order_id)[1],
                old.client_order_id,
                old.symbol_id,
                old.price if price is None else millionths(price),
                old.size if size is None else size,
                meo.pack_modify_instructions(short_sale),
                old.min_qty if min_qty is None else min_qty,
                old.max_floor if max_floor is None else max_floor,
                old.locate_account if locate_account is None else string(locate_account, 4),
                new_time_in_force,
                expiry_ms,
            )
        )

    def cancel(
        self, order: str, *, symbol: str | int | None = None, client_order_id: str | None = None
    ) -> str:
        """`symbol` is needed only for an order that this object did not send."""
        mpid, own_id = self._identify(client_order_id)
        if symbol is None:
            old = self._order(order)
            mpid, symbol = old.mpid, old.symbol_id
        return self.send(meo.CancelRequest(mpid, own_id, string(order, 20), self.symbol_id(symbol)))

    def cancel_by_id(
        self, order_id: int, symbol: str | int, *, client_order_id: str | None = None
    ) -> str:
        """Cancels by the exchange's order id, which also reaches other sessions' orders."""
        identity = self._identify(client_order_id)
        return self.send(meo.CancelByIdRequest(*identity, order_id, self.symbol_id(symbol)))

    def mass_cancel(
        self,
        action: meo.MassCancelAction | str = "cancel",
        *,
        purge_group: str = "",
        client_order_id: str | None = None,
    ) -> str:
        """Cancels or blocks the MPID's orders. The exchange takes this on a purge port only."""
        return self.send(
            meo.MassCancelRequest(
                *self._identify(client_order_id),
                action=_named(meo.MassCancelAction, action),
                purge_group=alpha(purge_group, 1),
            )
        )

    def purge_side(
        self,
        symbol: str | int,
        side: Side,
        price: Dollars = "0",
        *,
        client_order_id: str | None = None,
    ) -> str:
        """Cancels one side's orders at `price` or more aggressive, or all of them. Needs 2.7."""
        side_bits = meo.SELL if _short_sale(side) else 0
        identity = self._identify(client_order_id)
        return self.send(
            meo.SidePurgeRequest(*identity, self.symbol_id(symbol), side_bits, millionths(price))
        )

    def send(self, request: meo.Request) -> str:
        """Sends a request of your own making."""
        self.send_bytes(esesm.unsequenced(meo.REQUESTS[self.version].encode(request)))
        client_order_id = text(request.client_order_id)
        if isinstance(request, meo.NewOrderRequest | meo.ModifyRequest):
            self._orders[client_order_id] = request
        return client_order_id

    def send_bytes(self, data: bytes) -> None:
        """Writes to the socket with no framing, to see what a server makes of bad input."""
        if self._link is None or self._ended is not None:
            raise DisconnectedError(self._ended)
        self._link.send(data)

    def receive(self, timeout: float | None = None) -> meo.Report:
        """The next message. Raises TimeoutError, or DisconnectedError once none is left."""
        with self._changed:
            self._wait(lambda: bool(self._inbox), "a message", timeout)
            return self._inbox.popleft()

    def expect(self, kind: type[_R], timeout: float | None = None, **fields: object) -> _R:
        """The first message of that kind with those field values. The others stay queued.

        A string matches a text field whatever its padding. Raises as `receive` does.
        """
        if unknown := fields.keys() - kind.__struct_fields__:
            raise TypeError(f"{kind.__name__} has no field {min(unknown)}")
        found: list[_R] = []
        searched = 0

        def search() -> bool:
            nonlocal searched
            for report in itertools.islice(self._inbox, searched, None):
                if isinstance(report, kind) and _matches(report, fields):
                    del self._inbox[searched]
                    found.append(report)
                    return True
                searched += 1
            return False

        self._wait(search, f"{kind.__name__} with {fields}" if fields else kind.__name__, timeout)
        return found[0]

    def symbol_id(self, symbol: str | int) -> int:
        if isinstance(symbol, int):
            return symbol
        if symbol not in self.symbols:
            raise ValueError(f"the server has announced no symbol {symbol!r}")
        return self.symbols[symbol].symbol_id

    def _order(self, order: str) -> meo.NewOrderRequest | meo.ModifyRequest:
        if order not in self._orders:
            raise ValueError(f"this client has sent no order {order!r}")
        return self._orders[order]

    def _identify(self, client_order_id: str | None) -> tuple[bytes, bytes]:
        if client_order_id is None:
            client_order_id = f"{self._id_prefix}-{next(self._numbers)}"
        return alpha(self.mpid, 4), string(client_order_id, 20)

    def _log_in(self) -> esesm.LoginStatus | None:
        """Returns the status that refused us, if any."""
        login = esesm.LoginRequest(*self._credentials, self.version, self.position.engines).encode()
        self._link = Link(self._address, self.timeout)
        self._login = self._ended = None
        try:
            self._link.start_reading(self._on_packet, self._on_end)
            self._link.send(login)
            self._wait(lambda: self._login is not None, "the login response", None)
            assert self._login is not None
            refusal = _refusal(self._login)
            if refusal is not None:
                self.close()
                return refusal
            if self._heartbeat_interval is not None:
                self._link.start_heartbeats(self._heartbeat_interval)
            self._wait(lambda: not self.position.replaying, "the end of the replay", None)
        except BaseException:
            self._release_link()
            raise
        # Repeatable, yet clear of the ids that an earlier client of this login left open.
        self._id_prefix = str(sum(engine.highest_sequence for engine in self._login.engines))
        return None

    def _leave(self, farewell: bytes) -> None:
        if self._link is not None:
            with suppress(OSError):  # Whatever the server does, we are leaving.
                self._link.finish_sending(farewell)
                self._wait(lambda: self._ended is not None, "the server to hang up", None)
        self._release_link()

    def _release_link(self) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None

    def _wait(self, ready: Callable[[], bool], what: str, timeout: float | None) -> None:
        timeout = self.timeout if timeout is None else timeout
        deadline = time.monotonic() + timeout
        with self._changed:
            while not ready():
                if self._ended is not None:
                    raise DisconnectedError(self._ended)
                if (left := deadline - time.monotonic()) <= 0:
                    latest = "".join(f"\n  unread: {report}" for report in list(self._inbox)[-5:])
                    raise TimeoutError(f"waited {timeout} s for {what}{latest}")
                self._changed.wait(left)

    def _on_packet(self, packet: esesm.Packet) -> None:
        with self._changed:
            if self._login is not None and _refusal(self._login) is not None:
                return  # We are about to hang up and ask again from the start.
            self.position.observe(packet)
            match packet:
                case esesm.SequencedData():
                    self._on_payload(packet.payload, packet.engine_id in self.position.replaying)
                case esesm.UnsequencedData():
                    self._on_payload(packet.payload, replayed=False)
                case esesm.LoginResponse():
                    self._login = packet
                case esesm.GoodBye():
                    self._ended = f"GoodBye ({text(packet.reason)}): {packet.text}"
            self._changed.notify_all()

    def _on_payload(self, payload: bytes, replayed: bool) -> None:
        codec = meo.REPORTS[self.version]
        if not codec.knows(payload):
            return  # The protocol lets a server add message types.
        report = codec.decode(payload)
        if isinstance(report, meo.SymbolUpdate):
            self.symbols[text(report.ticker)] = report
        elif isinstance(report, meo.SystemState):
            self.system_state = report
        if not (replayed and isinstance(report, meo.SymbolUpdate | meo.SystemState)):
            self._inbox.append(report)

    def _on_end(self, reason: str) -> None:
        with self._changed:
            self._ended = self._ended or reason
            self._changed.notify_all()


def _refusal(response: esesm.LoginResponse) -> esesm.LoginStatus | None:
    """An engine that is down is no reason to give up on the others."""
    for engine in response.engines:
        if engine.status not in (esesm.LoginStatus.SUCCESS, esesm.LoginStatus.ENGINE_UNAVAILABLE):
            return engine.status
    return None


def _matches(report: meo.Report, fields: dict[str, object]) -> bool:
    for name, wanted in fields.items():
        value = getattr(report, name)
        if isinstance(wanted, str) and isinstance(value, bytes):
            value, wanted = text(value), wanted.rstrip()
        if value != wanted:
            return False
    return True
