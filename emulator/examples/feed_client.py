"""Follows DoM or ToM. Start `pearl-emu serve`, then: python -m emulator.examples.feed_client"""

import argparse
import sys
from itertools import count, islice

from emulator.core.units import format_price
from protocols.clients.feed import FeedClient
from protocols.feeds.common import TradingStatus

_DEFAULT_PORTS = {"dom": (9110, 9112), "tom": (9111, 9113)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--feed", choices=list(_DEFAULT_PORTS), default="dom", help="default: %(default)s")
    add("--host", default="127.0.0.1", help="the server's address")
    add("--feed-host", default="127.0.0.1", help="the address or group that it sends to")
    add("--port", type=int, help="the feed's UDP port")
    add("--recovery-port", type=int, help="its retransmission and refresh port")
    add("--count", type=int, help="stop after this many messages; default: run until Ctrl-C")
    args = parser.parse_args()
    port, recovery_port = _DEFAULT_PORTS[args.feed]
    ports = (args.port or port, args.recovery_port or recovery_port)

    with FeedClient(args.host, *ports, feed=args.feed, feed_host=args.feed_host) as feed:
        for ticker in feed.book.symbol_ids:
            bid, bid_size, offer, offer_size = feed.top(ticker)
            status = TradingStatus(feed.status(ticker).trading_status).name
            quote = f"{bid_size} at {format_price(bid)}, {offer_size} at {format_price(offer)}"
            print(f"{ticker} {status}: {quote}", flush=True)
        for _ in islice(count(), args.count):
            print(feed.receive(timeout=24 * 3600), flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except (OSError, ValueError) as error:
        sys.exit(f"feed_client: {error}")
