"""Servers for tests: in a thread, or in a process of their own."""

import json
import queue
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from textwrap import dedent

import trio

from emulator.drill.loading import parse_drills
from emulator.drill.reading import read_step
from emulator.drill.tree import parse_documents
from emulator.server.opening import Options, open_server
from protocols import esesm, meo
from protocols.clients.meo import MeoClient
from tests.support import ROOT, STOCK

HOST = "127.0.0.1"
QUOTED = STOCK + "\nsteps: [quote: {bid: 9.90, ask: 10.10}]"


class Served:
    def __init__(self, server, token, stack, log):
        self.server, self.ports, self.log = server, server.ports, log
        self.exchange = server.exchange
        self._token, self._stack = token, stack

    def call(self, function, *arguments):
        return trio.from_thread.run(function, *arguments, trio_token=self._token)

    def play(self, *lines):
        """Steps as a drill file writes them. Their expectations must hold."""
        failures = self.call(self.server.play, steps_of(*lines))
        assert not failures, [failure.message for failure in failures]

    def meo(self, username="USER1", port="meo", **options):
        options.setdefault("engines", self.exchange.setup.settings.engines)
        client = MeoClient(HOST, self.ports[port], username=username, **options)
        return self._stack.enter_context(client)

    def raw(self, port="meo"):
        return self._stack.enter_context(RawClient(self.ports[port]))


def steps_of(*lines):
    return [read_step(parse_documents(line)[0]) for line in lines]


@contextmanager
def serving(drill=QUOTED, **options):
    """Paused, unless `speed` says otherwise. `drill` is text, a Drill or None."""
    if isinstance(drill, str):
        (drill,) = parse_drills(dedent(drill), has_clients=True)
    started, log, errors = queue.Queue(), [], []

    async def main():
        async with open_server(drill, Options(**{"speed": 0, **options}, log=log.append)) as server:
            started.put((server, trio.lowlevel.current_trio_token(), done := trio.Event()))
            await done.wait()

    def run():
        try:
            trio.run(main)
        except BaseException as error:
            errors.append(error)
            started.put(None)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        if running := started.get(timeout=30):
            server, token, done = running
            try:
                with ExitStack() as stack:
                    yield Served(server, token, stack, log)
            finally:
                if not errors:
                    token.run_sync_soon(done.set)
    finally:
        thread.join(30)
        if errors:
            raise errors[0]
    assert not any("Traceback" in line for line in log), "\n".join(log)


@contextmanager
def process(folder, *arguments):
    """`pearl-emu serve`, once it is ready. Its ports are in `.ports`."""
    ready = folder / "ready.json"
    ready.unlink(missing_ok=True)
    command = [sys.executable, "-m", "emulator", "serve", "--ports", "auto", "--ready-file", ready]
    with subprocess.Popen([*command, *arguments], cwd=ROOT, stderr=subprocess.PIPE) as child:
        try:
            while not ready.exists():
                try:
                    child.wait(0.01)
                except subprocess.TimeoutExpired:
                    continue
                raise AssertionError(child.stderr.read().decode())
            child.ports = json.loads(ready.read_text())
            yield child
        finally:
            child.kill()


class RawClient:
    """Sends what it is told to, and reads only when asked."""

    def __init__(self, port):
        self.socket = socket.create_connection((HOST, port), timeout=10)
        self.send = self.socket.sendall
        self._framer = esesm.Framer(esesm.FROM_SERVER)
        self._packets = iter(())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def log_in(self, username="RAW", next_sequence=0):
        self.send(login(username, next_sequence))
        assert self.packet().engines[0].status is esesm.LoginStatus.SUCCESS
        return self

    def packet(self):
        """The next that is no heartbeat, or None once the server has hung up."""
        while True:
            for packet in self._packets:
                if not isinstance(packet, esesm.ServerHeartbeat):
                    return packet
            if not (data := self.socket.recv(65536)):
                return None
            self._packets = self._framer.feed(data)


def login(username, next_sequence=0):
    engines = [esesm.EngineRequest(0, next_sequence)]
    return esesm.LoginRequest(username, "TEST0001", meo.Version.V2_7, engines).encode()


def order_bytes(name, price=9_950_000, size=100, **fields):
    fields.setdefault("instructions", meo.pack_instructions(meo.Instructions(displayed=True)))
    request = meo.NewOrderRequest(b"TEST", name.encode(), 1, price, size, **fields)
    return esesm.unsequenced(meo.REQUESTS[meo.Version.V2_7].encode(request))


def drain(client):
    """All that a MeoClient has been sent by now, found by a request that must be refused."""
    marker, seen = client.cancel("no-such-order", symbol=0), []
    while True:
        report = client.receive()
        if isinstance(report, meo.CancelResponse) and report.client_order_id.startswith(
            marker.encode() + b"\0"
        ):
            return seen
        seen.append(report)


def kinds(reports):
    return " ".join(report.TYPE.decode() for report in reports)
