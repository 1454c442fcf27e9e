"""Turns a file into text, whatever its encoding, line ends or compression."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import Final

from emulator.core.errors import InputError

MEBIBYTE: Final = 1 << 20
MAX_TEXT_BYTES: Final = 64 * MEBIBYTE
"""For a file held whole in memory. Like every limit here, it counts bytes after gunzipping."""
MAX_STREAM_BYTES: Final = 64 * 1024 * MEBIBYTE
"""For a file read line by line. A day of a 50-level LOBSTER book is a few gigabytes."""
MAX_LINE_CHARACTERS: Final = MEBIBYTE

_CHUNK_BYTES: Final = 256 * 1024
_BINARY: Final = "this is a binary file, not text: it holds a NUL byte"
_ANOTHER_ALPHABET: Final = re.compile(rb"[\xa1-\xff]{4}")
"""Western words never have four accented letters in a row; Cyrillic and Asian text has."""
_GZIP_MAGIC: Final = b"\x1f\x8b"
_BYTE_ORDER_MARKS: Final = (
    # UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS: Final = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as CSV or plain text",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"%PDF-": "a PDF document, not a text file",
    b"{\\rtf": "rich text; save it as plain text",
}


def read_text(path: str | os.PathLike[str], *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole file, with `\\n` line ends. Raises InputError if it is not readable text."""
    return "".join(_text_chunks(os.fspath(path), max_bytes))


def read_lines(path: str | os.PathLike[str], *, max_bytes: int = MAX_STREAM_BYTES) -> Iterator[str]:
    """The same text a line at a time, each with its line end, in constant memory."""
    file = os.fspath(path)
    unfinished = ""
    lines_read = 0
    for chunk in _text_chunks(file, max_bytes):
        lines = io.StringIO(unfinished + chunk).readlines()
        # A chunk is shorter than the limit, so only the line carried over can exceed it.
        if lines and len(lines[0]) > MAX_LINE_CHARACTERS:
            cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            raise InputError(cause, file, lines_read + 1)
        unfinished = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        lines_read += len(lines)
        yield from lines
    if unfinished:
        yield unfinished


def _text_chunks(file: str, max_bytes: int) -> Iterator[str]:
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    decoder: _Decoder | None = None
    line = 1
    for data in _byte_chunks(file, max_bytes):
        decoder = decoder or _Decoder(_encoding_of(data, file))
        try:
            text = newlines.decode(decoder.decode(data), final=not data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(error.encoding, "ignore")
            cause = f"this is not valid {decoder.description} text; save the file as UTF-8"
            raise InputError(cause, file, line + before.count("\n")) from None
        if "\0" in text:
            raise InputError(_BINARY, file, line + text.count("\n", 0, text.index("\0")))
        line += text.count("\n")
        # Joined files hold byte-order marks in the middle; DOS tools end a file with Ctrl-Z.
        yield text.replace("\ufeff", "").replace("\x1a", "")


class _Decoder:
    """Decodes as the file's start says or, if it does not, as UTF-8 and else Windows-1252."""

    def __init__(self, encoding: str | None) -> None:
        self.description = (encoding or "UTF-8 or Windows-1252").replace("utf", "UTF")
        self._may_be_windows = encoding is None
        self._is_windows = False
        self._decoder = codecs.getincrementaldecoder(encoding or "utf-8")()

    def decode(self, data: bytes) -> str:
        if not self._is_windows:
            try:
                return self._decoder.decode(data, final=not data)
            except UnicodeDecodeError as error:
                # Good UTF-8 before the fault means a damaged file, not another encoding.
                if not (self._may_be_windows and error.object[: error.start].isascii()):
                    raise
                self._is_windows, data = True, error.object
        if foreign := _ANOTHER_ALPHABET.search(data):
            raise UnicodeDecodeError("cp1252", data, *foreign.span(), "another code page")
        return data.decode("cp1252")


def _encoding_of(start: bytes, file: str) -> str | None:
    for magic, description in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"this is {description}", file)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Our formats are mostly ASCII, which in UTF-16 has a zero in every other byte.
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if even_zeros or odd_zeros:
        raise InputError(_BINARY, file, 1 + start.count(b"\n", 0, start.index(0)))
    return None


def _byte_chunks(file: str, max_bytes: int) -> Iterator[bytes]:
    """The file's bytes, gunzipped if need be. An empty chunk marks the end."""
    if os.path.isdir(file):
        raise InputError("this is a folder, not a file", file)
    try:
        with open(file, "rb") as stream:
            compressed = stream.peek(2).startswith(_GZIP_MAGIC)
            chunks = _gunzip(stream, file) if compressed else _chunks_of(stream)
            total = 0
            for chunk in chunks:
                total += len(chunk)
                if total > max_bytes:
                    size = "unpacks to more" if compressed else "is larger"
                    raise InputError(f"the file {size} than the limit of {max_bytes:,} bytes", file)
                yield chunk
    except FileNotFoundError:
        raise InputError("no such file", file) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", file) from None
    except ValueError:
        raise InputError(f"{file!r} is not a file name") from None
    yield b""


def _gunzip(stream: io.BufferedIOBase, file: str) -> Iterator[bytes]:
    # Imported here because every command reads a file and few of those are compressed.
    import gzip
    import zlib

    try:
        with gzip.GzipFile(fileobj=stream) as unpacked:
            yield from _chunks_of(unpacked)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short", file) from None


def _chunks_of(stream: io.BufferedIOBase) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        yield chunk
