name: a limit state, an LULD pause and one extension
symbols:
  ABCD: {primary: nasdaq, prior_close: 20.00, luld_tier: 1}
steps:
  - trade: {price: 20.00}
  - expect: {lower_band: 19.00, upper_band: 21.00}
  - note: A buy through the upper band is re-priced to it, which makes a limit state.
  - order: {id: chaser, side: buy, size: 200, price: 21.50}
  - expect: {order: chaser, display_price: 21.00}
  - wait: 16s
  - expect: {halted: true}
  - order: {id: pac, side: buy, size: 500, price: 22.50, route: pac}
  - interest: {side: sell, size: 500, price: 22.40}
  - note: 22.40 is outside the auction's collar, so the pause is extended and the collar widened.
  - wait: 5m
  - expect: {halted: true}
  - wait: 5m
  - expect: {order: pac, fills: [{size: 500, price: 22.40, venue: nasdaq}], halted: false}
