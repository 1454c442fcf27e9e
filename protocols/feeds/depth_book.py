"""The displayed book as a subscriber rebuilds it from DoM."""

import msgspec

from protocols.binary import Message, text
from protocols.feeds import dom
from protocols.feeds.common import SecurityStatus, SymbolUpdate, SystemTime


class InconsistentFeedError(ValueError):
    """A message does not fit the book so far: one was missed, or the publisher is wrong."""


class DisplayedOrder(msgspec.Struct, frozen=True):
    order_id: int
    side: bytes
    price: int
    size: int
    attribution: str = ""


class DepthBook:
    """Every symbol of one channel. Applying a message is O(1); the views sort when asked."""

    def __init__(self) -> None:
        self.symbol_ids: dict[str, int] = {}
        self.statuses: dict[int, SecurityStatus] = {}
        self.seconds = 0
        """Since the epoch. Add a message's nanoseconds to get its time."""
        # Each symbol's orders, in the order in which they took their place in a queue.
        self._orders: dict[int, dict[int, DisplayedOrder]] = {}

    def apply(self, message: Message) -> None:
        """Raises InconsistentFeedError, and changes nothing, if the message cannot be right."""
        match message:
            case dom.AddOrder():
                self._add(message)
            case dom.ModifyOrder():
                orders, order = self._find(message)
                if message.flags & dom.LOST_POSITION:
                    del orders[order.order_id]
                orders[order.order_id] = msgspec.structs.replace(
                    order, price=message.price, size=message.size
                )
            case dom.DeleteOrder():
                orders, order = self._find(message)
                del orders[order.order_id]
            case dom.OrderExecution():
                self._execute(message)
            case dom.SymbolClear():
                self._orders.pop(message.symbol_id, None)
            case SymbolUpdate():
                self.symbol_ids[text(message.ticker)] = message.symbol_id
            case SecurityStatus():
                self.statuses[message.symbol_id] = message
            case SystemTime():
                self.seconds = message.seconds

    def orders(self, symbol: str | int, side: bytes) -> list[DisplayedOrder]:
        """Best first, by price and then time. `symbol` is a ticker or a symbol id."""
        symbol_id = self.symbol_ids[symbol] if isinstance(symbol, str) else symbol
        orders = (order for order in self._orders.get(symbol_id, {}).values() if order.side == side)
        return sorted(orders, key=lambda order: order.price, reverse=side == dom.Side.BUY)

    def levels(self, symbol: str | int, side: bytes) -> list[tuple[int, int]]:
        """Each price with its total size, best first."""
        sizes: dict[int, int] = {}
        for order in self.orders(symbol, side):
            sizes[order.price] = sizes.get(order.price, 0) + order.size
        return list(sizes.items())

    def _add(self, message: dom.AddOrder) -> None:
        orders = self._orders.setdefault(message.symbol_id, {})
        if message.order_id in orders:
            raise InconsistentFeedError(f"{message} adds an order that is already on the book")
        orders[message.order_id] = DisplayedOrder(
            message.order_id, message.side, message.price, message.size, text(message.attribution)
        )

    def _execute(self, message: dom.OrderExecution) -> None:
        orders, order = self._find(message)
        if message.size > order.size:
            raise InconsistentFeedError(f"{message} exceeds the {order.size} shares displayed")
        if message.size == order.size:
            del orders[order.order_id]
        else:
            orders[order.order_id] = msgspec.structs.replace(order, size=order.size - message.size)

    def _find(
        self, message: dom.ModifyOrder | dom.DeleteOrder | dom.OrderExecution
    ) -> tuple[dict[int, DisplayedOrder], DisplayedOrder]:
        orders = self._orders.get(message.symbol_id, {})
        if message.order_id not in orders:
            raise InconsistentFeedError(f"{message} names an order that is not on the book")
        return orders, orders[message.order_id]
