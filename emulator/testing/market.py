"""The test's side of the exchange: a drill's steps as methods."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from typing import Unpack

from msgspec.structs import replace

from emulator.core.errors import InputError
from emulator.core.fields import HaltReason, Side
from emulator.core.steps import FaultKind
from emulator.drill.drill import Drill
from emulator.drill.loading import drill_from, errors_in, load_drills
from emulator.drill.reading import suggest
from emulator.drill.step_checks import StepChecker
from emulator.exchange.expectations import graded_session
from emulator.output.text import failure_lines
from emulator.testing import views
from emulator.testing.arguments import (
    Duration,
    ModifyFields,
    OrderFields,
    Price,
    QuoteFields,
    Time,
    as_written,
    step_from,
)
from emulator.testing.conductor import HANG_TIMEOUT, MAX_RATE
from emulator.testing.run import Algo, Run

__tracebackhide__ = True
_DEFAULT_SYMBOLS = {"ABCD": {"prior_close": "10.00"}}


class Market:
    """From the `pearl` fixture or `open_market`. Each step returns once the system is quiet.

    Bad input raises InputError, a failed expectation AssertionError, a failed algo AlgoError.
    """

    def __init__(self, run: Run, seed: int | None = None) -> None:
        self._run = run
        self._seed = seed
        self._numbers = count(1)
        self._failures_raised = 0
        self.setup()

    def setup(self, **keys: object) -> None:
        """A drill's top-level keys, before the first step. Default: ABCD, which closed at 10.00."""
        if "steps" in keys:
            raise InputError("setup takes no steps; call them as methods, or play a drill file")
        has_instruments = keys.keys() & {"symbols", "options", "symbol_files"}
        keys = keys if has_instruments else {"symbols": _DEFAULT_SYMBOLS, **keys}
        self._use(drill_from({key: as_written(each) for key, each in keys.items()}))

    def limits(self, *, hang_timeout: float = HANG_TIMEOUT, max_rate: int = MAX_RATE) -> None:
        """Before the first step: the real seconds that algos may spend on one instant, and the
        requests and sleeps that each may make in a second of exchange time."""
        self._refuse_if_started("limits")
        if not (hang_timeout > 0 and max_rate > 0):
            raise InputError("hang_timeout and max_rate must be above zero")
        self._run.hang_timeout, self._run.max_rate = hang_timeout, max_rate

    def start(self, algo: Algo, *, session: str = "") -> None:
        """Runs `await algo(client)` as a task, from the next step until the market closes."""
        if not callable(algo):
            raise InputError("start takes the async function itself: start(algo), not algo(...)")
        self._run.add_algo(algo, session)

    async def play(self, file: str | os.PathLike[str], name: str = "") -> None:
        """As the first step: takes a drill file's setup, and plays all its steps.

        `name` chooses among several drills in the file.
        """
        drills = load_drills(file, has_clients=True)
        chosen = [each for each in drills if name in ("", each.name)]
        if len(chosen) != 1:
            hint = suggest(name, (each.name for each in drills))
            raise InputError(f"name exactly one of its drills; {hint}", os.fspath(file))
        await play_drill(self, chosen[0])

    async def step(self, name: str, /, **fields: object) -> None:
        """Any step of a drill, such as `step("circuit_breaker", level=1)`."""
        await self._run.play([self._checker.check(step_from(name, fields))])
        self._raise_failures()

    async def at(self, time: Time) -> None:
        await self.step("at", time=time)

    async def wait(self, duration: Duration) -> None:
        await self.step("wait", duration=duration)

    async def quote(self, **fields: Unpack[QuoteFields]) -> None:
        await self.step("quote", **fields)

    async def trade(
        self, *, price: Price, size: int = 100, symbol: str = "", venue: str = ""
    ) -> None:
        await self.step("trade", price=price, size=size, symbol=symbol, venue=venue)

    async def order(self, *, session: str = "", **fields: Unpack[OrderFields]) -> str:
        """Returns the order's id: the one given, or t1, t2 and so on."""
        fields["id"] = fields.get("id") or f"t{next(self._numbers)}"
        await self.step("order", session=session, **fields)
        return fields["id"]

    async def cancel(self, order: str, *, session: str = "") -> None:
        await self.step("cancel", order=order, session=session)

    async def modify(
        self, order: str, *, session: str = "", **fields: Unpack[ModifyFields]
    ) -> None:
        await self.step("modify", order=order, session=session, **fields)

    async def interest(
        self, *, side: Side, size: int, price: Price | None = None, symbol: str = ""
    ) -> None:
        await self.step("interest", side=side, size=size, price=price, symbol=symbol)

    async def halt(
        self,
        symbol: str = "",
        *,
        reason: HaltReason = "news",
        duration: Duration | None = None,
        venue: str = "",
    ) -> None:
        await self.step("halt", symbol=symbol, reason=reason, duration=duration, venue=venue)

    async def resume(self, symbol: str = "", *, venue: str = "") -> None:
        await self.step("resume", symbol=symbol, venue=venue)

    async def fault(self, kind: FaultKind, **fields: object) -> None:
        await self.step("fault", kind=kind, **fields)

    def expect(self, **fields: object) -> None:
        """The `expect` step. It moves nothing, so it is not awaited."""
        self._run.exchange.begin(self._checker.check(step_from("expect", fields)))
        self._raise_failures()

    def order_state(self, order: str, *, session: str = "") -> views.OrderState:
        record = self._run.exchange.ledger.find(order, session)
        if record is None:
            raise InputError(f"no order with id {order!r} has reached the book")
        return views.order_view(record)

    def symbol_state(self, symbol: str = "") -> views.SymbolState:
        return views.symbol_view(self._run.exchange.books[self._checker.symbol_named(symbol)])

    def conduct(self, session: str = "", *, symbol: str = "") -> views.Conduct:
        monitor, checker = self._run.exchange.conduct, self._checker
        try:
            session = graded_session(
                session and checker.session_named(session), monitor, self._run.drill
            )
        except ValueError as error:
            raise InputError("session: expected {}, actual {}".format(*error.args)) from None
        return views.conduct_view(monitor.report(session, symbol and checker.symbol_named(symbol)))

    def events(self, type: str = "") -> list[views.Event]:
        """The timeline so far, or its events of one type."""
        exchange = self._run.exchange
        found = (views.event_view(each, exchange.day) for each in exchange.timeline.events())
        return [event for event in found if type in ("", event.type)]

    @property
    def now(self) -> str:
        """Exchange time, as `10:00:00.000050000`."""
        return self._run.drill.day.format(self.now_ns)

    @property
    def now_ns(self) -> int:
        """Exchange time, in nanoseconds since the epoch."""
        return self._run.exchange.now if self._run.has_started else self._run.drill.start_time

    @property
    def seed(self) -> int:
        return self._run.drill.seed

    def _use(self, drill: Drill) -> None:
        self._refuse_if_started("a setup or a drill file")
        self._run.drill = drill if self._seed is None else replace(drill, seed=self._seed)
        self._checker = StepChecker(self._run.drill, has_clients=True)

    def _refuse_if_started(self, what: str) -> None:
        if self._run.has_started:
            raise InputError(f"{what} must come before the first step; the exchange has started")

    def _raise_failures(self) -> None:
        drill, failures = self._run.drill, self._run.exchange.failures
        new, self._failures_raised = failures[self._failures_raised :], len(failures)
        if new:
            raise AssertionError("\n".join(failure_lines(new, drill.file, drill.day)))


async def play_drill(market: Market, drill: Drill) -> None:
    market._use(drill)
    with errors_in(drill.file):
        # Checked again so that later steps, such as an `at`, are checked against these.
        await market._run.play([market._checker.check(step) for step in drill.steps])
    market._raise_failures()


@asynccontextmanager
async def open_market(**keys: object) -> AsyncIterator[Market]:
    """A market for use without pytest. `keys` are those of `Market.setup`."""
    market = Market(run := Run())
    market.setup(**keys)
    async with run.running():
        yield market
