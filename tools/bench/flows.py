"""The order flows that every contestant is given."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from sortedcontainers import SortedDict

from emulator.core.units import CENT, DOLLAR
from emulator.inputs.lobster import Event, read_messages

SYMBOL = "ABCD"
MIDDLE = 100 * DOLLAR
"""The synthetic flow trades around this price."""
Fill = tuple[int, int, int]
"""The resting order's number, the price and the size."""


class Operation(NamedTuple):
    """A limit order, or with size 0 the cancel of order `number`."""

    number: int
    is_buy: bool
    price: int
    size: int


Flow = Sequence[Operation]


class BareBook:
    """Price and time priority and nothing else: the floor, and the judge of everyone's fills."""

    def __init__(self) -> None:
        self.fills: list[Fill] = []
        self.live: dict[int, list[int]] = {}
        self._sides: dict[bool, SortedDict[int, deque[list[int]]]] = {
            True: SortedDict(),
            False: SortedDict(),
        }

    def apply(self, operation: Operation) -> None:
        number, is_buy, price, size = operation
        if not size:
            self.live.pop(number)[1] = 0
            return
        rank, contra = price if is_buy else -price, self._sides[not is_buy]
        while size and contra and rank + (top := contra.peekitem())[0] >= 0:
            queue = top[1]
            resting = queue[0]
            if traded := min(size, resting[1]):
                self.fills.append((resting[0], abs(top[0]), traded))
                size, resting[1] = size - traded, resting[1] - traded
            if not resting[1]:
                self.live.pop(queue.popleft()[0], None)
                if not queue:
                    contra.popitem()
        if size:
            self.live[number] = entry = [number, size]
            self._sides[is_buy].setdefault(rank, deque()).append(entry)


def synthetic(count: int, seed: int = 1) -> list[Operation]:
    """50% passive orders near the touch, 42% cancels of live orders, 8% marketable."""
    random, book, flow = Random(seed), BareBook(), list[Operation]()
    candidates: list[Operation] = []
    while len(flow) < count:
        roll, is_buy = random.randrange(100), random.random() < 0.5
        sign, size = 1 if is_buy else -1, 100 * random.randint(1, 5)
        if roll < 42 and candidates:
            while candidates and (order := _pop_any(candidates, random)).number not in book.live:
                pass
            if order.number not in book.live:
                continue
            operation = order._replace(size=0)
        else:
            cents = random.randint(1, 3) if roll >= 92 else -random.randint(1, 10)
            operation = Operation(len(flow), is_buy, MIDDLE + sign * cents * CENT, size)
            candidates.append(operation)
        book.apply(operation)
        flow.append(operation)
    return flow


def _pop_any(items: list[Operation], random: Random) -> Operation:
    place = random.randrange(len(items))
    items[place], items[-1] = items[-1], items[place]
    return items.pop()


def lobster(path: Path) -> list[Operation]:
    """Adds, deletes and executions as plain limit orders and cancels, which every peer has."""
    book, flow, added = BareBook(), list[Operation](), dict[int, Operation]()
    for row in read_messages(path):
        order = added.get(row.order_id)
        if row.event == Event.NEW:
            operation = added[row.order_id] = Operation(len(flow), row.is_buy, row.price, row.size)
        elif order is None or order.number not in book.live:
            continue
        elif row.event == Event.DELETE:
            operation = order._replace(size=0)
        elif row.event == Event.VISIBLE_EXECUTION:
            operation = Operation(len(flow), not row.is_buy, row.price, row.size)
        else:
            continue
        book.apply(operation)
        flow.append(operation)
    return flow


def resting(count: int) -> list[Operation]:
    """Orders that the synthetic flow never reaches, 100 at each price, numbered below zero."""
    flow = []
    for place in range(count):
        is_buy, behind = place % 2 == 0, (20 + place // 200) * CENT
        flow.append(Operation(-1 - place, is_buy, MIDDLE + (-behind if is_buy else behind), 100))
    return flow


def repeated(flow: Flow, times: int) -> list[Operation]:
    """Each pass has numbers of its own, and ends by cancelling what it left in the book."""
    book = BareBook()
    for operation in flow:
        book.apply(operation)
    left = [each._replace(size=0) for each in flow if each.size and each.number in book.live]
    return [
        Operation(number + turn * len(flow), is_buy, price, size)
        for turn in range(times)
        for number, is_buy, price, size in (*flow, *left)
    ]


def on_each_symbol(flow: Flow, symbols: int) -> list[Operation]:
    """Each operation once for every symbol: an order's symbol is its number modulo `symbols`."""
    return [
        Operation(number * symbols + symbol, is_buy, price, size)
        for number, is_buy, price, size in flow
        for symbol in range(symbols)
    ]
