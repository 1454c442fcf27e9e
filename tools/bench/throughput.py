"""Operations a second: every engine on the same flows, each against its yardstick."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from . import ours, peers
from .client import IN_FLIGHT, Client
from .flows import Fill, Flow
from .measuring import Plan, Run, checked_seconds, interleave, right_fills
from .nautilus import nautilus_trader
from .ours import BURST, Market
from .rows import Results, Row, Target, ratio_row
from .servers import meo_server

HEAD = 10_000
"""Where either side is slow, both run only this many of the flow's first operations."""


class Contestant(NamedTuple):
    label: str
    run: Callable[[Flow], Run]
    packages: tuple[str, ...] = ()
    is_slow: bool = False


class Match(NamedTuple):
    name: str
    contestant: Contestant
    yardstick: Contestant
    target: Target | None = None


def _peer(run: Callable[[Flow], Run], *, is_slow: bool = False) -> Contestant:
    return Contestant(run.__name__, run, (run.__name__,), is_slow)


def _meo_pipelined(flow: Flow) -> Run:
    with meo_server(Market.around(flow), journal=True) as server, Client(server.port) as client:
        return client.pipelined(flow)


_LIGHT, _NAUTILUS = _peer(peers.lightmatchingengine), _peer(nautilus_trader, is_slow=True)
_BARE = Contestant("the bare book", peers.bare_book)
_PACES = {BURST: f"bursts of {BURST}", 1: "one at a time"}
_CORES = [
    Contestant(f"matching core, {pace}", partial(ours.core, burst=burst))
    for burst, pace in _PACES.items()
]
_TASKS = [
    Contestant(
        f"all tasks, {pace}, records {'on' if records else 'off'}",
        partial(ours.tasks, burst=burst, records=records),
        is_slow=burst == 1,
    )
    for burst, pace in _PACES.items()
    for records in (False, True)
]
_MEO = Contestant(f"MEO pipelined, {IN_FLIGHT:,} in flight, journal on", _meo_pipelined)
MATCHES = [
    Match("bare", _BARE, _LIGHT),
    Match("liquibook", _peer(peers.liquibook), _LIGHT),
    Match("lightmatchingengine", _LIGHT, _BARE),
    Match("nautilus_trader", _NAUTILUS, _LIGHT),
    *(Match("core", each, _LIGHT, Target("at least", 1.0)) for each in _CORES),
    *(Match("tasks", each, _LIGHT, Target("at least", 0.3)) for each in _TASKS),
    *(Match("tasks", each, _NAUTILUS, Target("at least", 5)) for each in _TASKS),
    Match("meo-pipelined", _MEO, _LIGHT, Target("at least", 0.15)),
]
NAMES = tuple(dict.fromkeys(match.name for match in MATCHES))


def measure(plan: Plan, names: Collection[str]) -> Results:
    matches = [match for match in MATCHES if match.name in names]
    results: Results = {match.name: [] for match in matches}
    for title, flow in (("Synthetic", plan.synthetic), ("AAPL", plan.aapl)):
        rates = _rates(matches, flow, plan.rounds) if flow else {}
        for match in matches:
            name, contestant, yardstick, target = match
            what = f"{title}: {contestant.label}"
            if not flow or _absence(match):
                why = _absence(match) or "the AAPL file is not here"
                row = Row(what, None, f"x {yardstick.label}", target, why)
            else:
                length = _length(match, flow)
                both = rates[contestant, length], rates[yardstick, length]
                row = ratio_row(what, *both, yardstick.label, "a second", target)
                row.detail += f", over {length:,} operations"
                if _NAUTILUS in (contestant, yardstick):
                    row.detail += "; not like for like"
            results[name].append(row)
    return results


def _rates(
    matches: list[Match], flow: Flow, rounds: int
) -> dict[tuple[Contestant, int], list[float]]:
    entries = [
        (each, _length(match, flow))
        for match in matches
        if not _absence(match)
        for each in (match.contestant, match.yardstick)
    ]
    entries.sort(key=lambda entry: entry[1])  # Those that are compared run close together.
    flows = {length: flow[:length] for _, length in entries}
    fills = {length: right_fills(each) for length, each in flows.items()}
    jobs = {(each, n): partial(_rate, each, flows[n], fills[n]) for each, n in entries}
    return interleave(jobs, rounds)


def _rate(contestant: Contestant, flow: Flow, right: list[Fill]) -> float:
    return len(flow) / checked_seconds(contestant.label, contestant.run(flow), right)


def _length(match: Match, flow: Flow) -> int:
    is_slow = match.contestant.is_slow or match.yardstick.is_slow
    return min(HEAD, len(flow)) if is_slow else len(flow)


def _absence(match: Match) -> str:
    return peers.absence_of(*match.contestant.packages, *match.yardstick.packages)
