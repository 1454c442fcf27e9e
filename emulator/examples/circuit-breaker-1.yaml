name: a level 1 circuit breaker halts every stock for 15 minutes, once
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
  WXYZ: {primary: nyse, prior_close: 50.00}
steps:
  - order: {id: pac, symbol: ABCD, side: buy, size: 100, price: 9.20, route: pac}
  - circuit_breaker: {decline: 7.1}
  - expect: {symbol: WXYZ, halted: true}
  - interest: {symbol: ABCD, side: sell, size: 100, price: 9.20}
  - wait: 15m
  - expect: {order: pac, status: filled, halted: false}
  - wait: 1h
  - circuit_breaker: {level: 1}
  - expect: {symbol: WXYZ, halted: false}
