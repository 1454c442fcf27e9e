"""Sets up a virtual environment from pinned versions, then runs one job in it.

It needs only Python 3.11 or later. Arguments after the job go to the demo, pytest or the benchmark.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PINS = ROOT / "tools" / "pins.txt"
PEERS = ROOT / "tools" / "bench" / "peers.txt"
JOBS = {
    "demo": (".venv", ".", [["pearl-emu", "demo"]]),
    "test": (".venv-dev", ".[dev]", [["pytest", "-q", "-n", "auto"]]),
    "lint": (
        ".venv-dev",
        ".[dev]",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
    "bench": (".venv-bench", ".", [["python", "-m", "tools.bench"]]),
    "fuzz": (".venv-fuzz", ".", [["python", "-m", "tools.fuzz"]]),
}


def prepare(folder: Path, target: str, peers: list[str]) -> Path:
    """Installs again only when the pins or the project's metadata have changed."""
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    recipe = PINS.read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    wanted = hashlib.sha256(recipe + f"{ROOT} {sys.version} {peers}".encode()).hexdigest()
    stamp = folder / "installed"
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"setting up {folder.name} ...", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=stamp.exists())
        pip = [str(scripts / "python"), "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        subprocess.run([*pip, "-c", PINS, "-e", target], cwd=ROOT, check=True, stdout=sys.stderr)
        # One by one, so that a peer with no build for this platform costs only its own rows.
        # Our pins do not bind what they depend on.
        failures = [peer for peer in peers if subprocess.call([*pip, peer], stdout=sys.stderr)]
        if not failures:
            stamp.write_text(wanted)
    return scripts


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pearl-emulator needs Python 3.11 or later")
    if not arguments or arguments[0] not in JOBS:
        print(f"usage: python3 tools/run.py {{{','.join(JOBS)}}} [ARGUMENT ...]", file=sys.stderr)
        return 2
    folder, target, commands = JOBS[arguments[0]]
    extras = {"bench": PEERS.read_text().splitlines(), "fuzz": ["atheris>=3.0"]}
    lines = extras.get(arguments[0], [])
    peers = [line for line in lines if line and not line.startswith("#")]
    try:
        scripts = prepare(ROOT / folder, target, peers)
        for program, *options in commands:
            subprocess.run([scripts / program, *options, *arguments[1:]], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
