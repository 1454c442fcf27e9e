"""What the commands share in reading options and writing files."""

import argparse
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from emulator.core.errors import InputError

T = TypeVar("T")


def option(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that keeps the parser's own account of what is wrong."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def check_output(path: str | None, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuses, before any work is done, a file that cannot be written or that is an input."""
    if path is None:
        return
    if os.path.isdir(path):
        raise InputError("is a folder; name a file to write", path)
    if os.path.exists(path) and any(
        os.path.exists(i) and os.path.samefile(path, i) for i in inputs
    ):
        raise InputError("is an input of this run, and would be overwritten", path)


def write_output(path: str, content: bytes) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
