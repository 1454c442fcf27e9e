"""Brings in the files that a drill names, so that the drill then stands alone."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from emulator.core.errors import InputError
from emulator.core.instruments import Stock
from emulator.core.market import PEARL, Print, Quote
from emulator.core.settings import Latencies, Latency
from emulator.core.units import HOUR, format_price
from emulator.drill.drill import Drill, MarketFiles
from emulator.drill.limits import MAX_NUMBER, MAX_RECORDED_ROWS, MAX_SHARES, MAX_VENUES
from emulator.inputs import taq
from emulator.inputs.symbols import read_symbols
from emulator.inputs.text import read_text
from emulator.inputs.values import parse_duration, symbol_key

_COMMENT = re.compile(r"#(\s.*)?$")
"""Not a spreadsheet's #DIV/0!, which must be refused."""
Row = TypeVar("Row", taq.Quote, taq.Trade)


def add_listed_symbols(drill: Drill, folder: Path, stated: dict[str, set[str]]) -> None:
    """`stated` holds, by ticker, the keys that the drill gave itself. Those win."""
    declared = {symbol_key(name): name for name in drill.symbols}
    for file in drill.symbol_files:
        for listing in read_symbols(folder / file):
            name = declared.setdefault(symbol_key(listing.ticker), listing.ticker)
            facts = {
                "primary": listing.primary,
                "round_lot": listing.round_lot,
                "test": listing.test_issue,
            }
            wanted = {key: each for key, each in facts.items() if key not in stated.get(name, ())}
            drill.symbols[name] = replace(drill.symbols.get(name) or Stock(), **wanted)
    drill.symbol_files = ()


def add_recorded_market(drill: Drill, folder: Path, files: MarketFiles) -> None:
    midnight, events, venues = drill.day.midnight, list[Quote | Print](), set[str]()

    def add(event: Quote | Print, file: str, line: int) -> None:
        if event.venue not in venues and len(venues) == MAX_VENUES:
            raise InputError(f"names more than {MAX_VENUES} venues", str(folder / file))
        venues.add(event.venue)
        if cause := recorded_problem(drill, event):
            raise InputError(cause, str(folder / file), line)
        if len(events) == MAX_RECORDED_ROWS:
            cause = f"more than {MAX_RECORDED_ROWS:,} rows are for the drill's date and symbols"
            raise InputError(cause, str(folder / file))
        events.append(event)

    for file in files.quotes:
        for symbol, row in _rows_for(drill, files, folder / file, taq.read_quotes(folder / file)):
            lot = drill.symbols[symbol].round_lot_on(drill.date)
            bid, ask = (
                (side.price, side.round_lots * lot) if side else (None, 0)
                for side in (row.bid, row.ask)
            )
            add(Quote(midnight + row.time_of_day, symbol, row.venue, *bid, *ask), file, row.line)
    for file in files.trades:
        for symbol, sale in _rows_for(drill, files, folder / file, taq.read_trades(folder / file)):
            if not sale.is_official_report:
                details = (sale.venue, sale.price, sale.size, None, sale.sets_last_sale)
                add(Print(midnight + sale.time_of_day, symbol, *details), file, sale.line)
    events.sort(key=lambda event: event.time)
    drill.recorded, drill.market_data = _from_start(drill, events), None
    # Rows that share a time stamp go through different venues, yet must keep the file's order.
    for earlier, later in pairwise(drill.recorded):
        later.time = max(later.time, earlier.time + 1)


def recorded_problem(drill: Drill, event: Quote | Print) -> str | None:
    """Holds a row to what a `quote` or a `trade` step could say."""
    if event.symbol not in drill.symbols or event.venue == PEARL:
        return "a row must be of a declared stock, and from an away market"
    if not 0 <= event.time - drill.day.midnight <= 25 * HOUR:  # Ties are moved on a little.
        return "a row must be of the drill's date"
    amounts: tuple[tuple[int | None, int], ...] = (
        ((event.bid, event.bid_size), (event.ask, event.ask_size))
        if isinstance(event, Quote)
        else ((event.price, event.size),)
    )
    for price, size in amounts:
        if price is not None and not (0 < price <= MAX_NUMBER and 0 < size <= MAX_SHARES):
            most = format_price(MAX_NUMBER)
            return f"a price must be above 0 and up to {most}, for 1 to {MAX_SHARES:,} shares"
    return None


def _from_start(drill: Drill, events: list[Quote | Print]) -> list[Quote | Print]:
    """Of what came before the start, only each venue's quote and the last sale still matter."""
    start, standing = drill.start_time, dict[tuple[str, str], Quote | Print]()
    for event in events:
        if event.time >= start:
            break
        if isinstance(event, Quote):
            standing[event.symbol, event.venue] = event
            continue
        is_round_lot = event.size >= drill.symbols[event.symbol].round_lot_on(drill.date)
        if event.last_sale and is_round_lot and event.time >= drill.day.open:
            standing[event.symbol, ""] = event
    earlier = [replace(event, time=start) for event in standing.values()]
    return earlier + [event for event in events if event.time >= start]


def _rows_for(
    drill: Drill, files: MarketFiles, path: Path, rows: Iterable[Row]
) -> Iterator[tuple[str, Row]]:
    declared = {symbol_key(name): name for name in drill.symbols}
    only = next(iter(drill.symbols)) if len(drill.symbols) == 1 else None
    symbols, dates, used = dict[str, None](), dict[str, None](), False
    for row in rows:
        name = files.symbol or row.symbol
        symbol = declared.get(symbol_key(name)) if name else only
        symbols[name or "(none)"] = dates[str(row.date)] = None
        if symbol and row.date in (None, drill.date) and row.venue != PEARL:
            used = True
            yield symbol, row
    if not used:
        raise InputError(
            f"no row is for the drill's date, {drill.date}, and one of its symbols; the file has "
            f"{', '.join(list(symbols)[:5]) or 'no rows'} on {', '.join(list(dates)[:5])}. "
            "Set date, or market_data's symbol",
            str(path),
        )


def with_samples(latencies: Latencies, folder: Path) -> Latencies:
    """Reads each model's `file`: one duration a line, with its unit or under a unit's name."""

    def load(model: Latency) -> Latency:
        return Latency(samples=_read_samples(folder / model.file)) if model.file else model

    links = {
        name: load(model)
        for name in latencies.__struct_fields__
        if isinstance(model := getattr(latencies, name), Latency)
    }
    venues = {name: load(model) for name, model in latencies.venues.items()}
    return replace(latencies, venues=venues, **links)


def _read_samples(path: Path) -> tuple[int, ...]:
    samples, unit = list[int](), ""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = _COMMENT.sub("", line).strip().strip('",;')
        if text and not samples and not re.match(r"[-+.\d#]", text):  # A title, or the heading.
            unit = re.split(r"[\s_(]", text.rstrip(" )"))[-1]
        elif text:
            try:
                samples.append(parse_duration(text + unit if text[-1].isdigit() else text))
            except ValueError as error:
                raise InputError(str(error), str(path), number) from None
    if not samples:
        raise InputError("holds no latency samples", str(path))
    return tuple(samples)
