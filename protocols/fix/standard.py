"""What the FIX standard defines and the exchange does not use: enough to read past it."""

from typing import Final

# The exchange borrows tags from later versions and so do clients, so the line is drawn at FIX 4.4.
TAGS: Final = frozenset(range(1, 957))
MESSAGE_TYPES: Final = frozenset("0123456789ABCDEFGHJKLMNPQRSTVWXYZabcdefghijklm")

OTHER_HEADER_TAGS: Final = frozenset({90, 91, 212, 213, 347, 369, 370})
TRAILER_TAGS: Final = frozenset({93, 89, 10})

DATA_TAG_AFTER: Final = {90: 91, 93: 89, 95: 96, 212: 213, 445: 446} | {
    length_tag: length_tag + 1 for length_tag in range(348, 365, 2)
}
"""Length tag to data tag. Data may hold any byte, the field separator included."""

GROUPS: Final[dict[int, tuple[int, ...]]] = {
    78: (79, 80),  # allocations
    384: (372, 385),  # message types, in a logon
    386: (336, 625),  # trading sessions
    453: (448, 447, 452, 802, 523, 803),  # parties, with their sub ids
}
"""Count tag to member tags. The first member begins each entry."""
