"""Each client order's state and history, built from its reports alone."""

from collections import Counter, deque
from typing import Literal

from msgspec.structs import replace

from emulator.core import reports
from emulator.core.reasons import Why
from emulator.core.reports import Filled, Report
from emulator.core.requests import NewOrder
from emulator.core.settings import BACKGROUND_SESSION

Status = Literal["open", "filled", "cancelled", "rejected"]


class OrderRecord:
    __slots__ = (
        *("away", "cancelled", "display_price", "fills", "history", "leaves", "names", "order_id"),
        *("pending", "refusal", "routed", "status", "terms", "why", "working_price"),
    )

    def __init__(self, terms: NewOrder, order_id: int) -> None:
        self.terms = terms
        self.order_id = order_id
        self.names = [terms.id]
        """Every client id that it has had."""
        self.status: Status = "open"
        self.leaves = terms.size
        self.cancelled = 0
        self.fills: list[Filled] = []
        self.working_price: int | None = None
        self.display_price: int | None = None
        self.away: Counter[str] = Counter()
        self.routed: Counter[str] = Counter()
        self.why: Why | None = None
        """Why it was rejected or cancelled."""
        self.refusal: Why | None = None
        """Why its last cancel or modify was refused."""
        self.pending: Literal["cancel", "modify", "none"] = "none"
        self.history: list[Report] = []

    @property
    def filled(self) -> int:
        return sum(fill.size for fill in self.fills)

    def apply(self, report: Report) -> None:
        self.history.append(report)
        if getattr(report, "was_pending", False):
            self.pending = "none"
        match report:
            case reports.Posted():
                self.working_price, self.display_price = report.working_price, report.display_price
            case reports.Filled():
                self.fills.append(report)
                if report.liquidity in ("routed", "auction"):
                    self.away -= Counter({report.venue: report.size})
                self._set_leaves(report.leaves, "filled")
            case reports.Cancelled():
                self.why, self.cancelled = report.why, self.cancelled + report.size
                self._set_leaves(report.leaves, "cancelled")
            case reports.Rejected():
                self.why = report.why
                self._set_leaves(0, "rejected")
            case reports.Modified():
                self._modify(report)
            case reports.Queued():
                self._leave_book()
            case reports.Routed():
                self.away[report.venue] += report.size
                self.routed[report.venue] += report.size
                self._leave_book()
            case reports.Returned():
                self.away -= Counter({report.venue: report.size})
            case reports.CancelPending():
                self.pending, self.cancelled = "cancel", self.cancelled + report.size
                self.leaves = report.leaves
            case reports.ModifyPending():
                self.pending = "modify"
            case reports.CancelRejected() | reports.ModifyRejected():
                self.refusal = report.why
            case reports.TradeAmended():
                self._amend(report)

    def _modify(self, report: reports.Modified) -> None:
        self.terms = report.terms
        if report.was_pending:
            self.away = +Counter(dict.fromkeys(self.away, report.leaves))
        if not report.kept_priority:
            self._leave_book()
        self._set_leaves(report.leaves, "filled")

    def _amend(self, report: reports.TradeAmended) -> None:
        for place, fill in enumerate(self.fills):
            if fill.trade_id == report.trade_id:
                corrected = replace(fill, size=report.size, price=report.price)
                self.fills[place : place + 1] = [] if report.busted else [corrected]
                return

    def _set_leaves(self, leaves: int, ending: Status) -> None:
        self.leaves = leaves
        if not leaves:
            self.status = ending
            self._leave_book()

    def _leave_book(self) -> None:
        self.working_price = self.display_price = None


class Ledger:
    """`keep_finished` bounds how many finished orders a long-running server remembers."""

    def __init__(self, keep_finished: int | None = None) -> None:
        self.by_order_id: dict[int, OrderRecord] = {}
        self._by_name: dict[str, dict[str, OrderRecord]] = {}
        """By client id, then by session. The latest comes last."""
        self._keep_finished = keep_finished
        self._finished: deque[OrderRecord] = deque()

    def find(self, name: str, session: str = "") -> OrderRecord | None:
        """By any client id that the order has had; without `session`, the latest such order."""
        records = self._by_name.get(name, {})
        return records.get(session) if session else next(reversed(records.values()), None)

    def records(self) -> list[OrderRecord]:
        named = (record for each in self._by_name.values() for record in each.values())
        return list(dict.fromkeys((*self.by_order_id.values(), *named)))

    def apply(self, report: Report) -> None:
        record = self._record_for(report)
        if record is None:
            return
        was_open = record.status == "open"
        record.apply(report)
        if record.terms.id != record.names[-1]:
            record.names.append(record.terms.id)
            self._name(record)
        if was_open and record.status != "open" and self._keep_finished is not None:
            self._finished.append(record)
            if len(self._finished) > self._keep_finished:
                self._forget(self._finished.popleft())

    def _record_for(self, report: Report) -> OrderRecord | None:
        if isinstance(report, reports.Purged):
            return None
        if not isinstance(report, reports.Accepted | reports.Rejected):
            if report.order_id or isinstance(report, reports.OrderReport):
                return self.by_order_id.get(report.order_id)
            return self.find(report.request.order, report.request.session)
        terms = report.terms
        if terms.session == BACKGROUND_SESSION:
            return None
        record, namesake = OrderRecord(terms, report.order_id), self.find(terms.id, terms.session)
        if report.order_id:
            self.by_order_id[report.order_id] = record
        elif namesake and namesake.status == "open":
            namesake.history.append(report)  # A duplicate must not hide the order that lives on.
            return None
        self._name(record)
        return record

    def _name(self, record: OrderRecord) -> None:
        records = self._by_name.setdefault(record.terms.id, {})
        records.pop(record.terms.session, None)
        records[record.terms.session] = record

    def _forget(self, record: OrderRecord) -> None:
        self.by_order_id.pop(record.order_id, None)
        for name in record.names:
            records = self._by_name.get(name, {})
            if records.get(record.terms.session) is record:
                del records[record.terms.session]
                if not records:
                    del self._by_name[name]
