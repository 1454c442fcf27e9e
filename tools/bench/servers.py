"""Servers in processes of their own."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from emulator.core.units import format_price

from .flows import SYMBOL
from .measuring import ROOT, CheckError
from .ours import Market

_START_SECONDS = 60


class Server(NamedTuple):
    port: int
    process: "subprocess.Popen[str]"

    def ask(self, question: str) -> Any:
        """Only a probed server answers: see probe.py."""
        assert self.process.stdin and self.process.stdout
        print(question, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@contextmanager
def echo_server() -> Iterator[Server]:
    with _process("tools.bench.echo") as process:
        assert process.stdout
        yield Server(int(process.stdout.readline()), process)


@contextmanager
def meo_server(
    market: Market, *, journal: bool, probed: bool = False, speed: int = 1
) -> Iterator[Server]:
    """`pearl-emu serve` with its defaults, so every port and feed is open."""
    close, bid, ask = map(format_price, (market.prior_close, market.bid, market.ask))
    with TemporaryDirectory() as folder:
        drill, ready, log = (Path(folder, name) for name in ("market.yaml", "ready.json", "log"))
        drill.write_text(
            f"symbols: {{{SYMBOL}: {{prior_close: {close}, luld_tier: 1}}}}\n"
            f"steps: [quote: {{bid: {bid}, ask: {ask}}}]\n"
        )
        arguments = ["serve", str(drill), "--ports", "auto", "--ready-file", str(ready)]
        arguments += ["--speed", str(speed)]
        if journal:
            arguments += ["--journal", str(Path(folder, "journal"))]
        module = "tools.bench.probe" if probed else "emulator"
        with log.open("w") as errors, _process(module, *arguments, stderr=errors) as process:
            deadline = time.monotonic() + _START_SECONDS
            while not ready.exists():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise CheckError(f"the server did not start: {log.read_text()}")
                time.sleep(0.01)
            try:
                yield Server(json.loads(ready.read_text())["meo"], process)
            except OSError as error:
                raise CheckError(f"{error}; the server's log: {log.read_text()}") from error


@contextmanager
def _process(*arguments: str, stderr: Any = None) -> Iterator["subprocess.Popen[str]"]:
    command, pipe = [sys.executable, "-m", *arguments], subprocess.PIPE
    with subprocess.Popen(
        command, cwd=ROOT, stdin=pipe, stdout=pipe, stderr=stderr, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()
