"""A naive matcher for one stock in regular hours, from the rule texts and docs/rules.md."""

from decimal import Decimal as D

from tests.reference import texts
from tests.reference.market import ROUND_LOT, Market, Undecided, best, beyond, tamest
from tests.reference.texts import BUY, SELL


class Matcher(Market):
    """Trading, routing and resting. `StockModel` adds the requests and the halts."""

    def __init__(self, settings, prior_close, mpids):
        super().__init__()
        self.settings, self.prior_close, self.mpids = settings, prior_close, mpids

    def tick_back(self, price, side):
        return texts.tick_back(price, side)

    def print_sale(self, price, size):
        if self.prior_close and price <= self.prior_close * D("0.9"):
            self.short_sale_period = True
        if size >= ROUND_LOT:
            self.last_sale, self.no_sale_since_halt = price, False

    def limit(self, order):
        if order.peg == "midpoint":
            return tamest((order.price, self.midpoint(self.protected)), order.sign)
        return order.price

    def is_idle(self, order):
        return order.peg == "midpoint" and self.midpoint(self.protected) is None

    # Trading here

    def matches(self, order, limit):
        """Each (resting order, is_shown, price) that the order may trade with, best first."""
        side, found = order.sign, []
        away = None if order.iso or self.is_crossed() else self.away(-side)
        ours, nbb = self.displayed(side), self.national(BUY)
        for other, is_shown in self.queue_at(-side):
            price = other.working
            if ours is not None and not beyond(price, ours, side):  # 2617(a)(4)(iii) and (iv)
                if is_shown or not (limit is None or beyond(limit, ours, side)):
                    continue
                price = texts.half_tick_inside(ours, side)
            if beyond(price, limit, side) or beyond(price, away, side):
                continue
            if self.is_restricted(order) and nbb is not None and price <= nbb:
                continue
            if order.post_only and not texts.post_only_removes(
                side, limit, price, self.settings["fees"]
            ):
                continue
            found.append((other, is_shown, price))
        return found

    def trade_here(self, order, limit):
        matches = [] if self.is_idle(order) else self.matches(order, limit)
        if order.tif == "fok":
            within = [m for m in matches if not beyond(m[2], order.collar, order.sign)]
            if any(self.is_self_trade(order, other) for other, _, _ in within):
                raise Undecided("fill or kill against the firm's own order")
            if sum(self.part(other, is_shown) for other, is_shown, _ in within) < order.leaves:
                matches = [m for m in matches if m not in within][:1]
        for other, is_shown, price in matches:
            if not (order.leaves and other.leaves):
                continue
            if beyond(price, order.collar, order.sign):
                order.cancel("trading_collar")
            elif self.is_self_trade(order, other):
                self.prevent_self_trade(order, other)
            elif size := min(order.leaves, self.part(other, is_shown)):
                other.shown -= size * is_shown
                self.execute(order, other, size, price)
        for other in dict.fromkeys(other for other, _, _ in matches):
            if other.max_floor and other.shown < ROUND_LOT and other.leaves > other.shown:
                other.shown, other.shown_time = min(other.max_floor, other.leaves), next(self.clock)

    def part(self, order, is_shown):
        return order.shown if is_shown else order.leaves - order.shown

    def execute(self, order, other, size, price):
        order.fill(size, price, "pearl")
        other.fill(size, price, "pearl")
        self.print_sale(price, size)

    def is_self_trade(self, order, other):
        same_firm = self.mpids[order.session] == self.mpids[other.session]
        return order.self_trade and other.self_trade and same_firm

    def prevent_self_trade(self, order, other):
        action = order.self_trade.removeprefix("cancel_")
        size = min(order.leaves, other.leaves) if action == "decrement" else None
        if action != "newest":
            other.cancel(f"self_trade_{action}", size)
        if action != "oldest":
            order.cancel(f"self_trade_{action}", size)

    # Routing

    def send_wave(self, order):
        """Returns whether one went."""
        side, price = order.sign, self.away(-order.sign)
        if price is None or beyond(price, order.price, side) or self.is_restricted(order):
            return False
        if beyond(price, order.collar, side):
            order.cancel("trading_collar")
            return False
        there = [(key, q) for key, q in self.quotes.items() if key[1] == -side and q[0] == price]
        for key, quote in sorted(there, key=lambda each: (-each[1][1], each[0])):
            if size := min(order.leaves, quote[1]) * quote[2]:
                order.routed[key[0]] = order.routed.get(key[0], 0) + size
                order.fill(size, price, key[0])
                self.print_sale(price, size)
                quote[1] -= size
                if not quote[1]:
                    del self.quotes[key]
        return True

    def work(self, order):
        """An incoming order trades here, routes, and then rests or is cancelled."""
        self.trade_here(order, self.limit(order))
        may_route = order.route != "none"
        while order.leaves and may_route:
            self.settle()
            if not self.send_wave(order):
                break
            self.settle()
            may_route = order.tif != "ioc" or order.route != "pac"
            self.trade_here(order, self.limit(order))
        if order.leaves:
            self.finish(order)

    def finish(self, order):
        if order.tif in ("ioc", "fok"):
            order.cancel("time_in_force")
        else:
            self.post(order, self.limit(order))

    # Resting

    def place(self, order, limit):
        """(working price, display price, why it is not the limit)."""
        side, working, why = order.sign, limit, None
        if self.is_idle(order):
            return None, None, None
        nbb = self.national(BUY)
        if self.is_restricted(order) and nbb is not None and working <= nbb:
            working, why = self.tick_back(nbb, SELL), "short_sale"
        away = self.away(-side)
        if not order.display:
            if beyond(working, away, side):
                working, why = away, "price_sliding"
            return tamest((working, self.displayed(-side)), side), None, why
        if away is not None and not beyond(away, working, side):
            return away, self.tick_back(away, side), "price_sliding"
        return working, working, why

    def post(self, order, limit, is_new=True):
        side = order.sign
        working, shown_at, why = self.place(order, limit)
        theirs = self.displayed(-side)
        crosses = why == "price_sliding" and beyond(limit, self.away(-side), side)
        if why and order.peg == "none" and order.slide == "none":
            order.cancel(why)
        elif is_new and crosses and order.slide == "once_unless_crossed":
            order.cancel(why)
        elif shown_at is not None and theirs is not None and not beyond(theirs, shown_at, side):
            order.cancel("post_only" if order.post_only else "locked_book")
        else:
            order.working, order.shown_at = working, shown_at
            order.shown = min(order.max_floor or order.leaves, order.leaves) if shown_at else 0
            order.time = order.shown_time = next(self.clock)

    def aim(self, order):
        """The most aggressive price that a resting order may now move to."""
        if not order.display or order.slide == "multiple":
            return self.limit(order)
        return order.working

    def wanted(self, order):
        """Where a resting order belongs now."""
        if order.display:
            side, away = order.sign, self.away(-order.sign)
            now = order.working, order.shown_at
            nbb = self.national(BUY)
            if away is not None and not beyond(away, order.shown_at, side):
                own = self.own_quote(side)
                if own is not None and not beyond(order.shown_at, own, side):
                    return order.shown_at, order.shown_at  # Our protected quote stands.
            elif self.is_restricted(order) and nbb is not None and order.shown_at <= nbb:
                return now
        return self.place(order, self.aim(order))[:2]

    def movable(self):
        idle = [o for o in self.orders if o.leaves and o.peg != "none" and o.time]
        return sorted({*self.resting(), *idle}, key=lambda order: order.time)

    def settle(self):
        """Moves orders, and lets them trade, until every one is where it belongs."""
        for _ in range(100):
            moving = [(o, self.aim(o), self.wanted(o)) for o in self.movable()]
            moving = [each for each in moving if each[2] != (each[0].working, each[0].shown_at)]
            before = {order: order.working for order, _, _ in moving}
            for order, _, _ in moving:
                order.lift()
            for order, aim, (working, shown_at) in moving:
                order.collar = None
                if working is None:
                    continue
                if before[order] is None or beyond(working, before[order], order.sign):
                    self.trade_here(order, working)
                if order.leaves and working == shown_at:
                    order.working = order.shown_at = working
                    order.shown = min(order.max_floor or order.leaves, order.leaves)
                    order.time = order.shown_time = next(self.clock)
                elif order.leaves:
                    self.post(order, aim, is_new=False)
            if not moving:
                return
        raise AssertionError("the model does not settle")
