"""Buys 100 shares patiently, by keeping an order on the best bid. It has a halt bug."""

from emulator.testing import Client


async def bidder(client: Client) -> None:
    order, price, best_bid = None, None, None
    async for event in client:
        if event.type == "nbbo":
            best_bid = event.nbb
        elif event.type == "filled" and event.leaves == 0:
            return

        if best_bid is None:
            continue
        if order is None:
            order = await client.order(side="buy", size=100, price=best_bid)
        elif best_bid != price:
            await client.modify(order, price=best_bid)
        price = best_bid
