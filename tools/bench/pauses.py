"""Garbage-collection pauses while the synthetic flow runs over a deep book."""

import gc

from .client import Client
from .flows import resting
from .measuring import Plan, checked_seconds, clear_the_heap, right_fills
from .ours import BURST, Market, requests, run_tasks
from .probe import Pauses
from .rows import Row
from .servers import meo_server

_RESTING = 50_000
_OPERATIONS = 100_000


def measure(plan: Plan) -> list[Row]:
    market = Market.around(plan.synthetic)
    flow = [*resting(_RESTING), *plan.synthetic[:_OPERATIONS]]
    right, pauses = right_fills(flow), Pauses()
    clear_the_heap()
    gc.callbacks.append(pauses)
    try:
        run = run_tasks(market, requests(flow, BURST), records=True)
    finally:
        gc.callbacks.remove(pauses)
    rows = [_row("process, records on", pauses.seconds, checked_seconds("all tasks", run, right))]
    with meo_server(market, journal=True, probed=True) as server:
        server.ask("watch")
        with Client(server.port) as client:
            seconds = checked_seconds("the server", client.pipelined(flow), right)
        return [*rows, _row("the server, pipelined", server.ask("pauses"), seconds)]


def _row(where: str, pauses: list[float], seconds: float) -> Row:
    long = sum(each > 0.001 for each in pauses)
    detail = f"{len(pauses):,} pauses, {long:,} over 1 ms, {sum(pauses) / seconds:.1%} of the time"
    return Row(f"Longest collection in {where}", max(pauses, default=0) * 1000, "ms", None, detail)
