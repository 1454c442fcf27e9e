"""Bytes for each resting order, and growth over a long run. tracemalloc counts, so one round."""

import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from math import ceil

import trio

from emulator.exchange.conduct import FINISHED_REMEMBERED
from emulator.exchange.exchange import open_exchange
from emulator.rules.luld import REFERENCE_WINDOW
from emulator.server.opening import KEEP

from .client import Client
from .flows import Flow, repeated, resting
from .measuring import Plan, checked_seconds, clear_the_heap, right_fills
from .ours import BURST, Market, drive, requests, run_core
from .probe import bytes_by_file
from .rows import Row, Target
from .servers import meo_server

_RESTING = 20_000
_PASS = 10_000
_WARM_UP = 7 * max(KEEP, FINISHED_REMEMBERED) // 2
"""Operations enough to fill every bounded record, and for its hash table to reach full size."""
_MEASURED = 60_000
_SERVER_SPEED = 30
"""So that LULD's five minutes of trades, which are bounded too, pass during the warm-up."""
_FLAT = Target("under", 10)
"""Not zero, since a hash table that doubles once would be several bytes an operation here."""
_REPLAY_STORES = ("protocols/esesm/stream.py",)
_Sizes = dict[str, int]


def per_order(plan: Plan) -> list[Row]:
    orders = resting(_RESTING)
    market = Market.around(plan.synthetic)
    engine = market.engine()
    with _tracing():
        before = bytes_by_file()
        checked_seconds("the core", run_core(engine, requests(orders, BURST)), [])
        growths = {"the core": _growth(before, bytes_by_file())}
    growths["all tasks, records on"] = trio.run(_in_process, market, (), orders)[0]
    growths["the server, apart from replay"] = _in_server(market, (), orders)
    detail = f"{_RESTING:,} orders"
    return [
        Row(
            f"A resting order in {where}",
            sum(_apart_from_replay(growth).values()) / _RESTING,
            "bytes",
            Target("under", 1000),
            detail,
        )
        for where, growth in growths.items()
    ]


def long_run(plan: Plan) -> list[Row]:
    """The book is empty at both readings, so whatever has grown is history."""
    one_pass = plan.synthetic[:_PASS]
    length = len(repeated(one_pass, 1))
    split = ceil(_WARM_UP / length) * length
    whole = repeated(one_pass, ceil((split + _MEASURED) / length))
    warm, flow, market = whole[:split], whole[split:], Market.around(whole)
    with ProcessPoolExecutor(1) as pool:  # Tracing is slow, and nothing here is timed.
        future = pool.submit(trio.run, _in_process, market, warm, flow)
        in_server = _in_server(market, warm, flow)
        in_process, per_trade = future.result()
    unit, detail = "bytes an operation", f"over {len(flow):,} operations, after {split:,}"
    rows = []
    for where, growth in (("process, records on", in_process), ("the server", in_server)):
        rest = _apart_from_replay(growth)
        most = f"{detail}; most by `{max(rest, key=rest.__getitem__)}`"
        figure = sum(rest.values()) / len(flow)
        rows.append(Row(f"Growth in {where}, apart from replay", figure, unit, _FLAT, most))
    trades = len(right_fills(flow))
    what = "Of the growth in process, trades kept for busts and corrections"
    rows.insert(1, Row(what, per_trade * trades / len(flow), unit, None, f"{trades:,} trades"))
    replay = sum(in_server.get(name, 0) for name in _REPLAY_STORES) / len(flow)
    return [*rows, Row("Kept by the server for replay", replay, unit, None, detail)]


async def _in_process(market: Market, warm: Flow, flow: Flow) -> tuple[_Sizes, float]:
    """The growth during `flow`, and the bytes that each kept trade holds."""
    with _tracing():
        async with open_exchange(market.setup(), keep=KEEP) as exchange:
            await market.quote_on(exchange)
            readings = []
            for part in (warm, flow):
                right = right_fills(part)
                checked_seconds("all tasks", await drive(exchange, requests(part, BURST)), right)
                await exchange.network.run(exchange.now + REFERENCE_WINDOW)
                readings.append(bytes_by_file())
            # The oldest trades are the ones that no record holds as well.
            trades = exchange.tasks.engine.floor.trades
            oldest = list(trades)[: len(trades) // 2]
            held = tracemalloc.get_traced_memory()[0]
            for trade_id in oldest:
                del trades[trade_id]
            freed = held - tracemalloc.get_traced_memory()[0]
    return _growth(*readings), freed / max(len(oldest), 1)


def _in_server(market: Market, warm: Flow, flow: Flow) -> _Sizes:
    with meo_server(market, journal=True, probed=True, speed=_SERVER_SPEED) as server:
        server.ask("trace")
        readings = []
        for part in (warm, flow):
            right = right_fills(part)
            with Client(server.port) as client:
                checked_seconds("the server", client.pipelined(part), right)
            readings.append(server.ask("memory"))
    return _growth(*readings)


@contextmanager
def _tracing() -> Iterator[None]:
    clear_the_heap()
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()


def _growth(before: _Sizes, after: _Sizes) -> _Sizes:
    return {name: after.get(name, 0) - before.get(name, 0) for name in before | after}


def _apart_from_replay(growth: _Sizes) -> _Sizes:
    return {name: size for name, size in growth.items() if name not in _REPLAY_STORES}
