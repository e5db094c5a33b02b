"""Makes text from users, files and other programs safe to show, and puts lists into sentences."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Replace each character that could control a terminal or break a line with a space."""
    return "".join(character if character.isprintable() else " " for character in text)


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Join the items as in "a, b and c"."""
    *others, last = [*items] or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last
