"""Plays steps on a live exchange: the file's as the clock reaches them, and others on demand."""

from collections import deque
from collections.abc import Callable

from emulator.core.errors import InputError
from emulator.core.steps import Step
from emulator.core.units import UNBOUNDED
from emulator.drill.drill import Drill
from emulator.exchange.expectations import Failure
from emulator.gateways.interface import Context
from emulator.output.text import failure_lines


class Script:
    def __init__(self, drill: Drill, context: Context) -> None:
        self.due = drill.start_time if drill.steps else UNBOUNDED
        """When the file's next step plays."""
        self.observers: list[Callable[[Step], None]] = []
        self._steps = deque(drill.steps)
        self._file = drill.file
        self._context = context
        self._exchange = context.exchange

    async def play_until(self, time: int) -> None:
        exchange = self._exchange
        while self.due <= max(time, exchange.now):
            await exchange.network.run(self.due)
            step = self._steps.popleft()
            due = exchange.due_time(step.action)
            if due is None:
                try:
                    await self.play(step)
                except InputError as error:
                    self._context.log(str(InputError(error.cause, self._file, step.line)))
            self.due = (due or exchange.now) if self._steps else UNBOUNDED

    async def play(self, step: Step) -> list[Failure]:
        """Not for `at` and `wait`."""
        exchange = self._exchange
        before = len(exchange.failures)
        for observer in self.observers:
            observer(step)
        await exchange.play(step)
        failures = exchange.failures[before:]
        for line in failure_lines(failures, self._file, exchange.day):
            self._context.log(line)
        return failures
