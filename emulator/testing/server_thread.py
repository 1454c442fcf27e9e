"""A server on a thread of its own, which any thread or event loop can call."""

import threading
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any, TypeVar

import trio

from emulator.drill.drill import Drill
from emulator.server.opening import Options, open_server
from emulator.server.server import Server

__tracebackhide__ = True
_LOG_LINES = 50
T = TypeVar("T")


class ServerThread:
    """Every port is a free one on loopback. Raises what the server raises in starting."""

    def __init__(self, drill: Drill, speed: float) -> None:
        self.log: deque[str] = deque(maxlen=_LOG_LINES)
        self._ended: Future[Any] = Future()
        started: Future[Server] = Future()
        arguments = (drill, Options(speed=speed, log=self.log.append), started)
        threading.Thread(target=self._run, args=arguments, name="pearl server", daemon=True).start()
        self.server = self._result(started)

    @property
    def has_ended(self) -> bool:
        return self._ended.done()

    def call(self, job: Callable[[Server], Awaitable[T]]) -> T:
        """Unlike `trio.from_thread`, this also works from another trio run."""
        outcome: Future[T] = Future()

        async def run() -> None:
            try:
                await self.server.settled()
                outcome.set_result(await job(self.server))
            except Exception as error:
                outcome.set_exception(error)

        def start() -> None:
            if not self._stopping.is_set():
                self._jobs.start_soon(run)

        with suppress(trio.RunFinishedError):
            self._token.run_sync_soon(start)
        return self._result(outcome)

    def stop(self) -> None:
        """Logs clients out. Raises whatever ended the server early."""
        with suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._stopping.set)
        self._ended.result()

    def _result(self, outcome: Future[T]) -> T:
        wait([outcome, self._ended], return_when=FIRST_COMPLETED)
        if not outcome.done():
            raise self._ended.exception() or RuntimeError("the server has stopped")
        return outcome.result()

    def _run(self, drill: Drill, options: Options, started: Future[Server]) -> None:
        try:
            self._ended.set_result(trio.run(self._serve, drill, options, started))
        except BaseException as error:
            self._ended.set_exception(error)

    async def _serve(self, drill: Drill, options: Options, started: Future[Server]) -> None:
        self._token, self._stopping = trio.lowlevel.current_trio_token(), trio.Event()
        async with open_server(drill, options) as server, trio.open_nursery() as self._jobs:
            started.set_result(server)
            try:
                await self._stopping.wait()
            finally:
                self._stopping.set()
            # A job cannot be cancelled in the middle of a batch, but can once there are no more.
            await server.stop()
            self._jobs.cancel_scope.cancel()
