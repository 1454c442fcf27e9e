name: a whole day of seeded background activity, with a halt
start: 09:00:00
seed: 7
symbols:
  ABCD: {primary: nasdaq, prior_close: 50.00, luld_tier: 1}
background: {rate: 0.2}
steps:
  - order: {id: open, side: buy, size: 200, tif: rho, route: pac}
  - at: 10:00:00
  - order: {id: peg, side: buy, size: 500, peg: midpoint}
  - at: 13:00:00
  - halt: {reason: news, duration: 20m}
  - order: {id: reopen, side: sell, size: 300, tif: rho, route: pac}
  - at: 16:00:01
  - expect: {order: open, status: filled}
  - expect: {order: peg, status: filled}
  - expect: {order: reopen, status: filled}
