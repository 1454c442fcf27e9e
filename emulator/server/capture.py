"""Writes the server's traffic as a pcap file, stamped by the wall clock."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from emulator.core.errors import InputError
from protocols import pcap


class Capture:
    """Adds to an earlier capture, so that a restart with the same options loses nothing."""

    def __init__(self, path: str, log: Callable[[str], None]) -> None:
        self._path = path
        self._log = log
        self._flows: dict[pcap.Address, pcap.UdpFlow] = {}
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError("is not a regular file", path)
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", path) from None
        self._file.seek(0)
        start = self._file.read(len(pcap.FILE_HEADER))
        if not start:
            self.write(pcap.FILE_HEADER)
        elif start != pcap.FILE_HEADER:
            self._file.close()
            raise InputError("exists, and is not a capture that can be added to", path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def connection(self, client: pcap.Address, server: pcap.Address) -> pcap.TcpStream:
        now = time.time_ns()
        stream = pcap.TcpStream(client, server, now % 2**31)
        self.write(stream.open(now))
        return stream

    def datagram(self, source: pcap.Address, destination: pcap.Address, payload: bytes) -> None:
        if destination not in self._flows:
            self._flows[destination] = pcap.UdpFlow(source, destination)
        self.write(self._flows[destination].datagram(time.time_ns(), payload))

    def write(self, data: bytes) -> None:
        """A capture that fails is given up. Trading goes on."""
        try:
            while data and not self._file.closed:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.close()
            self._log(f"{self._path}: the capture has stopped: {error.strerror}")
