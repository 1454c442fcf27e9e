"""pearl-emu schema"""

import argparse
import json

from emulator.drill.schema import drill_schema


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it, then start a drill with '# yaml-language-server: $schema=FILE'."


def run(args: argparse.Namespace) -> int:
    print(json.dumps(drill_schema(), indent=1))
    return 0
