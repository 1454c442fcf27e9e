name: a bidder lives through a news halt
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
sessions:
  algo: {mpid: ALGO, comp_id: ALGO}   # the client that is graded
  street: {mpid: STRT}                # everyone else
steps:
  - wait: 5s                          # time for a client to connect
  - quote: {bid: 9.98, ask: 10.02}
  - wait: 2s
  - expect: {conduct: {open_orders: 1}}

  - halt: {reason: news}
  - wait: 2s
  - expect: {conduct: {open_orders: 0, halt_reaction: {at_most: 1s}}}

  - note: the news is bad, and a seller waits for the re-opening
  - order: {id: s1, session: street, side: sell, size: 100, price: 9.70}
  - interest: {side: buy, size: 500, price: 9.70}
  - interest: {side: sell, size: 500, price: 9.70}
  - wait: 5m
  - resume: {}
  - quote: {bid: 9.68, ask: 9.72}
  - wait: 2s
  - expect:
      conduct:
        position: 0
        orders_into_halt: 0
        rejects: 0
        open_orders: 1
        reopen_reaction: {at_most: 1s}
