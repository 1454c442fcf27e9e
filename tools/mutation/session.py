"""A pytest plugin that, once the tests are collected, forks to run them on each mutant in turn."""

import gc
import os
import pickle
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pytest
from _pytest.runner import runtestprotocol
from tqdm import tqdm

from . import probes
from .mutants import Mutant, Mutation, Source

EQUIVALENTS = Path(__file__).with_name("equivalent.txt")
MEMORY_BYTES = 2 << 30


class Trace(NamedTuple):
    """What one test did on the real code."""

    passed: bool
    seconds: float
    touched: set[int]


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--mutate", action="append", type=Path)
    parser.addoption("--mutants-named", action="append", default=[])
    parser.addoption("--mutant-seconds", type=float)


def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> pytest.TestReport:
    """Writing out a failure takes longer than the test."""
    outcome: Any = "failed" if call.excinfo else "passed"
    assert call.when != "collect"
    return pytest.TestReport(item.nodeid, item.location, {}, outcome, None, call.when)


def pytest_runtestloop(session: pytest.Session) -> bool:
    if session.testsfailed:
        pytest.exit("the tests could not be collected", 2)
    options = session.config.option
    sources = {path: Source(path) for path in options.mutate}
    mutants = [mutant for source in sources.values() for mutant in source.mutants()]
    equivalent = _read_equivalents()
    if stale := equivalent - {mutant.name for mutant in mutants}:
        pytest.exit(f"{EQUIVALENTS.name} names no mutant in: {sorted(stale)}", 2)
    trial = Trial(session.items, sources, mutants, options.mutant_seconds)
    chosen = [
        each for each in mutants if any(w in each.name for w in options.mutants_named or [""])
    ]
    if not chosen:
        pytest.exit("no mutant has such a name", 2)
    counts: Counter[str] = Counter()
    for mutant in tqdm(chosen, disable=None, leave=False):
        outcome = "equivalent" if mutant.name in equivalent else trial.run(mutant)
        counts[outcome] += 1
        if outcome == "survived":
            tqdm.write(f"{mutant.path}:{mutant.original.lineno} survived: {mutant.name}")
    caught = counts["killed"] + counts["timed out"]
    print(
        f"{len(chosen)} mutants, {counts['equivalent']} of them equivalent. Caught {caught} of "
        f"{caught + counts['survived']}, {counts['timed out']} by timeout, "
        f"in {sum(os.times()[:4]):.0f} s of processor time."
    )
    session.testsfailed = counts["survived"]
    return True


class Trial:
    def __init__(
        self,
        tests: list[pytest.Item],
        sources: dict[Path, Source],
        mutants: list[Mutant],
        seconds: float,
    ) -> None:
        self._tests, self._sources, self._mutants, self._seconds = tests, sources, mutants, seconds
        self._kills: defaultdict[tuple[Path, str], Counter[int]] = defaultdict(Counter)
        _passes(tests[0])  # Lazy imports and caches are paid for once, before any fork.
        gc.freeze()
        self._traces: list[Trace] = _forked(self._trace)
        if self._traces is None:
            pytest.exit("the tests could not be run on the real code", 2)
        if failed := [
            t.nodeid for t, run in zip(tests, self._traces, strict=True) if not run.passed
        ]:
            pytest.exit(f"these tests fail on the real code: {failed}", 2)

    def run(self, mutant: Mutant) -> str:
        places = self._relevant(mutant)
        killers = _forked(partial(self._first_failure, mutant, places)) if places else []
        if killers is None:
            return "timed out"
        self._kills[mutant.path, mutant.scope].update(killers)
        return "killed" if killers else "survived"

    def _relevant(self, mutant: Mutant) -> list[int]:
        """First what killed its neighbours, then one case of each test, then the next of each."""
        number, kills = self._mutants.index(mutant), self._kills[mutant.path, mutant.scope]
        in_its_file = {n for n, each in enumerate(self._mutants) if each.path == mutant.path}
        cases: Counter[str] = Counter()
        keys = {}
        for place, trace in enumerate(self._traces):
            if number in trace.touched or mutant.scope == "top":
                function = self._tests[place].nodeid.partition("[")[0]
                cases[function] += 1
                is_slow = trace.seconds > 0.5
                is_remote = in_its_file.isdisjoint(trace.touched)
                keys[place] = (is_slow, is_remote, -kills[place], cases[function], trace.seconds)
        return sorted(keys, key=keys.__getitem__)

    def _trace(self) -> list[Trace]:
        for source in self._sources.values():
            vars(source.module)["_probes"] = probes
            source.install(probes.Probing(self._mutants))
        traces = []
        for test in self._tests:
            probes.touched.clear()
            started, passed = time.process_time(), _passes(test)
            traces.append(Trace(passed, time.process_time() - started, set(probes.touched)))
        return traces

    def _first_failure(self, mutant: Mutant, places: list[int]) -> list[int]:
        """Either signal ends the process: one for an endless loop, one for an endless wait."""
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
        signal.alarm(int(60 + 10 * self._seconds))
        try:
            self._sources[mutant.path].install(Mutation(mutant))
        except Exception:
            return places[:1]
        for place in places:
            if time.process_time() > self._seconds:
                break
            signal.setitimer(signal.ITIMER_PROF, 1 + 3 * self._traces[place].seconds)
            if not _passes(self._tests[place]):
                return [place]
        return []


def _passes(test: pytest.Item) -> bool:
    return all(report.passed for report in runtestprotocol(test, log=False))


def _forked(job: Callable[[], object]) -> Any:
    """The job's result, or None if its process died."""
    sys.stdout.flush()
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            with open(writing, "wb") as pipe:
                pickle.dump(job(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        result = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(result) if result else None


def _read_equivalents() -> set[str]:
    lines = EQUIVALENTS.read_text().splitlines()
    return {line for line in lines if line and not line.startswith("#")}
