"""A whole `pearl-emu drill` process, against a process that only imports our two libraries."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from .measuring import ROOT, CheckError, Plan, Stopwatch, interleave
from .rows import Row, Target, ratio_row

_DRILL = "emulator/examples/news-halt.yaml"
_RUNS_A_ROUND = 3


def measure(plan: Plan) -> list[Row]:
    script = shutil.which("pearl-emu", path=Path(sys.executable).parent)
    program = [script] if script else [sys.executable, "-m", "emulator"]
    jobs = {
        "drill": partial(_milliseconds, *program, "drill", _DRILL),
        "imports": partial(_milliseconds, sys.executable, "-c", "import trio, msgspec"),
    }
    interleave(jobs, 1)  # Fills the bytecode and file caches.
    ours, floor = interleave(jobs, _RUNS_A_ROUND * plan.rounds).values()
    what = "`pearl-emu drill` on one small file"
    return [ratio_row(what, ours, floor, "`import trio, msgspec`", "ms", Target("at most", 3))]


def _milliseconds(*command: str) -> float:
    with Stopwatch() as watch:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise CheckError(f"{' '.join(command)} failed: {done.stdout}{done.stderr}")
    return watch.seconds * 1000
