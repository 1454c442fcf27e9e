name: a level 3 circuit breaker ends the day, at any hour
start: 15:30:00
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
steps:
  - order: {id: pac, side: buy, size: 100, price: 9.00, route: pac}
  - order: {id: plain, side: buy, size: 100, price: 9.00}
  - circuit_breaker: {level: 2}
  - expect: {halted: false}
  - circuit_breaker: {decline: 20}
  - at: 16:30:00
  - expect: {halted: true}
  - expect: {order: pac, reason: no_closing_auction}
  - expect: {order: plain, reason: expired}
