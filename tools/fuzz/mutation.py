"""Changes to an input that keep most of its shape, so that they get past the first checks."""

import re
from collections.abc import Sequence
from random import Random

SEPARATOR = b"\n~~\n"
"""Between the parts of an input that stands for several messages or files."""

_NUMBER = re.compile(rb"\d+(\.\d+)?")
_WORD = re.compile(rb"[A-Za-z_][\w.]*")
_FIELD = re.compile(rb"[^|,{}\n]+[|,\n]")
_NUMBERS = (
    *b"0 1 2 -1 59 99 100 255 256 9999 65536 0.0001 0.000001 0.99995 1e9 1e400 nan".split(),
    *(b"%d" % each for each in (10**7, 10**8, 10**9, 2**32, 10**12, 10**18, 2**63, 2**64)),
    b"9" * 5000,
)
_WORDS = (
    *b'"" none null [] {} ~ () _ "\\0" "\\x01" "\\ud800" <b> %00'.split(),
    *(each.encode() for each in ("\xe9", "\xb2", "\u0663", "\U0001f600", "X" * 12, "X" * 65)),
)
_BYTES = (*(bytes([each]) for each in b"\0\1\2\3 \x7f\x80\xff"), b"\xff" * 4, b"\xff" * 8, bytes(8))


def mutate(data: bytes, seeds: Sequence[bytes], random: Random) -> bytes:
    for _ in range(random.choice((1, 1, 2, 4))):
        data = _change(data, random.choice(seeds), random)
    return data


def _change(data: bytes, other: bytes, random: Random) -> bytes:
    def span(pattern: re.Pattern[bytes], text: bytes) -> tuple[int, int]:
        return random.choice([each.span() for each in pattern.finditer(text)] or [(0, 0)])

    start = end = random.randint(0, len(data))
    match random.randrange(9):
        case 0 | 1:
            (start, end), new = span(_NUMBER, data), random.choice(_NUMBERS)
        case 2:
            (start, end), new = span(_WORD, data), random.choice(_WORDS)
        case 3:
            (start, end), new = span(_WORD, data), other[slice(*span(_WORD, other))]
        case 4:
            start = end = span(_FIELD, data)[0]
            new = other[slice(*span(_FIELD, other))]
        case 5:
            (start, end), new = span(_FIELD, data), b""
        case 6:
            joint = SEPARATOR if SEPARATOR in data else b"\n"
            parts = data.split(joint)
            parts.insert(random.randint(1, len(parts)), random.choice(other.split(joint)))
            return joint.join(parts)
        case _:
            new = random.choice((random.choice(_BYTES), random.randbytes(1)))
            end = start + len(new)
    return data[:start] + new + data[end:]
