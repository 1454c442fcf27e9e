name: a news halt, and what becomes of each kind of order
symbols:
  ABCD: {primary: nyse, prior_close: 40.00}
steps:
  - quote: {bid: 39.98, ask: 40.04}
  - order: {id: pac, side: buy, size: 300, price: 40.00, route: pac}
  - order: {id: resting, side: buy, size: 100, price: 39.50}
  - halt: {reason: news}
  - order: {id: queued, side: sell, size: 100, price: 39.90}
  - order: {id: ioc, side: sell, size: 100, price: 39.90, tif: ioc}
  - expect: {order: pac, away: {nyse: 300}}
  - expect: {order: resting, display_price: 39.50}
  - expect: {order: queued, status: open, working_price: none}
  - expect: {order: ioc, status: rejected, reason: halted}
  - wait: 20m
  - interest: {side: sell, size: 200, price: 39.80}
  - resume: {}
  - quote: {bid: 39.90, ask: 40.02}
  - note: The PAC order's remainder met the queued sell in this exchange's re-opening, at the midpoint.
  - expect:
      order: pac
      fills: [{size: 200, price: 40.00, venue: nyse}, {size: 100, price: 39.96}]
