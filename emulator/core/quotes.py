"""The best prices among several venues' quotes."""

from collections.abc import Iterable

from emulator.core.fields import BUY
from emulator.core.market import Quote


def quote_side(quote: Quote, sign: int) -> tuple[int | None, int]:
    """The price and size of the bid (BUY) or the offer (SELL)."""
    return (quote.bid, quote.bid_size) if sign == BUY else (quote.ask, quote.ask_size)


def best_of(quotes: Iterable[Quote], sign: int, *, protected: bool) -> tuple[int | None, int]:
    """The best price on one side and the total size there."""
    best, total = None, 0
    for quote in quotes:
        price, size = quote_side(quote, sign)
        if price is None or (protected and not quote.protected):
            continue
        if best is None or sign * price > sign * best:
            best, total = price, size
        elif price == best:
            total += size
    return best, total


def use_up(quote: Quote, sign: int, shares: int, now: int) -> Quote:
    """The quote after `shares` have traded on one side of it."""
    price, size = quote_side(quote, sign)
    left = (price, size - shares) if size > shares else (None, 0)
    bid, ask = (left, quote_side(quote, -sign))[::sign]
    return Quote(now, quote.symbol, quote.venue, *bid, *ask, quote.protected)
