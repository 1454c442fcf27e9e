"""Delimited tables as spreadsheets and scripts save them, streamed with their line numbers."""

import csv
import datetime
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Final, TypeVar

from emulator.core.errors import InputError
from emulator.inputs.values import name_key, parse_count, parse_date, parse_price, quoted

MAX_LINES_ABOVE_TABLE: Final = 50

_DELIMITERS: Final = ",;\t|"
_SAMPLE_ROWS: Final = 100
# With its space, so that a spreadsheet's #DIV/0! is an error rather than a comment.
_REMARKS: Final = ("# ", "```")
_NO_VALUE: Final = frozenset({"", "-", "na", "n/a", "nan", "nat", "null", "none"})
# Exactly three digits after a mark prove nothing: it may separate thousands.
_PROVES_DECIMAL_COMMA: Final = re.compile(r"-?(0,\d+|[\d.\s]*\d,(\d\d?|\d{4,}))")
_PROVES_DECIMAL_POINT: Final = re.compile(r"-?\$?(0\.\d+|[\d,\s]*\d\.(\d\d?|\d{4,}))")
_EUROPEAN_NUMBER: Final = re.compile(r"[^.]*|-?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_THOUSANDS_OR_DECIMALS: Final = re.compile(r"\d{1,3},\d{3}")
_DAY_OR_MONTH_FIRST: Final = re.compile(r"0?([1-9]|1[0-2])[/-]0?(?!\1\D)([1-9]|1[0-2])[/-]\d+")

Value = TypeVar("Value")
Columns = Mapping[str, Collection[str]]
"""Our name for each column, and the other headings that files give it."""


class Notation:
    """How one file writes numbers and dates, as far as a sample of its cells shows."""

    def __init__(self, sample: Collection[str] = (), delimiter: str = ",") -> None:
        self._decimal_point = any(map(_PROVES_DECIMAL_POINT.fullmatch, sample))
        self._decimal_comma = not self._decimal_point and any(
            map(_PROVES_DECIMAL_COMMA.fullmatch, sample)
        )
        self._looks_european = self._decimal_comma or delimiter == ";"

    def with_decimal_point(self, text: str) -> str:
        if not self._decimal_comma:
            return text
        if not _EUROPEAN_NUMBER.fullmatch(text):
            raise ValueError(f"{quoted(text)} has a decimal point, but other rows have commas")
        return text.replace(".", "").replace(",", ".")

    def count(self, text: str) -> int:
        return parse_count(self.with_decimal_point(text))

    def price(self, text: str) -> int:
        mark_known = self._decimal_point or self._decimal_comma
        if not mark_known and _THOUSANDS_OR_DECIMALS.fullmatch(text):
            raise ValueError(f"the comma in {quoted(text)} may mark decimals; use a decimal point")
        price = parse_price(self.with_decimal_point(text))
        if price < 0:
            raise ValueError(f"{quoted(text)} is negative")
        return price

    def date(self, text: str) -> datetime.date:
        if self._looks_european and _DAY_OR_MONTH_FIRST.fullmatch(text):
            raise ValueError(
                f"{quoted(text)} may have the day first, in a file with semicolons or decimal "
                "commas; write it like 2024-08-28"
            )
        return parse_date(text)


class Row:
    """One record's cells by column name. A bad cell is an InputError at this row's line."""

    __slots__ = ("_cells", "file", "line", "notation")

    def __init__(self, cells: Mapping[str, str], file: str, line: int, notation: Notation) -> None:
        self._cells = cells
        self.file = file
        self.line = line
        self.notation = notation

    def text(self, column: str) -> str:
        return self._cells.get(column, "").strip()

    def required(self, column: str, parse: Callable[[str], Value]) -> Value:
        text = self.text(column)
        if not text:
            raise self.error(f"the {column} is missing")
        try:
            return parse(text)
        except ValueError as error:
            raise self.error(f"{column}: {error}") from None

    def optional(self, column: str, parse: Callable[[str], Value]) -> Value | None:
        """None for an empty cell, or one such as `NA` that a script wrote for it."""
        return None if self.text(column).lower() in _NO_VALUE else self.required(column, parse)

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.line)


class Grid:
    """The line number and cells of each non-empty row, from the first that `starts_table`.

    Whichever delimiter makes that row recognisable is the file's. Lines above it are a title.
    """

    def __init__(
        self, lines: Iterable[str], file: str, starts_table: Callable[[list[str]], bool]
    ) -> None:
        self._file = file
        self.lines_above: list[str] = []
        self.notation = Notation()
        self.rows: Iterator[tuple[int, list[str]]] = iter(())
        lines = iter(lines)
        for line in islice(lines, MAX_LINES_ABOVE_TABLE + 1):
            for delimiter in _DELIMITERS:
                if starts_table(_split(line, delimiter)):
                    rows = self._read(chain([line], lines), delimiter)
                    sample = list(islice(rows, _SAMPLE_ROWS))
                    cells = {cell.strip() for _, row in sample for cell in row}
                    self.notation = Notation(cells, delimiter)
                    self.rows = chain(sample, rows)
                    return
            self.lines_above.append(line)
        if not "".join(self.lines_above).strip() and next(lines, None) is None:
            raise InputError("the file is empty", file)

    def _read(self, lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
        # Strict, or one unclosed quote would silently swallow the rows after it.
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        first_line = line = len(self.lines_above) + 1
        try:
            for cells in reader:
                if "".join(cells).strip() and not cells[0].startswith(_REMARKS):
                    yield line, cells
                line = first_line + reader.line_num
        except csv.Error as error:
            cause = f"cannot split this row into cells; check its quotes ({error})"
            raise InputError(cause, self._file, line) from None


class Table:
    """A table with a header. Its columns may come in any order, among others that are ignored."""

    def __init__(
        self,
        lines: Iterable[str],
        file: str,
        *,
        kind: str,
        columns: Columns,
        required: Collection[str],
        footer: str | None = None,
    ) -> None:
        """`kind` names the file in messages. A row that starts with `footer` is skipped."""
        self._file = file
        self._required = required
        self._footer = re.compile(footer, re.IGNORECASE) if footer else None
        self._grid = Grid(lines, file, lambda cells: not _missing(cells, columns, required))
        header = next(self._grid.rows, None)
        if header is None:
            raise self._no_header(kind, columns)
        self.header_line, self._header = header
        self.positions = find_columns(self._header, columns)
        headings = [name_key(cell) for cell in self._header]
        for position in self.positions.values():
            if headings.count(headings[position]) > 1:
                cause = f"there are two columns named {quoted(self._header[position])}"
                raise InputError(cause, file, self.header_line)

    def __iter__(self) -> Iterator[Row]:
        width = len(self._header)
        least_width = 1 + max(self.positions[column] for column in self._required)
        for line, cells in self._grid.rows:
            # Files joined end to end repeat their header.
            if cells == self._header or self._is_footer(cells):
                continue
            if len(cells) < least_width or "".join(cells[width:]).strip():
                cause = f"this row has {len(cells)} cells, but the header has {width}"
                raise InputError(cause, self._file, line)
            named = {name: cells[at] for name, at in self.positions.items() if at < len(cells)}
            yield Row(named, self._file, line, self._grid.notation)

    def _is_footer(self, cells: list[str]) -> bool:
        return bool(self._footer and self._footer.match(" ".join(cells).strip()))

    def _no_header(self, kind: str, columns: Columns) -> InputError:
        """Blames the line that comes nearest to being the header."""
        candidates = (
            (_missing(_split(text, delimiter), columns, self._required), line)
            for line, text in enumerate(self._grid.lines_above, 1)
            for delimiter in _DELIMITERS
        )
        missing, line = min(candidates, key=lambda candidate: len(candidate[0]))
        cause = f"expected {kind}, but found no column for: {', '.join(missing)}"
        return InputError(cause, self._file, line)


def find_columns(headings: Iterable[str], columns: Columns) -> dict[str, int]:
    """The position of each column that is present, whatever its heading's case and spacing."""
    positions = {name_key(heading): position for position, heading in enumerate(headings)}
    found = {}
    for column, other_names in columns.items():
        for name in map(name_key, (column, *other_names)):
            if name in positions:
                found[column] = positions[name]
                break
    return found


def _missing(headings: list[str], columns: Columns, required: Collection[str]) -> list[str]:
    found = find_columns(headings, columns)
    return [column for column in required if column not in found]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
