name: a fall of 10% starts a Short Sale Period
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
steps:
  - quote: {bid: 8.99, ask: 9.05}
  - trade: {price: 9.00}
  - expect: {short_sale_restricted: true}
  - order: {id: short, side: sell_short, size: 100, price: 8.95, route: once, slide: multiple}
  - expect: {order: short, routed: {}, display_price: 9.00}
  - quote: {bid: 8.97, ask: 9.05}
  - expect: {order: short, display_price: 8.98}
  - order: {id: exempt, side: sell_short_exempt, size: 100, price: 8.97, route: once}
  - expect: {order: exempt, fills: [{size: 100, price: 8.97, venue: nasdaq}]}
