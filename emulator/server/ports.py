"""Opens the listening sockets, and the one that feeds are sent from."""

import errno
import socket
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from ipaddress import ip_address

from emulator.core.errors import InputError
from emulator.drill.reading import suggest

_BACKLOG = 1024


class Ports:
    """`tcp` and `udp` give each port's default. A number in `chosen` overrides; 0 is any."""

    def __init__(
        self,
        stack: ExitStack,
        host: str,
        feed_host: str,
        tcp: Mapping[str, int],
        udp: Mapping[str, int],
        chosen: Mapping[str, int],
    ) -> None:
        if unknown := [name for name in chosen if name not in tcp and name not in udp]:
            hint = suggest(unknown[0], [*tcp, *udp])
            raise InputError(f"no port is named {unknown[0]!r}; {hint}")
        self.listeners = {
            name: stack.enter_context(_listen(name, host, chosen.get(name, default)))
            for name, default in tcp.items()
        }
        self.numbers = {name: each.getsockname()[1] for name, each in self.listeners.items()}
        self.destinations: dict[str, tuple[str, int]] = {}
        if udp:
            self.sender = stack.enter_context(_sender(host, feed_host))
            # Held until all are picked, so that no two feeds get the same free port.
            with ExitStack() as held:
                for name, default in udp.items():
                    number = chosen.get(name, default) or self._free_udp_port(held)
                    self.numbers[name], self.destinations[name] = number, (feed_host, number)

    def send(self, feed: str, payload: bytes) -> None:
        with suppress(OSError):  # UDP promises nothing, and a feed has its own recovery.
            self.sender.sendto(payload, self.destinations[feed])

    def _free_udp_port(self, held: ExitStack) -> int:
        probe = held.enter_context(socket.socket(self.sender.family, socket.SOCK_DGRAM))
        probe.bind((self.sender.getsockname()[0], 0))
        return int(probe.getsockname()[1])


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _listen(name: str, host: str, number: int) -> socket.socket:
    try:
        listener = socket.create_server((host, number), family=_family(host), backlog=_BACKLOG)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            cause = f"it is in use; choose another with --ports {name}=N, or use --ports auto"
        raise InputError(f"cannot listen on {host} port {number} for {name}: {cause}") from None
    listener.setblocking(False)
    return listener


def _sender(host: str, feed_host: str) -> socket.socket:
    sender = socket.socket(_family(host), socket.SOCK_DGRAM)
    try:
        sender.setblocking(False)
        sender.bind((host, 0))
        target = ip_address(feed_host)
        if _family(feed_host) != sender.family:
            raise ValueError(f"it is not of the same IP version as {host}")
        if target.is_multicast and target.version == 4:
            interface = socket.inet_aton(sender.getsockname()[0])
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
    except (OSError, ValueError) as error:
        sender.close()
        raise InputError(f"cannot send feeds to {feed_host}: {error}") from None
    return sender
