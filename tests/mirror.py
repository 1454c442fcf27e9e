"""Writes a test once, for a buyer, and runs it for both sides, above and below $1."""

from dataclasses import dataclass
from decimal import Decimal

import pytest

from tests.support import play

WIDE = "limit_protection: {dollars: 1000, percent: 100}"


@dataclass(frozen=True)
class Mirror:
    """`m(n)` is the price n ticks more aggressive, for the test's own side, than the base."""

    sign: int
    base: Decimal
    tick: Decimal

    def __call__(self, ticks):
        return self.base + self.sign * self.tick * Decimal(str(ticks))

    def beyond(self, dollars):
        return self.base + self.sign * Decimal(dollars)

    def _pick(self, for_buy, for_sell):
        return for_buy if self.sign > 0 else for_sell

    @property
    def ours(self):
        return f"side: {self._pick('buy', 'sell')}"

    @property
    def theirs(self):
        return f"side: {self._pick('sell', 'buy')}"

    @property
    def near(self):
        return self._pick("bid", "ask")

    @property
    def far(self):
        return self._pick("ask", "bid")

    def best(self, letter):
        """Our own side's `pbb` or `pbo` for "p", and `nbb` or `nbo` for "n"."""
        return letter + self._pick("bb", "bo")

    def quote(self, near, far, venue="nyse", more=""):
        sides = [(self.near, near), (self.far, far)]
        prices = [f"{name}: {self(ticks)}" for name, ticks in sides if ticks is not None]
        return f"quote: {{{', '.join(filter(None, [f'venue: {venue}', *prices, more]))}}}"

    def order(self, name, ticks, more="", size=100, side=None):
        """An order of our own side; a market order when `ticks` is None."""
        price = "" if ticks is None else f"price: {self(ticks)}"
        fields = filter(None, [f"id: {name}", side or self.ours, f"size: {size}", price, more])
        return f"order: {{{', '.join(fields)}}}"

    def contra(self, name, ticks, more="", size=100):
        return self.order(name, ticks, more, size, self.theirs)

    def fills(self, name, *fills):
        """Each fill is (size, ticks) or (size, ticks, venue)."""
        each = [f"{{size: {f[0]}, price: {self(f[1])}, venue: {(*f, 'pearl')[2]}}}" for f in fills]
        return f"expect: {{order: {name}, fills: [{', '.join(each)}]}}"

    def rests(self, name, working, display):
        prices = ["none" if ticks is None else self(ticks) for ticks in (working, display)]
        return f"expect: {{order: {name}, working_price: {prices[0]}, display_price: {prices[1]}}}"

    def play(self, steps, settings="", top="", stock=""):
        stock = ", ".join(filter(None, [f"prior_close: {self.base}", stock]))
        return play(steps, f"symbols: {{ABCD: {{{stock}}}}}\nsettings: {{{settings}}}\n{top}")


_MIRRORS = {
    f"{side}-{name}": Mirror(sign, Decimal(base), Decimal(tick))
    for side, sign in (("buy", 1), ("sell", -1))
    for name, base, tick in (("dollars", "10.00", "0.01"), ("cents", "0.5000", "0.0001"))
}
mirrored = pytest.mark.parametrize("m", _MIRRORS.values(), ids=_MIRRORS)
around = pytest.mark.parametrize("offset", [-1, 0, 1], ids=["inside", "at", "beyond"])
