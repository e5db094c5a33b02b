"""Finds the data folders that ship with the product."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """`devices` or `replay_data`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
