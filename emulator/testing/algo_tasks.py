"""Knows the trio tasks of each algo, in an order that does not depend on trio's scheduling."""

import os
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from random import Random
from types import FrameType

import trio
from trio.lowlevel import Task

_REAL_WAITS = {
    each.__code__
    for each in (
        trio.sleep_until,
        trio.to_thread.run_sync,
        trio.lowlevel.wait_readable,
        trio.lowlevel.wait_writable,
    )
}
_PLUMBING = ("trio.", "emulator.testing.", "emulator.drill.", "emulator.inputs.", "contextlib.")


@dataclass(eq=False)
class AlgoRun:
    name: str
    scope: trio.CancelScope = field(default_factory=trio.CancelScope)
    outer_deadline: float = 0.0
    second: int = 0
    calls: int = 0
    """Requests and sleeps within that second of exchange time."""


@dataclass
class Member:
    algo: AlgoRun
    rank: tuple[int, ...]
    """Its starter's rank, then its place among the tasks which that one started."""
    children: Iterator[int] = field(default_factory=count)
    random: Random | None = None


class AlgoTasks(trio.abc.Instrument):
    def __init__(self) -> None:
        self.members: dict[Task, Member] = {}

    def current(self) -> Member | None:
        try:
            return self.members.get(trio.lowlevel.current_task())
        except RuntimeError:
            return None

    def task_spawned(self, task: Task) -> None:
        if starter := self.current():
            self.members[task] = Member(starter.algo, (*starter.rank, next(starter.children)))

    def task_exited(self, task: Task) -> None:
        self.members.pop(task, None)

    def of(self, algo: AlgoRun) -> list[Task]:
        tasks = [task for task, member in self.members.items() if member.algo is algo]
        return sorted(tasks, key=lambda task: self.members[task].rank)


def is_working(task: Task) -> bool:
    """Whether it waits on the wall clock, a thread or a socket, and so will go on by itself."""
    return any(frame.f_code in _REAL_WAITS for frame, _ in task.iter_await_frames())


def place_of(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The innermost line of the user's own code."""
    own = [
        (frame, line)
        for frame, line in frames
        if not f"{frame.f_globals.get('__name__')}.".startswith(_PLUMBING)
    ]
    if not own:
        return "its start"
    (last,) = traceback.StackSummary.extract(own[-1:])
    return f"{os.path.basename(last.filename)}:{last.lineno}: {last.line}"
