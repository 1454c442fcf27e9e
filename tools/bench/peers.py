"""The other matching engines. Each is imported only when it runs."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .flows import SYMBOL, BareBook, Fill, Flow
from .measuring import Run, Stopwatch


def absence_of(*packages: str) -> str:
    """Says which of them are not installed, or nothing if all are."""
    return "; ".join(f"{name} is not installed" for name in packages if find_spec(name) is None)


def bare_book(flow: Flow) -> Run:
    book = BareBook()
    with Stopwatch() as watch:
        for operation in flow:
            book.apply(operation)
    return Run(watch.seconds, book.fills)


def lightmatchingengine(flow: Flow) -> Run:
    peer = import_module("lightmatchingengine.lightmatchingengine")
    engine, buy, sell = peer.LightMatchingEngine(), peer.Side.BUY, peer.Side.SELL
    add, cancel = engine.add_order, engine.cancel_order
    ids: dict[int, int] = {}
    matches: list[tuple[int, list[Any]]] = []
    with Stopwatch() as watch:
        for number, is_buy, price, size in flow:
            if size:
                order, trades = add(SYMBOL, price, size, buy if is_buy else sell)
                ids[number] = order.order_id
                if trades:
                    matches.append((order.order_id, trades))
            else:
                cancel(ids[number], SYMBOL)
    numbers = {order_id: number for number, order_id in ids.items()}
    fills = [
        (numbers[trade.order_id], trade.trade_price, trade.trade_qty)
        for taker, trades in matches
        for trade in trades
        if trade.order_id != taker
    ]
    return Run(watch.seconds, fills)


def liquibook(flow: Flow) -> Run:
    """With a Python callback for every acceptance, fill and cancel, as we report each of those."""
    peer = import_module("liquibook")
    trades: list[Fill] = []
    refusals: list[object] = []

    def on_fill(_: object, incoming: Any, resting: Any, size: int, price: int) -> None:
        trades.append((resting.order_id_, price, size))

    callbacks = {
        "on_accept": lambda _, order: None,
        "on_cancel": lambda _, order: None,
        "on_fill": on_fill,
        "on_reject": lambda _, order, why: refusals.append(why),
        "on_cancel_reject": lambda _, order, why: refusals.append(why),
    }
    listener, book = type("Listener", (peer.OrderListener,), callbacks)(), peer.DepthOrderBook()
    book.set_order_listener(listener)
    new_order, add, cancel = peer.SimpleOrder, book.add, book.cancel
    orders: dict[int, Any] = {}
    with Stopwatch() as watch:
        for number, is_buy, price, size in flow:
            if size:
                orders[number] = order = new_order(is_buy, price, size)
                add(order)
            else:
                cancel(orders.pop(number))
    # It numbers its orders as they are made, so a cancelled one's id follows from the last one's.
    made = [operation.number for operation in flow if operation.size]
    numbers = dict(enumerate(made, order.order_id_ - len(made) + 1))
    fills = [(numbers[order_id], price, size) for order_id, price, size in trades]
    return Run(watch.seconds, fills, len(refusals))
