name: a PAC order through the open, a halt and the close
date: 2024-08-28
start: 09:00:00
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
steps:
  - note: Before the open, a PAC order goes straight to the primary's opening auction.
  - order: {id: pac, side: buy, size: 1000, price: 10.00, route: pac}
  - interest: {side: sell, size: 200, price: 10.00}
  - at: 09:30:00
  - quote: {venue: nasdaq, bid: 9.98, ask: 10.03}
  - expect: {order: pac, filled: 200, display_price: 10.00}

  - at: 10:15:00
  - note: What came back rests here. It trades with a seller, and goes out to take an offer that locks it.
  - order: {id: seller, side: sell, size: 100, price: 10.00}
  - quote: {venue: arca, bid: 9.97, ask: 10.00}
  - expect: {order: pac, filled: 400}

  - at: 11:00:00
  - note: Every refusal names its rule and its numbers.
  - order: {id: typo, side: buy, size: 100, price: 100.30}
  - expect: {order: typo, reason: limit_price_protection}

  - at: 12:00:00
  - note: News. The PAC order leaves for the re-opening auction; an IOC order is refused.
  - halt: {reason: news}
  - order: {id: eager, side: buy, size: 100, price: 10.05, tif: ioc}
  - at: 12:20:00
  - interest: {side: sell, size: 300, price: 9.95}
  - at: 12:30:00
  - resume: {}
  - quote: {venue: nasdaq, bid: 9.99, ask: 10.04}
  - expect: {order: pac, filled: 700, display_price: 10.00}

  - at: 15:55:00
  - note: Just before the primary's cut-off, the rest is routed to the closing auction.
  - at: 15:59:00
  - interest: {side: sell, size: 500, price: 10.00}
  - at: 16:00:01
  - expect: {order: pac, status: filled, last_sale: 10.00}
