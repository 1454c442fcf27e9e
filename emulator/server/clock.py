"""Exchange time on a live server: real, scaled or paused."""

import time

from emulator.core.errors import InputError

REAL_TIME = 1_000_000
"""Speeds are kept in millionths, so that no float touches a time."""
MAX_SPEED = 1_000_000


def speed_in_millionths(speed: float) -> int:
    if speed != 0 and not 1 / REAL_TIME <= speed <= MAX_SPEED:
        raise InputError(f"speed must be 0 (paused) or from 0.000001 to {MAX_SPEED}, not {speed}")
    return round(speed * REAL_TIME)


class Clock:
    """It stops at `end`."""

    def __init__(self, start: int, speed: int, end: int) -> None:
        self.end = end
        self.set(start, speed)

    def set(self, now: int, speed: int) -> None:
        self.speed = speed
        self._reading = now
        self._set_at = time.monotonic_ns()

    def now(self) -> int:
        elapsed = time.monotonic_ns() - self._set_at
        return min(self._reading + elapsed * self.speed // REAL_TIME, self.end)

    def catch_up(self, now: int) -> None:
        if now > self.now():
            self.set(now, self.speed)

    def seconds_until(self, due: int) -> float:
        ahead = due - self.now()
        if ahead <= 0:
            return 0
        if not self.speed or due > self.end:
            return float("inf")
        return ahead * REAL_TIME / self.speed / 1e9
