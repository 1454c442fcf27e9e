"""Compares an `expect` step with the present state."""

from typing import Any

from msgspec import Struct

from emulator.book.book import Book
from emulator.core.fields import BUY, SELL
from emulator.core.reports import Report
from emulator.core.steps import ORDER_CHECKS, SYMBOL_CHECKS, Expect, ExpectedFill
from emulator.core.units import format_price
from emulator.exchange.ledger import Ledger, OrderRecord

_COUNTS = ("filled", "leaves", "cancelled", "bid_size", "ask_size")


class Failure(Struct):
    """One field of one expectation that did not hold. `history` is the order's, until then."""

    time: int
    line: int
    subject: str
    field: str
    expected: str
    actual: str
    history: list[Report] = []

    @property
    def message(self) -> str:
        return f"{self.subject}: {self.field}: expected {self.expected}, actual {self.actual}"


def check(
    expect: Expect, line: int, now: int, ledger: Ledger, books: dict[str, Book]
) -> list[Failure]:
    failures = []
    if names := expect.given(ORDER_CHECKS):
        record, subject = ledger.find(expect.order, expect.session), f"order {expect.order}"
        if record is None:
            return [Failure(now, line, subject, "order", "to have reached the book", "it has not")]
        for difference in _differences(expect, names, order_state(record)):
            failures.append(Failure(now, line, subject, *difference, list(record.history)))
    if names := expect.given(SYMBOL_CHECKS):
        for difference in _differences(expect, names, symbol_state(books[expect.symbol])):
            failures.append(Failure(now, line, f"symbol {expect.symbol}", *difference))
    return failures


def order_state(record: OrderRecord) -> dict[str, Any]:
    """By the names that `expect` uses."""
    return {
        "accepted": record.status != "rejected",
        "status": record.status,
        "filled": record.filled,
        "leaves": record.leaves,
        "cancelled": record.cancelled,
        "fills": [ExpectedFill(fill.size, fill.price, fill.venue) for fill in record.fills],
        "working_price": record.working_price,
        "display_price": record.display_price,
        "away": dict(record.away),
        "routed": dict(record.routed),
        "reason": record.why.reason if record.why else "none",
        "rule": record.why.rule if record.why else "none",
        "refused": record.refusal.reason if record.refusal else "none",
        "pending": record.pending,
    }


def symbol_state(book: Book) -> dict[str, Any]:
    """By the names that `expect` uses."""
    state: dict[str, Any] = {
        "last_sale": book.tape.last_sale,
        "halted": book.halted or book.outage,
        "open": book.opened,
        "short_sale_restricted": book.short_sale_period,
    }
    for sign, name, letter, band in ((BUY, "bid", "b", "upper"), (SELL, "ask", "o", "lower")):
        side = book.sides[sign]
        level = side.levels.get(side.best_displayed())
        state[name] = book.displayed(sign)
        state[f"{name}_size"] = level.displayed if level else 0
        state[f"pb{letter}"] = book.protected(sign)
        state[f"nb{letter}"] = book.national(sign)
        state[f"{band}_band"] = side.price_of(side.band)
    return state


def _differences(
    expect: Expect, names: list[str], state: dict[str, Any]
) -> list[tuple[str, str, str]]:
    found = []
    for name in names:
        expected = getattr(expect, name)
        if isinstance(expected, dict):
            expected = {venue: shares for venue, shares in expected.items() if shares}
        if expected != state[name]:
            found.append((name, _show(name, expected), _show(name, state[name])))
    return found


def _show(name: str, value: object) -> str:
    match value:
        case None | bool():
            return str(value).lower()
        case int() if name not in _COUNTS:
            return format_price(value)
        case ExpectedFill():
            return f"{value.size} at {format_price(value.price)} on {value.venue}"
        case list():
            return f"[{', '.join(_show(name, each) for each in value)}]"
        case dict():
            return f"{{{', '.join(f'{key}: {each}' for key, each in sorted(value.items()))}}}"
    return str(value)
