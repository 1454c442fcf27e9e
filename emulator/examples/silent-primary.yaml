name: the primary takes an order for its re-opening and never answers again
symbols:
  ABCD: {primary: bzx, prior_close: 10.00}
steps:
  - halt: {reason: news}
  - order: {id: pac, side: buy, size: 300, price: 10.00, route: pac}
  - fault: {kind: venue_silent, venue: bzx}
  - wait: 5m
  - resume: {}
  - expect: {order: pac, away: {bzx: 300}}
  - wait: 6s
  - expect: {order: pac, status: cancelled, reason: primary_timeout}
