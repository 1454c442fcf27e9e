"""Plays drill steps on the naive matcher: requests, protections, halts and the options monitor."""

from decimal import Decimal as D

from tests.reference import texts
from tests.reference.market import Order, Undecided, beyond, tamest
from tests.reference.stocks import Matcher
from tests.reference.texts import BUY, SELL


class StockModel(Matcher):
    halted = False
    """From a halt until our own re-opening."""

    def __init__(self, *setup):
        super().__init__(*setup)
        self.queued = []

    def play(self, step):
        ((kind, fields),) = step.items()
        getattr(self, f"on_{kind}")(**fields)
        if not self.halted:
            self.settle()

    def on_quote(self, venue, protected=True, **sides):
        for side, name in ((BUY, "bid"), (SELL, "ask")):
            self.quotes.pop((venue, side), None)
            if name in sides:
                self.quotes[venue, side] = [sides[name], sides[f"{name}_size"], protected]

    def on_trade(self, price, size):
        self.print_sale(price, size)

    def on_short_sale_restriction(self):
        self.short_sale_period = True

    def on_order(self, **terms):
        order = Order(**terms)
        self.orders.append(order)
        if reason := self.refusal(order, order.price):
            order.reason = reason
            order.end("rejected")
        else:
            self.enter(order)

    def on_cancel(self, order):
        if found := self.find(order):
            found.cancel("user")

    def on_modify(self, order, price=None, size=None):
        order = self.find(order)
        if not order:
            return
        is_repriced = price not in (None, order.price)
        if is_repriced and (reason := self.refusal(order, price)):
            order.refused = reason
            return
        loses_priority = is_repriced or (size or 0) > order.size
        order.price, order.size = price or order.price, size or order.size
        if order.leaves <= 0:
            order.end("filled")
        elif loses_priority:
            order.lift()
            order.time = 0
            self.enter(order)
        else:
            order.shown = min(order.shown, order.leaves)

    def find(self, name):
        return next((o for o in self.orders if o.id == name and o.leaves), None)

    def refusal(self, order, price):
        if price is not None and price % texts.tick_at(price):
            return "invalid_price"
        if price is None and order.peg == "none" and order.tif != "ioc":
            return "invalid_time_in_force"
        if self.halted:
            return "halted" if order.tif in ("ioc", "fok") else None
        return self.protection(order, price)

    def protection(self, order, price):
        reference = self.protected(-order.sign) or self.last_sale or self.prior_close
        if price is None or order.peg != "none" or reference is None or self.no_sale_since_halt:
            return None
        values = self.settings["limit_protection"]
        fails = texts.fails_price_protection(order.sign, price, reference, **values)
        return "limit_price_protection" if fails else None

    def assign_collar(self, order):
        reference, order.collar = self.last_sale or self.prior_close, None
        if reference is not None and not self.no_sale_since_halt:
            dollars = self.settings["collar_dollars"], order.collar_dollars
            order.collar = texts.collar_price(order.sign, reference, *dollars)

    def enter(self, order):
        if self.halted:
            self.queued = [*(each for each in self.queued if each is not order), order]
        else:
            self.assign_collar(order)
            self.work(order)

    def on_halt(self):
        self.halted = self.no_sale_since_halt = True
        self.quotes.clear()

    def on_reopen(self, **quote):
        """The primary resumes without a trade, and quotes."""
        self.on_quote(**quote)
        self.halted = False
        queued, self.queued = [each for each in self.queued if each.leaves], []
        price = self.midpoint(lambda side: self.away(side, protected_only=False))
        if price is None or self.resting():
            raise Undecided("resting orders at a re-opening")
        crossing = [
            o
            for o in queued
            if not (o.post_only or o.iso or beyond(price, o.price, o.sign))
            and not (self.is_restricted(o) and price <= self.national(BUY))
        ]
        for place, order in enumerate(crossing):
            for other in crossing[:place]:
                if other.sign != order.sign and order.leaves and other.leaves:
                    if self.is_self_trade(order, other):
                        self.prevent_self_trade(order, other)
                    else:
                        self.execute(order, other, min(order.leaves, other.leaves), price)
        for order in queued:
            if order.leaves:
                order.collar = None
                self.work(order)
                self.settle()


class OptionModel(StockModel):
    """A series with a flat tick of one cent, in which every session is an EEM's but `maker`."""

    def tick_back(self, price, side):
        return price - side * D("0.01")

    def own_quote(self, side):
        return self.displayed(side)

    def print_sale(self, price, size):
        self.last_sale = price

    def assign_collar(self, order):
        order.collar = None

    def is_crossed(self):
        return False

    def refusal(self, order, price):
        nbb, nbo = self.national(BUY), self.national(SELL)
        if price is not None and price % D("0.01"):
            return "invalid_price"
        if price is not None:
            fails = texts.fails_order_monitor(order.sign, price, nbb, nbo)
        else:
            fails = order.session != "maker" and nbo is not None and nbo - (nbb or 0) >= 5
        return "order_monitor" if fails else None

    def finish(self, order):
        if order.price is not None:
            super().finish(order)
        elif order.sign == BUY or order.session == "maker" or self.national(BUY):
            order.cancel("time_in_force" if order.tif == "ioc" else "no_liquidity")
        elif tamest((self.national(SELL),), SELL) is None or self.national(SELL) > D("0.10"):
            order.cancel("order_monitor")
        else:
            order.price = D("0.01")
            super().finish(order)
