"""Everything that the server opens a port for."""

from emulator.gateways.interface import Gateway, Service
from emulator.gateways.meo.gateway import MeoGateway

GATEWAYS: tuple[type[Gateway], ...] = (MeoGateway,)
SERVICES: tuple[Service, ...] = ()
