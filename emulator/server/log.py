"""Log lines for standard error, written by a thread so that a full pipe cannot stall trading."""

import os
import queue
import threading
from contextlib import suppress
from typing import Self

from emulator.core.text import printable

_MAX_WAITING_LINES = 10_000
_STANDARD_ERROR = 2


class Log:
    def __init__(self) -> None:
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write_all, name="log", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.put(None)
        self._thread.join(timeout=1)

    def __call__(self, text: str) -> None:
        if self._lines.qsize() >= _MAX_WAITING_LINES:
            self._dropped += 1
            return
        if self._dropped:
            self._lines.put(f"({self._dropped} log lines were dropped)")
            self._dropped = 0
        self._lines.put(text)

    def _write_all(self) -> None:
        for text in iter(self._lines.get, None):
            # Not sys.stderr: a thread that is stuck holding its lock would hang the exit.
            with suppress(OSError):
                os.write(_STANDARD_ERROR, f"{printable(text)}\n".encode())
