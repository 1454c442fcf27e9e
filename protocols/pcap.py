"""Builds a pcap file from application bytes, inventing the Ethernet, IP, TCP and UDP around them.

Write FILE_HEADER, then the records that these functions return, in time order. Addresses are
(host, port) as sockets give them; both ends must be IPv4, or both IPv6.
"""

import struct
from ipaddress import ip_address
from typing import Final

Address = tuple[str, int]

_NANOSECOND_MAGIC: Final = 0xA1B23C4D
_ETHERNET: Final = 1
FILE_HEADER: Final = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 262_144, _ETHERNET)

MAX_SEGMENT_SIZE: Final = 1440
"""Fits an Ethernet MTU under either version of IP."""

_TCP: Final = 6
_UDP: Final = 17
_FIN: Final = 0x01
_SYN: Final = 0x02
_PUSH: Final = 0x08
_ACK: Final = 0x10
_WINDOW: Final = 0xFFFF
_HOP_LIMIT: Final = 64


def _with_checksum(data: bytes, offset: int, pseudo_header: bytes, *, udp: bool = False) -> bytes:
    # The ones' complement sum of 16-bit words equals the whole number modulo 0xFFFF.
    checksum = -int.from_bytes(pseudo_header + data + bytes(len(data) % 2)) % 0xFFFF
    if udp and not checksum:
        checksum = 0xFFFF  # In UDP, zero means that there is no checksum.
    return data[:offset] + checksum.to_bytes(2) + data[offset + 2 :]


class _Path:
    """One direction between two addresses."""

    def __init__(self, source: Address, destination: Address) -> None:
        origin, target = ip_address(source[0]), ip_address(destination[0])
        if origin.version != target.version:
            raise ValueError(f"{origin} and {target} are not of the same IP version")
        self.ports = struct.pack("!HH", source[1], destination[1])
        self._is_ipv6 = origin.version == 6
        self._hosts = origin.packed + target.packed
        target_mac = b"\x02\0" + target.packed[-4:]
        if target.is_multicast and self._is_ipv6:
            target_mac = b"\x33\x33" + target.packed[-4:]
        elif target.is_multicast:
            target_mac = b"\x01\0\x5e" + (int(target) & 0x7FFFFF).to_bytes(3)
        ether_type = b"\x86\xdd" if self._is_ipv6 else b"\x08\0"
        self._ethernet = target_mac + b"\x02\0" + origin.packed[-4:] + ether_type

    def record(self, time_ns: int, protocol: int, segment: bytes) -> bytes:
        size = len(segment)
        # The two IP versions lay this out differently, but their words add up to the same sum.
        pseudo_header = self._hosts + struct.pack("!HH", protocol, size)
        udp = protocol == _UDP
        segment = _with_checksum(segment, 6 if udp else 16, pseudo_header, udp=udp)
        if self._is_ipv6:
            header = struct.pack("!IHBB", 6 << 28, size, protocol, _HOP_LIMIT) + self._hosts
        else:
            header = struct.pack("!BxH2xHBB2x", 0x45, 20 + size, 0x4000, _HOP_LIMIT, protocol)
            header = _with_checksum(header + self._hosts, 10, b"")
        frame = self._ethernet + header + segment
        return struct.pack("<IIII", *divmod(time_ns, 10**9), len(frame), len(frame)) + frame


class UdpFlow:
    """Datagrams from one address to another, which may be a multicast group."""

    def __init__(self, source: Address, destination: Address) -> None:
        self._path = _Path(source, destination)

    def datagram(self, time_ns: int, payload: bytes) -> bytes:
        header = self._path.ports + struct.pack("!H2x", 8 + len(payload))
        return self._path.record(time_ns, _UDP, header + payload)


class _TcpEnd:
    def __init__(self, own: Address, peer: Address, sequence: int) -> None:
        self.path = _Path(own, peer)
        self.sequence = sequence
        self.unacknowledged = 0


class TcpStream:
    """One connection: call `open`, then `from_client` and `from_server`, then `close`."""

    def __init__(self, client: Address, server: Address, initial_sequence: int = 0) -> None:
        """Vary `initial_sequence` if addresses recur, so that analysers see a new connection."""
        self._client = _TcpEnd(client, server, initial_sequence)
        self._server = _TcpEnd(server, client, initial_sequence)

    def open(self, time_ns: int) -> bytes:
        return (
            self._segment(time_ns, self._client, _SYN)
            + self._segment(time_ns, self._server, _SYN | _ACK)
            + self._segment(time_ns, self._client, _ACK)
        )

    def from_client(self, time_ns: int, data: bytes) -> bytes:
        return self._data(time_ns, self._client, data)

    def from_server(self, time_ns: int, data: bytes) -> bytes:
        return self._data(time_ns, self._server, data)

    def close(self, time_ns: int, *, by_client: bool = False) -> bytes:
        first = self._client if by_client else self._server
        return (
            self._segment(time_ns, first, _FIN | _ACK)
            + self._segment(time_ns, self._peer(first), _FIN | _ACK)
            + self._segment(time_ns, first, _ACK)
        )

    def _peer(self, end: _TcpEnd) -> _TcpEnd:
        return self._server if end is self._client else self._client

    def _data(self, time_ns: int, sender: _TcpEnd, data: bytes) -> bytes:
        records = []
        for start in range(0, len(data), MAX_SEGMENT_SIZE):
            piece = data[start : start + MAX_SEGMENT_SIZE]
            records.append(self._segment(time_ns, sender, _PUSH | _ACK, piece))
            # Without acknowledgements, a long burst would appear to overrun the window.
            if sender.unacknowledged > _WINDOW // 2:
                records.append(self._segment(time_ns, self._peer(sender), _ACK))
        return b"".join(records)

    def _segment(self, time_ns: int, sender: _TcpEnd, flags: int, data: bytes = b"") -> bytes:
        peer = self._peer(sender)
        acknowledged = peer.sequence % 2**32 if flags & _ACK else 0
        header = sender.path.ports + struct.pack(
            "!IIBBH4x", sender.sequence % 2**32, acknowledged, 5 << 4, flags, _WINDOW
        )
        sender.sequence += len(data) + bool(flags & (_SYN | _FIN))
        sender.unacknowledged += len(data)
        peer.unacknowledged = 0
        return sender.path.record(time_ns, _TCP, header + data)
