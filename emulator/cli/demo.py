"""pearl-emu demo"""

import argparse

from emulator.cli.drill import add_run_options, run_files
from emulator.examples import example_path


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    return run_files([example_path("demo")], args)
