"""Distinct trading halts from NYSE's CSV list or Nasdaq's RSS feed."""

import datetime
import io
import os
from collections.abc import Iterable
from typing import Final, Literal

import msgspec

from emulator.core.errors import InputError
from emulator.core.units import SECOND
from emulator.inputs.halt_feed import feed_rows, is_markup
from emulator.inputs.table import Row, Table
from emulator.inputs.text import read_text
from emulator.inputs.values import name_key, parse_ticker, parse_time_of_day, symbol_key
from emulator.inputs.venues import parse_listing_market

Reason = Literal[
    "news", "luld", "regulatory", "ipo", "corporate_action", "circuit_breaker", "operational"
]

_COLUMNS: Final = {
    "halt date": ("date",),
    "halt time": ("time",),
    "symbol": ("issue symbol", "ticker"),
    "exchange": ("market", "mkt", "listing market", "primary"),
    "reason": ("reason code", "reason codes", "halt reason"),
    "resume date": ("resumption date", "NYSE resume date"),
    "resume time": ("NYSE resume time", "resumption trade time", "resumption time"),
}
_REASON_CODES: Final[dict[Reason, tuple[str, ...]]] = {
    "news": ("", "t1", "t2", "t3"),
    "luld": ("m", "ludp", "luds", "t5", "t7"),
    "ipo": ("ipo1", "ipoq", "ipoe", "r1", "r2"),
    "corporate_action": ("m1",),
    "circuit_breaker": ("mwc0", "mwc1", "mwc2", "mwc3", "mwcq"),
    "operational": ("o1",),
}
_REASON_WORDS: Final[dict[Reason, tuple[str, ...]]] = {
    "news": ("news",),
    "luld": ("luld", "volatility", "limitup"),
    "ipo": ("ipo", "newsecurity", "newissue"),
    "corporate_action": ("corporateaction", "merger"),
    "circuit_breaker": ("circuitbreaker", "mwcb"),
    "operational": ("operation", "equipment", "imbalance", "influx"),
}


class Moment(msgspec.Struct, frozen=True, order=True):
    date: datetime.date
    time_of_day: int


class Halt(msgspec.Struct, frozen=True):
    symbol: str
    primary: str
    reason: Reason
    start: Moment
    end: Moment | None
    """When trading resumed, which may be on a later day. None if the list does not say."""


def read_halts(path: str | os.PathLike[str]) -> list[Halt]:
    """In time order. Rows with the same symbol, day and second are one halt."""
    file = os.fspath(path)
    halts: dict[tuple[datetime.date, int, str], Halt] = {}
    for row in _rows(read_text(file), file):
        halt = _halt(row)
        key = (halt.start.date, halt.start.time_of_day // SECOND, symbol_key(halt.symbol))
        known = halts.get(key)
        # A list repeats a halt as news of it comes in: first no resumption, then a later one.
        if known is None or (halt.end and (known.end is None or halt.end > known.end)):
            halts[key] = halt
    return sorted(halts.values(), key=lambda halt: (halt.start, symbol_key(halt.symbol)))


def _rows(text: str, file: str) -> Iterable[Row]:
    if is_markup(text):
        return feed_rows(text, file, _COLUMNS)
    table = Table(
        io.StringIO(text),
        file,
        kind="NYSE's halt list (CSV) or Nasdaq's (RSS)",
        columns=_COLUMNS,
        required=("halt date", "halt time", "symbol", "exchange", "reason"),
    )
    # Rows may stop short of this column, but without its heading no halt would ever end.
    if "resume time" not in table.positions:
        raise InputError("found no column for: resume time", file, table.header_line)
    return table


def _halt(row: Row) -> Halt:
    start = Moment(
        row.required("halt date", row.notation.date), row.required("halt time", parse_time_of_day)
    )
    return Halt(
        symbol=row.required("symbol", parse_ticker),
        primary=row.required("exchange", parse_listing_market),
        reason=_reason(row.text("reason")),
        start=start,
        end=_end(row, start),
    )


def _end(row: Row, start: Moment) -> Moment | None:
    date = row.optional("resume date", row.notation.date) or start.date
    time_of_day = row.optional("resume time", parse_time_of_day)
    if time_of_day is None:
        return None
    # Nasdaq times a halt to the millisecond but its end only to the second.
    if (date, time_of_day // SECOND) < (start.date, start.time_of_day // SECOND):
        raise row.error("the halt resumes before it begins; check the resume date and time")
    return max(start, Moment(date, time_of_day))


def _reason(text: str) -> Reason:
    key = name_key(text)
    for reason, codes in _REASON_CODES.items():
        if key in codes:
            return reason
    # "New security offering" also begins with "news", so the longest match decides.
    matches = [
        (len(word), reason)
        for reason, words in _REASON_WORDS.items()
        for word in words
        if word in key
    ]
    return max(matches)[1] if matches else "regulatory"
