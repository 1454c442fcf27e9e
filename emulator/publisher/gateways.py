"""The gateways that publish market data."""

from emulator.gateways.interface import Gateway
from emulator.publisher.feeds import FeedGateway
from emulator.publisher.tape import TapeGateway

PUBLISHERS: tuple[type[Gateway], ...] = (FeedGateway, TapeGateway)
