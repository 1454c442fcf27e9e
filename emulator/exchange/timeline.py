"""The events of a run that a person would want to read, in time order."""

from collections import deque

from msgspec import Struct

from emulator.core import market
from emulator.core.market import PEARL, MarketEvent
from emulator.core.reports import OrderReport, Report
from emulator.core.settings import BACKGROUND_SESSION
from emulator.core.setup import Setup


class Remark(Struct, tag="note"):
    """A `note` step, or a fault being set."""

    time: int
    text: str


Event = Report | MarketEvent | Remark


class Timeline:
    """Other people's ordinary quotes and prints are left out where there are thousands."""

    def __init__(self, setup: Setup, keep: int | None = None) -> None:
        self._events: deque[Event] = deque(maxlen=keep)
        self._start = setup.start_time
        self._is_busy = bool(setup.recorded or (setup.background and setup.background.enabled))

    def events(self) -> list[Event]:
        return sorted(self._events, key=lambda event: event.time)

    def add(self, event: Event) -> None:
        if self.is_notable(event):
            self._events.append(event)

    def is_notable(self, event: Event) -> bool:
        if isinstance(event, OrderReport):  # Much quicker than `match`, and most events are these.
            return event.terms.session != BACKGROUND_SESSION
        match event:
            case market.TradingStatus():
                return event.time > self._start
            case market.Print() if event.auction:
                return True
            case market.Quote() | market.Print():
                return event.venue != PEARL and not self._is_busy
            case market.Imbalance():
                return not self._is_busy
            case MarketEvent() | Remark():
                return True
        return event.request.session != BACKGROUND_SESSION
