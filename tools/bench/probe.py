"""Watches a process's memory and garbage collections.

Run as a module it is `pearl-emu`, and answers questions about itself on standard input.
"""

import gc
import json
import sys
import threading
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from emulator.cli import main

from .measuring import ROOT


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


def bytes_by_file() -> dict[str, int]:
    """Live memory by the file that allocated it. `tracemalloc` must be tracing."""
    gc.collect()
    sizes = {}
    for each in tracemalloc.take_snapshot().statistics("filename"):
        path = Path(each.traceback[0].filename)
        sizes[(path.relative_to(ROOT) if path.is_relative_to(ROOT) else path).as_posix()] = (
            each.size
        )
    return sizes


def _answer() -> None:
    pauses = Pauses()
    answers: dict[str, Callable[[], object]] = {
        "trace": tracemalloc.start,
        "memory": bytes_by_file,
        "watch": lambda: gc.callbacks.append(pauses),
        "pauses": lambda: pauses.seconds[:],
    }
    for question in sys.stdin:
        print(json.dumps(answers[question.strip()]()), flush=True)


if __name__ == "__main__":
    threading.Thread(target=_answer, daemon=True).start()
    sys.exit(main())
