"""Keeps users' text from acting on whatever shows it."""


def printable(text: str) -> str:
    """With control characters spelled out, which suits a terminal and XML alike."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
