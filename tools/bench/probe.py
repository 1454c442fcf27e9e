"""Watches a process's memory and garbage collections.

Run as a module it is `pearl-emu`, and answers questions about itself on standard input.
"""

import gc
import json
import sys
import threading
import time
from collections.abc import Callable

from emulator.cli import main

from .heap import live_bytes


class Pauses:
    """A callback for `gc.callbacks`."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self._start = 0.0

    def __call__(self, phase: str, _: object) -> None:
        if phase == "start":
            self._start = time.perf_counter()
        else:
            self.seconds.append(time.perf_counter() - self._start)


def _answer() -> None:
    pauses = Pauses()
    answers: dict[str, Callable[[], object]] = {
        "memory": live_bytes,
        "watch": lambda: gc.callbacks.append(pauses),
        "pauses": lambda: pauses.seconds[:],
    }
    for question in sys.stdin:
        print(json.dumps(answers[question.strip()]()), flush=True)


if __name__ == "__main__":
    threading.Thread(target=_answer, daemon=True).start()
    sys.exit(main())
