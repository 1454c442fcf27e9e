"""Trades once over FIX. Start `pearl-emu serve`, then: python -m emulator.examples.fix_client"""

import argparse
import sys

from protocols.clients.fix import FixClient
from protocols.fix import tags


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="the server's address")
    parser.add_argument("--port", type=int, default=9103, help="its FIX port")
    args = parser.parse_args()

    with FixClient(args.host, args.port, "DEMO", mpid="DEMO") as client:
        order = client.new_order("ABCD", "buy", 100, "10.00")
        print(f"a bid at 10.00 is accepted as order {client.receive()[tags.OrderID]}")

        client.replace(order, price="10.03")
        replaced, fill = client.receive(), client.receive()
        bought = f"{fill[tags.LastShares]} at {fill[tags.LastPx]}"
        print(f"raised to {replaced[tags.Price]}, it buys {bought}")

        client.new_order("ABCD", "buy", 100, "12.00")
        print(f"a bid at 12.00 is refused: {client.receive()[tags.Text]}")


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"fix_client: {error}")
