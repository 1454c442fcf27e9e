"""The timeline with its events numbered, so that a reader can resume, and each symbol's tape."""

from collections import defaultdict, deque

from emulator.core.market import Print
from emulator.exchange.exchange import Exchange
from emulator.exchange.timeline import Event, Timeline

TAPE_LENGTH = 100


class History(Timeline):
    """Takes the place of an exchange's timeline, so that no event is sifted or stored twice.

    Readers keep only a number, so a slow one costs no memory.
    """

    def __init__(self, exchange: Exchange) -> None:
        plain = exchange.timeline
        super().__init__(exchange.setup, plain._events.maxlen)
        self.last = 0
        """The number of the latest event. The first is 1."""
        self.tapes: defaultdict[str, deque[Print]] = defaultdict(lambda: deque(maxlen=TAPE_LENGTH))
        for observers in (exchange.port.observers, exchange.tasks.feed.subscribers):
            observers[observers.index(plain.add)] = self.add
        exchange.timeline = self

    def add(self, event: Event) -> None:
        if type(event) is Print:
            self.tapes[event.symbol].append(event)
        if self.is_notable(event):
            self._events.append(event)
            self.last += 1

    def after(self, number: int, limit: int) -> tuple[int, list[tuple[int, Event]]]:
        """How many that followed `number` are forgotten, and the next ones with their numbers."""
        forgotten = self.last - len(self._events)
        start = max(number, forgotten)
        numbers = range(start + 1, min(start + limit, self.last) + 1)
        return start - number, [(each, self._events[each - forgotten - 1]) for each in numbers]
