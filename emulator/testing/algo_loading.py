"""Finds the algo that a command line or a pytest option names."""

import importlib.util
import os
import sys
import traceback
from importlib.machinery import ModuleSpec
from pathlib import Path

from emulator.core.errors import InputError
from emulator.drill.reading import suggest
from emulator.testing.algo_tasks import place_of
from emulator.testing.run import Algo


def load_algo(name: str, folder: Path = Path()) -> Algo:
    """`FILE.py:FUNCTION` or `MODULE:FUNCTION`, looked for in `folder` first.

    The module is run afresh each time, so that its globals cannot carry one run into the next.
    """
    source, _, function = name.rpartition(":")
    if not source or not function:
        raise InputError(f"name the algo as FILE.py:FUNCTION or MODULE:FUNCTION, not {name!r}")
    try:
        spec = _find(source, folder)
        if spec is None or spec.loader is None:
            raise InputError("the algo's file or module was not found", source)
        module = importlib.util.module_from_spec(spec)
        # dataclasses look a class's module up by name. One imported already is left alone.
        sys.modules.setdefault(spec.name, module)
        spec.loader.exec_module(module)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        place = "" if isinstance(error, SyntaxError) else f" at {_place(error)}"
        cause = f"importing the algo raised {type(error).__name__}: {error}{place}"
        raise InputError(cause, source) from None
    algo: Algo | None = getattr(module, function, None)
    if not callable(algo):
        known = [key for key, each in vars(module).items() if callable(each)]
        raise InputError(f"has no function {function!r}; {suggest(function, known)}", source)
    return algo


def _place(error: BaseException) -> str:
    return place_of(traceback.walk_tb(error.__traceback__))


def _find(source: str, folder: Path) -> ModuleSpec | None:
    path = folder / source
    home = os.path.abspath(path.parent if source.endswith(".py") else folder)
    if home not in sys.path:
        sys.path.insert(0, home)
    if not source.endswith(".py"):
        return importlib.util.find_spec(source)
    if not path.is_file():
        return None
    return importlib.util.spec_from_file_location(f"pearl_algo_{path.stem}", path)
