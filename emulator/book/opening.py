"""Our own opening and re-opening: queued orders meet at the NBBO midpoint, in time order."""

from collections import deque

from emulator.book.book import Book
from emulator.book.matching import is_restricted_short
from emulator.book.order import Order
from emulator.book.repricing import settle
from emulator.book.self_trade import protection_between
from emulator.book.working import enter, passes_late_test
from emulator.core.fields import BUY, SELL
from emulator.rules.price_protection import beyond_collar


def release_queue(book: Book, *, cross: bool) -> None:
    """Lets in every queued order that can now trade."""
    settle(book)
    due = [order for order in book.queue.values() if book.can_trade(order)]
    due = [order for order in due if passes_late_test(book, order)]
    if cross and (price := book.rules.opening_price(book)) is not None:
        _cross(book, due, price)
    for order in due:
        if order.here:
            book.take(order)
            enter(book, order)
            settle(book)


def _cross(book: Book, orders: list[Order], price: int) -> None:
    if not -book.asks.band <= price <= book.bids.band:
        return
    lines: dict[int, deque[Order]] = {BUY: deque(), SELL: deque()}
    for order in orders:
        if _takes_part(book, order, price):
            order.collar = book.rules.collar(book, order)
            lines[order.sign].append(order)
    while lines[BUY] and lines[SELL]:
        maker, taker = sorted((lines[BUY][0], lines[SELL][0]), key=lambda order: order.sequence)
        if protection_between(book, taker, maker):
            # Its instruction is applied when it enters the book, after the cross.
            lines[taker.sign].popleft()
            continue
        for order in (maker, taker):
            if order.collar is not None and order.sign * price > order.collar.rank:
                book.cancel(order, beyond_collar(order.collar, price, "trade"))
        if size := min(maker.here, taker.here):
            book.trade(taker, maker, price, size, False)
        for order in (maker, taker):
            if not order.here:
                lines[order.sign].popleft()


def _takes_part(book: Book, order: Order, price: int) -> bool:
    terms = order.terms
    if order.is_market or terms.post_only or terms.iso or terms.min_size or terms.peg == "primary":
        return False
    if is_restricted_short(book, order) and price <= book.bids.national():
        return False
    return order.sign * price <= order.limit
