"""pearl-emu examples"""

import argparse
from pathlib import Path

from emulator.cli.drill import add_run_options, run_files
from emulator.cli.options import write_output
from emulator.core.errors import InputError
from emulator.drill.loading import load_drills
from emulator.examples import example_names, example_path


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION")
    actions.add_parser("list", help="name each bundled drill (the default)")
    show = actions.add_parser("show", help="print a drill's file")
    show.add_argument("name", metavar="NAME", help="a name from the list")
    runner = actions.add_parser("run", help="run drills")
    add_run_options(runner)
    copy = actions.add_parser("copy", help="copy drills, to edit them")
    copy.add_argument("--to", default=".", metavar="FOLDER", help="default: the current folder")
    for each in (runner, copy):
        each.add_argument("names", nargs="*", metavar="NAME", help="default: all of them")


def run(args: argparse.Namespace) -> int:
    if args.action == "show":
        print(example_path(args.name).read_text(encoding="utf-8"), end="")
    elif args.action in ("run", "copy"):
        paths = [example_path(name) for name in args.names or example_names()]
        if args.action == "run":
            return run_files(paths, args)
        _copy(paths, Path(args.to))
    else:
        for name in example_names():
            print(f"{name:<26}{load_drills(example_path(name))[0].name}")
    return 0


def _copy(paths: list[Path], folder: Path) -> None:
    for path in paths:
        if (folder / path.name).exists():
            raise InputError("exists already; nothing was copied", str(folder / path.name))
    for path in paths:
        write_output(str(folder / path.name), path.read_bytes())
        print(folder / path.name)
