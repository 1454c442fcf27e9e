"""nautilus_trader's simulated exchange. It fills orders against quotes, not against each other."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from emulator.core.units import CENT, DOLLAR, MILLISECOND

from .flows import SYMBOL, BareBook, Flow
from .measuring import CheckError, Run, Stopwatch
from .ours import BURST


def nautilus_trader(flow: Flow) -> Run:
    """A strategy sends a burst on each quote. Logs, risk checks and account updates are off."""
    model, enums, config, backtest, providers, trading = (
        import_module(f"nautilus_trader.{name}")
        for name in (
            *("model", "model.enums", "config", "backtest.engine"),
            *("test_kit.providers", "trading.strategy"),
        )
    )
    stock = providers.TestInstrumentProvider.equity(SYMBOL)
    stock_id, price_of, size_of = stock.id, model.Price, model.Quantity.from_int
    sides = (enums.OrderSide.SELL, enums.OrderSide.BUY)
    bursts = [flow[start : start + BURST] for start in range(0, len(flow), BURST)]
    unsent, orders = iter(bursts), dict[int, Any]()

    def on_quote_tick(strategy: Any, _: object) -> None:
        limit = strategy.order_factory.limit
        for number, is_buy, price, size in next(unsent):
            if size:
                terms = (sides[is_buy], size_of(size), price_of(price / DOLLAR, 2))
                orders[number] = order = limit(stock_id, *terms)
                strategy.submit_order(order)
            elif not orders[number].is_closed:
                strategy.cancel_order(orders[number])

    engine = backtest.BacktestEngine(
        config.BacktestEngineConfig(
            logging=config.LoggingConfig(bypass_logging=True),
            risk_engine=config.RiskEngineConfig(bypass=True),
            run_analysis=False,
        )
    )
    engine.add_venue(
        stock_id.venue,
        enums.OmsType.NETTING,
        enums.AccountType.MARGIN,
        [model.Money(10**9, stock.quote_currency)],
        frozen_account=True,
        use_message_queue=False,
    )
    engine.add_instrument(stock)
    quotes = []
    for number, middle in enumerate(_last_sales(bursts), 1):
        prices = (price_of((middle + step) / DOLLAR, 2) for step in (-CENT, CENT))
        size, time = size_of(1000), number * MILLISECOND
        quotes.append(model.QuoteTick(stock_id, *prices, size, size, time, time))
    engine.add_data(quotes)
    handlers = {
        "on_start": lambda strategy: strategy.subscribe_quote_ticks(stock_id),
        "on_quote_tick": on_quote_tick,
    }
    engine.add_strategy(type("Sender", (trading.Strategy,), handlers)())
    with Stopwatch() as watch:
        engine.run(streaming=True)  # Streaming leaves its shutdown out of the time.
    refusals = sum(order.venue_order_id is None for order in orders.values())
    engine.end()
    engine.dispose()
    if next(unsent, None):
        raise CheckError("nautilus_trader stopped before the end of the flow")
    return Run(watch.seconds, None, refusals)


def _last_sales(bursts: list[Flow]) -> Iterator[int]:
    """The price as each burst begins, so that the quotes follow the flow."""
    book = BareBook()
    for burst in bursts:
        yield book.fills[-1][1] if book.fills else bursts[0][0].price
        for operation in burst:
            book.apply(operation)
