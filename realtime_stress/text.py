"""Makes text from users, files and other programs safe to show."""


def printable(text: str) -> str:
    """With a space for each character that could steer a terminal or break a line."""
    return "".join(character if character.isprintable() else " " for character in text)
