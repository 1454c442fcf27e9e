"""Price increments.

A *rank* is a price times its side's sign, so that higher is more aggressive on both sides and
one piece of code serves buys and sells.
"""

from msgspec import Struct

from emulator.core.units import CENT, DOLLAR


class Ticks(Struct, frozen=True):
    small: int
    large: int
    large_from: int = 0

    def size_at(self, price: int) -> int:
        return self.large if price >= self.large_from else self.small

    def round_back(self, rank: int) -> int:
        """To a valid price: down for a buy, up for a sell."""
        return rank - rank % (self.large if abs(rank) >= self.large_from else self.small)

    def behind(self, rank: int) -> int:
        """The nearest valid price that is less aggressive."""
        return self.round_back(rank - 1)

    def ahead(self, rank: int) -> int:
        """The nearest valid price that is more aggressive."""
        return -self.behind(-rank)

    def nearest(self, price: int) -> int:
        """The nearest valid price, halves up."""
        return self.round_back(price + self.size_at(price) // 2)


EQUITY_TICKS = Ticks(CENT // 100, CENT, DOLLAR)
OPTION_TICKS = {
    "penny": Ticks(CENT, 5 * CENT, 3 * DOLLAR),
    "nickel": Ticks(5 * CENT, 10 * CENT, 3 * DOLLAR),
}
