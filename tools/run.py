"""Sets up a virtual environment from pinned versions, then runs the demo, tests or checks in it.

It needs only Python 3.11 or later. Arguments after the job go to the demo or to pytest.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PINS = ROOT / "tools" / "pins.txt"
JOBS = {
    "demo": (".venv", ".", [["pearl-emu", "demo"]]),
    "test": (".venv-dev", ".[dev]", [["pytest", "-q", "-n", "auto"]]),
    "lint": (
        ".venv-dev",
        ".[dev]",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
}


def prepare(folder: Path, target: str) -> Path:
    """Installs again only when the pins or the project's metadata have changed."""
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    recipe = PINS.read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    wanted = hashlib.sha256(recipe + f"{ROOT} {sys.version}".encode()).hexdigest()
    stamp = folder / "installed"
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"setting up {folder.name} ...", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=stamp.exists())
        pip = [str(scripts / "python"), "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        subprocess.run([*pip, "-c", PINS, "-e", target], cwd=ROOT, check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return scripts


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pearl-emulator needs Python 3.11 or later")
    if not arguments or arguments[0] not in JOBS:
        print(f"usage: python3 tools/run.py {{{','.join(JOBS)}}} [ARGUMENT ...]", file=sys.stderr)
        return 2
    folder, target, commands = JOBS[arguments[0]]
    try:
        scripts = prepare(ROOT / folder, target)
        for program, *options in commands:
            subprocess.run([scripts / program, *options, *arguments[1:]], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
