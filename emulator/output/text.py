"""Drill results as a timeline for the terminal."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from emulator.core.calendar import TradingDay
from emulator.core.market import MarketEvent
from emulator.core.text import printable
from emulator.drill.running import DrillResult
from emulator.exchange.expectations import Failure
from emulator.exchange.timeline import Event, Remark
from emulator.output.sentences import sentence, subject

_ALIKE_SHOWN = 5


def timeline_lines(events: Sequence[Event], day: TradingDay) -> Iterator[str]:
    width = min(max((len(subject(event)) for event in events), default=0), 22)

    def likeness(event: Event) -> object:
        return (event.time, type(event)) if isinstance(event, MarketEvent) else id(event)

    for _, group in groupby(events, likeness):
        alike = list(group)
        for event in alike[:_ALIKE_SHOWN]:
            if isinstance(event, Remark):
                yield printable(f"  -- {event.text}")
            else:
                time = day.format(event.time)[:-3]
                yield printable(f"  {time}  {subject(event):<{width}}  {sentence(event)}")
        if len(alike) > _ALIKE_SHOWN:
            yield f"  {'':15}  ... and {len(alike) - _ALIKE_SHOWN} more of the kind"


def failure_lines(failures: Iterable[Failure], file: str, day: TradingDay) -> Iterator[str]:
    for line, group in groupby(failures, lambda failure: failure.line):
        of_step = list(group)
        place = f"{file}:{line}: " if line else ""
        yield from (printable(f"{place}{failure.message}") for failure in of_step)
        if of_step[0].history:
            yield printable(f"  history of {of_step[0].subject}:")
            yield from timeline_lines(of_step[0].history, day)


def result_lines(result: DrillResult, *, timeline: bool = True) -> Iterator[str]:
    drill = result.drill
    if timeline:
        yield printable(f"{drill.name} ({drill.date}, seed {drill.seed})")
        yield from timeline_lines(result.events, drill.day)
    yield from failure_lines(result.failures, drill.file, drill.day)
    checks = f"{result.checks} expectation{'' if result.checks == 1 else 's'}"
    yield printable(f"{'PASS' if result.passed else 'FAIL'} {drill.name} ({checks})")
    if timeline:
        yield ""


def summary(results: Sequence[DrillResult]) -> str:
    passed = sum(result.passed for result in results)
    return f"{passed} passed, {len(results) - passed} failed"
