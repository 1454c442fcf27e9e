"""Runs us and the peers back to back, checks that the fills agree, and prints the ratios."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from emulator.cli.options import check_output, write_output
from emulator.core.errors import InputError

from . import fix, flows, latency, memory, pauses, rows, scaling, startup, throughput
from .measuring import ROOT, CheckError, Plan, Stopwatch

AAPL_FILE = "AAPL_2012-06-21_34200000_36000000_message_50.csv"
_OTHERS: dict[str, Callable[[Plan], list[rows.Row]]] = {
    "meo-latency": latency.measure,
    "fix": fix.measure,
    "scaling": scaling.measure,
    "order-size": memory.per_order,
    "long-run": memory.long_run,
    "startup": startup.measure,
    "gc": pauses.measure,
}
NAMES = (*throughput.NAMES, *_OTHERS)
_FEWEST_OPERATIONS = 100


def main(arguments: list[str] | None = None) -> int:
    args = _parse(arguments)
    try:
        if args.json:
            check_output(args.json, [str(args.data / AAPL_FILE)])
        results = _measure(args)
        print(rows.markdown(results, args.rounds))
        if args.json:
            write_output(args.json, rows.json(results, args.rounds))
    except (CheckError, InputError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1 if isinstance(error, CheckError) else 2
    return 0


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 tools/run.py bench", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"rows to run; default: {', '.join(NAMES)}")
    add("--rounds", type=int, default=3, metavar="N", help="of each timing; default: %(default)s")
    add(
        "--operations",
        type=int,
        default=200_000,
        metavar="N",
        help="the length of the synthetic flow; default: %(default)s",
    )
    add(
        "--data",
        type=Path,
        default=ROOT.parent / "shared" / "data",
        metavar="FOLDER",
        help=f"where {AAPL_FILE} is; default: ../shared/data",
    )
    add("--json", metavar="F", help="also write the results here")
    args = parser.parse_intermixed_args(arguments)
    if unknown := [name for name in args.names if name not in NAMES]:
        parser.error(f"no row is named {unknown[0]!r}: choose from {', '.join(NAMES)}")
    if args.rounds < 1 or args.operations < _FEWEST_OPERATIONS:
        parser.error(f"give at least 1 round and {_FEWEST_OPERATIONS} operations")
    return args


def _measure(args: argparse.Namespace) -> rows.Results:
    names = args.names or NAMES
    engines = [name for name in throughput.NAMES if name in names]
    aapl = _aapl(args.data / AAPL_FILE) if engines else None
    plan, results = Plan(args.rounds, flows.synthetic(args.operations), aapl), rows.Results()
    if engines:
        with Stopwatch() as watch:
            results |= throughput.measure(plan, engines)
        print(f"{', '.join(engines)}: {watch.seconds:.0f} s", file=sys.stderr)
    for name, measure in _OTHERS.items():
        if name in names:
            with Stopwatch() as watch:
                results[name] = measure(plan)
            print(f"{name}: {watch.seconds:.0f} s", file=sys.stderr)
    return results


def _aapl(path: Path) -> flows.Flow | None:
    if not path.exists():
        print(f"skipping the AAPL flow: {path} is not here; see --data", file=sys.stderr)
        return None
    if not (flow := flows.lobster(path)):
        raise InputError("holds no new orders", str(path))
    return flow


if __name__ == "__main__":
    sys.exit(main())
