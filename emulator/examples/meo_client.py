"""Trades once over MEO. Start `pearl-emu serve`, then: python -m emulator.examples.meo_client"""

import argparse

from protocols import meo
from protocols.clients.meo import MeoClient


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="the server's address")
    parser.add_argument("--port", type=int, default=9101, help="its MEO port")
    args = parser.parse_args()

    with MeoClient(args.host, args.port, username="DEMO", mpid="DEMO") as client:
        print("symbols:", ", ".join(client.symbols))

        order = client.new_order("ABCD", "buy", 100, "10.00")
        accepted = client.expect(meo.NewOrderResponse, client_order_id=order)
        print(f"a bid at 10.00 is accepted as order {accepted.order_id}")

        order = client.modify(order, price="10.03")
        fill = client.expect(meo.Execution, client_order_id=order)
        print(f"raised to 10.03, it buys {fill.size} at {fill.price / 1e6:.2f}")

        order = client.new_order("ABCD", "buy", 100, "12.00")
        refused = client.expect(meo.NewOrderResponse, client_order_id=order)
        print(f"a bid at 12.00 is refused: {meo.NewOrderStatus(refused.status).name}")


if __name__ == "__main__":
    main()
