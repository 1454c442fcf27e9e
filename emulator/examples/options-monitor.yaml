name: the options order monitor, Rule 519
symbols:
  ABCD: {prior_close: 10.00}
options:
  ABCD240920C00005000: {tick: penny}
  ABCD240920P00005000: {tick: nickel}
steps:
  - note: A limit order too far through the market is rejected, and so is a market order in a wide one.
  - quote: {symbol: ABCD240920C00005000, bid: 3.00, ask: 8.00}
  - order: {id: far, symbol: ABCD240920C00005000, side: buy, size: 1, price: 10.50}
  - order: {id: wide, symbol: ABCD240920C00005000, side: buy, size: 1}
  - expect: {order: far, reason: order_monitor, rule: 519(a)(3)}
  - expect: {order: wide, reason: order_monitor, rule: 519(a)(2)(i)}
  - note: A market sell takes the last bid, and the rest becomes a limit order at one tick.
  - order: {id: bid, symbol: ABCD240920P00005000, side: buy, size: 2, price: 0.05}
  - order: {id: offer, symbol: ABCD240920P00005000, side: sell, size: 5, price: 0.10}
  - order: {id: dump, symbol: ABCD240920P00005000, side: sell, size: 10}
  - expect: {order: dump, filled: 2, display_price: 0.05}
  - note: A halt of the stock halts its options, and the monitor is off.
  - halt: {symbol: ABCD}
  - order: {id: unchecked, symbol: ABCD240920P00005000, side: buy, size: 1, price: 5.00}
  - expect: {order: unchecked, accepted: true}
