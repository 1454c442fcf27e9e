name: the primary opens twelve minutes late
start: 09:25:00
symbols:
  ABCD: {primary: nyse, prior_close: 10.00, opens_at: 09:42:00}
steps:
  - order: {id: queued, side: sell, size: 100, price: 10.10}
  - at: 09:35:00
  - order: {id: pac, side: buy, size: 100, tif: rho, route: pac}
  - order: {id: market, side: buy, size: 100}
  - expect: {order: pac, away: {nyse: 100}}
  - expect: {order: market, reason: not_open}
  - interest: {side: sell, size: 100, price: 10.05}
  - at: 09:42:00
  - quote: {bid: 10.03, ask: 10.08}
  - expect: {order: pac, fills: [{size: 100, price: 10.05, venue: nyse}]}
  - expect: {order: queued, display_price: 10.10}
