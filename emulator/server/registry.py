"""Everything that the server opens a port for."""

from emulator.control.service import CONTROL
from emulator.gateways.fix.gateway import FixGateway
from emulator.gateways.interface import Gateway, Service
from emulator.gateways.meo.gateway import MeoGateway
from emulator.publisher.gateways import PUBLISHERS

GATEWAYS: tuple[type[Gateway], ...] = (MeoGateway, FixGateway, *PUBLISHERS)
SERVICES: tuple[Service, ...] = (CONTROL,)
