"""MEO order to acknowledgement, one at a time, against a TCP echo of the same bytes."""

from statistics import quantiles

from emulator.core.units import MICROSECOND

from .client import Client
from .measuring import Plan, checked_seconds, interleave, right_fills
from .ours import Market
from .rows import Row, Target, ratio_row
from .servers import echo_server, meo_server

_OPERATIONS = 6000
_WARM_UP_SHARE = 10


def measure(plan: Plan) -> list[Row]:
    flow = plan.synthetic[:_OPERATIONS]
    right = right_fills(flow)

    def echo() -> list[float]:
        with echo_server() as server, Client(server.port, log_in=False) as client:
            return _percentiles(client.one_at_a_time(flow)[0])

    def meo() -> list[float]:
        market = Market.around(flow)
        with meo_server(market, journal=False) as server, Client(server.port) as client:
            waits, run = client.one_at_a_time(flow)
        checked_seconds("MEO, one at a time", run, right)
        return _percentiles(waits)

    ours, echoes = interleave({"meo": meo, "echo": echo}, plan.rounds).values()
    return [
        ratio_row(
            f"MEO order to acknowledgement, p{percent}",
            [each[percent - 1] for each in ours],
            [each[percent - 1] for each in echoes],
            "the trio echo",
            "µs",
            Target("at most", limit),
        )
        for percent, limit in ((50, 3), (99, 5))
    ]


def _percentiles(waits: list[int]) -> list[float]:
    warm = waits[len(waits) // _WARM_UP_SHARE :]
    return [each / MICROSECOND for each in quantiles(warm, n=100, method="inclusive")]
