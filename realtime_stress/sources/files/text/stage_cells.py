"""Stages from the words in a table's column of stages or of markers."""

import unicodedata
from collections.abc import Iterator, Sequence

from realtime_stress.stream import Marker, MarkerKind

# A word that fills this many rows is a stage for as long. In fewer it is an event, and lasts until the next.
_HELD_ROWS = 100
# Mind Monitor logs blinks, clenches and connections among the user's own markers.
_HEADSET_EVENT = "/muse/"


class StageCells:
    """Follows one column from block to block."""

    def __init__(self) -> None:
        self.stage = ""
        self._since = 0
        self._rows = 0

    def markers(self, cells: Sequence[str]) -> Iterator[tuple[int, Marker]]:
        """Each with its row among these cells."""
        first, self._rows = self._rows, self._rows + len(cells)
        for row, cell in enumerate(cells):
            if cell == self.stage or (name := _name(cell)).casefold() == self.stage.casefold():
                continue
            if name or first + row - self._since >= _HELD_ROWS:
                yield row, Marker(MarkerKind.STAGE, name)
            self.stage, self._since = name, first + row


def _name(cell: str) -> str:
    is_none = cell.lower() == "nan" or cell.lower().startswith(_HEADSET_EVENT)
    return "" if is_none else unicodedata.normalize("NFC", cell)
