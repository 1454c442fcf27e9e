"""Writes one day of a real halt list as a YAML drill."""

import datetime
import difflib
import json
import os
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Final, NamedTuple

from emulator.core.calendar import trading_day
from emulator.core.errors import InputError
from emulator.core.units import MINUTE, SECOND, format_time_of_day
from emulator.inputs.halts import Halt, Moment, read_halts
from emulator.inputs.values import quoted, symbol_key

_LEAD_IN: Final = 5 * MINUTE
"""Time before the first halt in which background activity can set prices."""
_MAX_LISTED: Final = 20


class _Step(NamedTuple):
    time_of_day: int
    yaml: str


def halt_drill(path: str | os.PathLike[str], date: datetime.date | None, symbol: str | None) -> str:
    """A drill with one `halt` step for each distinct halt that began on `date`.

    With no date, takes the latest on which there is a halt (of `symbol`, if one is given).
    Raises InputError, listing what the file does hold, if no halt is left.
    """
    file = os.fspath(path)
    halts = _of_symbol(read_halts(file), symbol, file)
    day = date or halts[-1].start.date
    chosen = [halt for halt in halts if halt.start.date == day]
    of_symbol = "" if symbol is None else f" of {halts[0].symbol}"
    if not chosen:
        raise InputError(f"no halt{of_symbol} began on {day}; there are: {_days(halts)}", file)

    try:
        trading_day(day)
    except ValueError as error:
        raise InputError(f"{error}; choose a date among: {_days(halts)}", file) from None

    by_symbol: dict[str, list[Halt]] = defaultdict(list)
    for halt in chosen:
        by_symbol[symbol_key(halt.symbol)].append(halt)
    listings = [by_symbol[key] for key in sorted(by_symbol)]
    # The sort is stable, so each symbol's steps keep their order within one instant.
    steps = sorted(
        (step for listing in listings for step in _steps(listing)),
        key=lambda step: step.time_of_day,
    )
    start = max(0, steps[0].time_of_day // MINUTE * MINUTE - _LEAD_IN)

    lines = [
        *_preface(halts, day, of_symbol, date_given=date is not None),
        f"name: {_scalar(f'halts{of_symbol} on {day}')}",
        f"date: {day}",
        f"start: {_time(start)}",
        "background: {rate: 0.001}",
        "symbols:",
        *(f"  {_scalar(one.symbol)}: {{primary: {_scalar(one.primary)}}}" for one, *_ in listings),
        "steps:",
    ]
    for time_of_day, simultaneous in groupby(steps, key=lambda step: step.time_of_day):
        lines.append(f"  - at: {_time(time_of_day)}")
        lines.extend(f"  - {step.yaml}" for step in simultaneous)
    return "\n".join(lines) + "\n"


def _of_symbol(halts: list[Halt], symbol: str | None, file: str) -> list[Halt]:
    if not halts:
        raise InputError("the list holds no halts", file)
    if symbol is None:
        return halts
    wanted = symbol_key(symbol)
    if matching := [halt for halt in halts if symbol_key(halt.symbol) == wanted]:
        return matching
    tickers = sorted({halt.symbol for halt in halts})
    nearest = difflib.get_close_matches(wanted, tickers)
    listed = _listing(nearest + [ticker for ticker in tickers if ticker not in nearest])
    raise InputError(f"no halt of {quoted(symbol)}; there are halts of: {listed}", file)


def _steps(halts: list[Halt]) -> Iterator[_Step]:
    """One symbol's steps, spelled as in its first halt."""
    target = f"symbol: {_scalar(halts[0].symbol)}"
    # An operational halt stops one venue, so it begins and ends apart from the others.
    yield from _spells([halt for halt in halts if halt.reason != "operational"], target)
    yield from _spells(
        [halt for halt in halts if halt.reason == "operational"],
        f"{target}, venue: {_scalar(halts[0].primary)}",
    )


def _spells(halts: list[Halt], target: str) -> Iterator[_Step]:
    """Halts that overlap make one spell, with a single `resume` when the last of them ends."""
    spell_end: Moment | None = None
    for index, halt in enumerate(halts):
        # A halt with no end is superseded by the next, whose end shows that trading resumed.
        spell_end = max(halt.end, spell_end or halt.end) if halt.end else None
        step = f"halt: {{{target}, reason: {halt.reason}}}"
        start = halt.start
        next_start = halts[index + 1].start if index + 1 < len(halts) else None
        if spell_end is None or spell_end.date > start.date:
            remark = f"resumes on {spell_end.date}" if spell_end else "no resumption is listed"
            yield _Step(start.time_of_day, f"{step}  # {remark}")
            continue
        yield _Step(start.time_of_day, step)
        if (
            next_start is None
            or spell_end.time_of_day // SECOND <= next_start.time_of_day // SECOND
        ):
            resumption = min(spell_end, next_start or spell_end)
            yield _Step(resumption.time_of_day, f"resume: {{{target}}}")
            spell_end = None


def _preface(
    halts: list[Halt], day: datetime.date, of_symbol: str, *, date_given: bool
) -> list[str]:
    others = [halt for halt in halts if halt.start.date != day]
    choice = "" if date_given else ", the latest such day in the list"
    text = f"Halts{of_symbol} that began on {day}{choice}: {len(halts) - len(others)}."
    if others:
        text += f" Other days, for --date: {_days(others)}."
    return [f"# {line}" for line in textwrap.wrap(text, 98, break_on_hyphens=False)]


def _days(halts: list[Halt]) -> str:
    counts = Counter(halt.start.date for halt in reversed(halts))
    return _listing([f"{date} ({count})" for date, count in counts.items()])


def _listing(items: Sequence[str]) -> str:
    more = len(items) - _MAX_LISTED
    return ", ".join(items[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


def _time(time_of_day: int) -> str:
    return _scalar(format_time_of_day(time_of_day, trim=True))


def _scalar(text: str) -> str:
    """Quoted, so that any YAML reader takes the ticker ON and the time 16:00:00 as text."""
    return json.dumps(text)
