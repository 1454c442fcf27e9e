name: a news halt has no closing auction, but an LULD pause ends in one
start: 15:45:00
symbols:
  NEWS: {primary: arca, prior_close: 10.00}
  WILD: {primary: arca, prior_close: 10.00}
steps:
  - order: {id: stuck, symbol: NEWS, side: buy, size: 300, price: 10.00, route: pac}
  - order: {id: lucky, symbol: WILD, side: buy, size: 300, price: 10.00, route: pac}
  - at: 15:52:00
  - halt: {symbol: NEWS, reason: news}
  - halt: {symbol: WILD, reason: luld, duration: 5m}
  - interest: {symbol: WILD, side: sell, size: 300, price: 10.00}
  - at: 16:00:01
  - expect: {order: stuck, status: cancelled, reason: no_closing_auction}
  - expect: {order: lucky, status: filled}
