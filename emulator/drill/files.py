"""Brings in the files that a drill names, so that the drill then stands alone."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from emulator.core.errors import InputError
from emulator.core.instruments import Stock
from emulator.core.market import PEARL, Print, Quote
from emulator.core.settings import Latencies, Latency
from emulator.drill.drill import Drill, MarketFiles
from emulator.inputs import taq
from emulator.inputs.symbols import read_symbols
from emulator.inputs.text import read_text
from emulator.inputs.values import parse_duration, symbol_key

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
    midnight, events = drill.day.midnight, list[Quote | Print]()
    for file in files.quotes:
        for symbol, row in _rows_for(drill, files, folder / file, taq.read_quotes(folder / file)):
            lot = drill.symbols[symbol].round_lot_on(drill.date)
            bid, ask = (
                (side.price, side.round_lots * lot) if side else (None, 0)
                for side in (row.bid, row.ask)
            )
            events.append(Quote(midnight + row.time_of_day, symbol, row.venue, *bid, *ask))
    for file in files.trades:
        for symbol, sale in _rows_for(drill, files, folder / file, taq.read_trades(folder / file)):
            if not sale.is_official_report:
                details = (sale.venue, sale.price, sale.size, None, sale.sets_last_sale)
                events.append(Print(midnight + sale.time_of_day, symbol, *details))
    events.sort(key=lambda event: event.time)
    drill.recorded, drill.market_data = _from_start(drill, events), None
    # Rows that share a time stamp go through different venues, yet must keep the file's order.
    for earlier, later in pairwise(drill.recorded):
        later.time = max(later.time, earlier.time + 1)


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
        text = line.partition("#")[0].strip().strip('",;')
        if text and not samples and not unit and not text[0].isdigit():
            unit = text.replace("_", " ").strip("()").replace("(", " ").split()[-1]
        elif text:
            try:
                samples.append(parse_duration(text + unit if text[-1].isdigit() else text))
            except ValueError as error:
                raise InputError(str(error), str(path), number) from None
    if not samples:
        raise InputError("holds no latency samples", str(path))
    return tuple(samples)
