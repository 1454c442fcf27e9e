"""Messages in which every field differs from its neighbours, so that a shifted field shows."""

from typing import get_type_hints


def sample(layout):
    hints = get_type_hints(layout.kind)
    values = {}
    for index, (name, span) in enumerate(layout.spans.items()):
        width = span.stop - span.start
        if hints[name] is bytes:
            values[name] = bytes(65 + (index + place) % 26 for place in range(width))
        else:
            values[name] = int.from_bytes(bytes(range(index + 1, index + 1 + width)), "little")
    return layout.kind(**values)
