"""Checks a list of steps against a running exchange, before any of them is played."""

from collections.abc import Sequence

from emulator.core.errors import InputError
from emulator.core.requests import NewOrder
from emulator.core.steps import At, Step, Together, Wait, time_after
from emulator.core.units import HOUR, MILLISECOND, MINUTE, format_duration
from emulator.drill.loading import errors_in
from emulator.drill.step_checks import StepChecker
from emulator.exchange.exchange import Exchange

MAX_TOGETHER_SPAN = MINUTE
"""A `together` is one batch, and no heartbeat goes out until it is over."""


class ListChecker(StepChecker):
    """For one list. It works on copies, so that a refused list leaves no trace."""

    def __init__(self, played: StepChecker, exchange: Exchange) -> None:
        vars(self).update(vars(played))
        self._played_orders = played._orders
        self._orders = type(played._orders)()
        self._venues = set(played._venues)
        self._exchange = exchange

    def check_list(self, steps: Sequence[Step], now: int) -> list[Step]:
        checked = []
        for step in steps:
            with errors_in("", step.line or None):
                now = self._time_at_end(step, now)
                checked.append(step if isinstance(step.action, At | Wait) else self.check(step))
        return checked

    def _time_at_end(self, step: Step, now: int) -> int:
        action, day = step.action, self._exchange.day
        if isinstance(action, Together) and action.gap:
            then = now + action.gap * len(action.steps)
            if then - now > MAX_TOGETHER_SPAN:
                limit = format_duration(MAX_TOGETHER_SPAN)
                raise InputError(f"the gaps of a together may add up to {limit}; use wait")
        elif isinstance(action, At | Wait):
            then = time_after(action, now, day.midnight)
        else:
            return now
        # Steps take a little time even on a paused clock, so "now" is not too late.
        if not now - MILLISECOND <= then <= day.midnight + 24 * HOUR:
            where = "in the past" if then < now else "past midnight"
            raise InputError(f"{day.format(then)} is {where}: the clock is at {day.format(now)}")
        return then

    def _order(self, name: str) -> NewOrder | None:
        """The latest of that id, which may be a client's or the served file's."""
        if name not in self._orders:
            record, played = self._exchange.ledger.find(name), self._played_orders.get(name)
            if record and record.terms.symbol in self._exchange.books:
                self._orders[name] = (record.terms, 0)
            elif played:
                self._orders[name] = played
        return super()._order(name)
