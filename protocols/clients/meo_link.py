"""The socket and background threads of one MEO client connection."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from protocols import esesm
from protocols.binary import MalformedError


class Link:
    """Reads all the time, so that the server never sees a slow reader, and sends heartbeats."""

    def __init__(self, address: tuple[str, int], timeout: float) -> None:
        self._socket = socket.create_connection(address, timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._send_lock = threading.Lock()
        self._sent_at = time.monotonic()
        self._ended = threading.Event()
        self._threads: list[threading.Thread] = []

    def start_reading(
        self, on_packet: Callable[[esesm.Packet], None], on_end: Callable[[str], None]
    ) -> None:
        """Both callbacks run in the reading thread."""
        self._start(lambda: on_end(self._read(on_packet)))

    def start_heartbeats(self, interval: float) -> None:
        self._start(lambda: self._beat(interval))

    def send(self, data: bytes) -> None:
        with self._send_lock:
            self._socket.sendall(data)
            self._sent_at = time.monotonic()

    def finish_sending(self, farewell: bytes) -> None:
        """Ends our direction of the connection. Reading goes on until the server ends its own."""
        self._ended.set()
        with self._send_lock:
            self._socket.sendall(farewell)
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        self._ended.set()
        with suppress(OSError):  # The server may have hung up first.
            self._socket.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        self._socket.close()

    def _start(self, job: Callable[[], None]) -> None:
        thread = threading.Thread(target=job, name="meo-client", daemon=True)
        self._threads.append(thread)
        thread.start()

    def _read(self, on_packet: Callable[[esesm.Packet], None]) -> str:
        """Returns why the connection ended."""
        framer = esesm.Framer(esesm.FROM_SERVER)
        try:
            while True:
                try:
                    data = self._socket.recv(65536)
                except TimeoutError:
                    continue  # The socket's timeout is for sends; a paused server is no error.
                if not data:
                    return "the connection was closed"
                for packet in framer.feed(data):
                    on_packet(packet)
        except MalformedError as error:
            return f"the server broke the protocol: {error}"
        except OSError as error:
            return f"the connection failed: {error}"
        finally:
            self._ended.set()

    def _beat(self, interval: float) -> None:
        with suppress(OSError):  # The reading thread reports a dead connection.
            while not self._ended.wait(self._sent_at + interval - time.monotonic()):
                if time.monotonic() >= self._sent_at + interval:
                    self.send(esesm.ClientHeartbeat().encode())
