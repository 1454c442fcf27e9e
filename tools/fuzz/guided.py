"""Runs targets under atheris, each in a process of its own, with caps on time and memory."""

import multiprocessing
import os
import re
from importlib import import_module
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING

from tools.fuzz.mutation import mutate

if TYPE_CHECKING:
    from tools.fuzz.targets import Target

atheris = import_module("atheris")  # It has no types, and only this file needs it.
_CAPS = ("-timeout=10", "-rss_limit_mb=1024", "-max_len=20000")


def instrument() -> None:
    """This is slow, so it is done once and each target's process is forked. Call it first."""
    with atheris.instrument_imports(include=["emulator", "protocols"]):
        import_module("tools.fuzz.targets")


def fuzz(target: "Target", seconds: int, corpus: Path) -> bool:
    """Prints the outcome, and returns whether it is clean."""
    corpus.mkdir(parents=True, exist_ok=True)
    log = corpus.with_suffix(".log")
    arguments = (target, seconds, corpus, log)
    child = multiprocessing.get_context("fork").Process(target=_run, args=arguments)
    child.start()
    child.join()
    text = log.read_text(errors="replace")
    runs = re.search(r"number_of_executed_units: (\d+)", text)
    found = re.search(r"Test unit written to (.+)", text)
    fault = f"FAULT: see {log}" + (f" and {found[1]}" if found else "")
    count, verdict = int(runs[1]) if runs else 0, fault if child.exitcode else "clean"
    print(f"{corpus.name:<11}{count:>11,} inputs  {verdict}", flush=True)
    return not child.exitcode


def _run(target: "Target", seconds: int, corpus: Path, log: Path) -> None:
    with log.open("wb") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    seeds = target.seeds()
    for number, seed in enumerate(seeds):
        (corpus / f"seed{number}").write_bytes(seed)

    def change(data: bytes, max_size: int, seed: int) -> bytes:
        if seed % 3:
            return mutate(data, seeds, Random(seed))[:max_size]
        return bytes(atheris.Mutate(data, max_size))

    options = (f"-max_total_time={seconds}", f"-artifact_prefix={corpus}-", "-print_final_stats=1")
    atheris.Setup(["fuzz", str(corpus), *_CAPS, *options], target.survive, custom_mutator=change)
    atheris.Fuzz()
