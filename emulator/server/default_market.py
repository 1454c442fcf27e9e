"""What is served when no file is given."""

from emulator.drill.drill import Drill
from emulator.drill.loading import parse_drills

_MARKET = """
name: the default market
symbols:
  ABCD: {primary: nasdaq, prior_close: 10.00}
  WXYZ: {primary: nyse, prior_close: 50.00}
steps:
  - quote: {symbol: ABCD, bid: 9.95, bid_size: 1000, ask: 10.05, ask_size: 1000}
  - quote: {symbol: WXYZ, bid: 49.90, bid_size: 1000, ask: 50.10, ask_size: 1000}
  - order: {id: abcd-bid, symbol: ABCD, side: buy, size: 100000, price: 9.97}
  - order: {id: abcd-ask, symbol: ABCD, side: sell, size: 100000, price: 10.03}
  - order: {id: wxyz-bid, symbol: WXYZ, side: buy, size: 100000, price: 49.95}
  - order: {id: wxyz-ask, symbol: WXYZ, side: sell, size: 100000, price: 50.05}
"""


def default_market() -> Drill:
    return parse_drills(_MARKET, "", has_clients=True)[0]
