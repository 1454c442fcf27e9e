"""A journal's records as they are stored, one line each."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime

from msgspec.structs import asdict

from emulator.core.units import SECOND
from emulator.journal.file import JournalReader
from emulator.journal.headers import drill_of
from emulator.journal.records import Header


def input_rows(reader: JournalReader) -> Iterator[dict[str, object]]:
    day = None
    for record in reader:
        if isinstance(record, Header):
            day = drill_of(record, reader.path).day
            yield {"offset": reader.offset, "type": "header", "drill": record.drill}
            continue
        if day is None:
            raise reader.error("a run must begin with its header")
        seconds, rest = divmod(record.wall, SECOND)
        wall = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{rest:09d}Z"
        stamp = {"offset": reader.offset, "time": day.format(record.time), "wall": wall}
        for each in record.inputs:
            fields = {
                "to" if name == "time" else name: value.hex() if isinstance(value, bytes) else value
                for name, value in asdict(each).items()
            }
            yield {**stamp, "type": each.__struct_config__.tag, **fields}


def input_line(row: dict[str, object]) -> str:
    labelled = (
        str(value) if name in ("time", "wall", "type") else f"{name}={json.dumps(value)}"
        for name, value in row.items()
    )
    return " ".join(labelled)
