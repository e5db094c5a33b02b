"""The participant's page of 1280 by 720 units, which is scaled to fit any screen, and its buttons."""

from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from PyQt6.QtCore import QPointF, QRectF, QSize, Qt
from PyQt6.QtGui import QBrush, QColor, QFont, QFontMetricsF, QPainter, QPen, QTransform

from realtime_stress.dashboard.theme import DARK

WIDTH, HEIGHT = 1280, 720
THEME = DARK
"""Always dark, so that every participant sees the same stimuli."""

CENTRE = Qt.AlignmentFlag.AlignCenter
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
SMALLEST_TEXT = 8
CONFIRM_KEYS = (Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_Enter)
_WRAP = Qt.TextFlag.TextWordWrap.value


def page_transform(size: QSize) -> QTransform:
    """Return the transform from page units to the pixels of a window of this size."""
    scale = min(size.width() / WIDTH, size.height() / HEIGHT)
    margins = (size.width() - scale * WIDTH) / 2, (size.height() - scale * HEIGHT) / 2
    return QTransform.fromTranslate(*margins).scale(scale, scale)


def centred(top: float, width: float, height: float) -> QRectF:
    return QRectF((WIDTH - width) / 2, top, width, height)


def cells(area: QRectF, count: int, gap: float) -> list[QRectF]:
    """Cut the area into equal cells, side by side."""
    width = (area.width() - gap * (count - 1)) / count
    return [
        QRectF(area.x() + place * (width + gap), area.y(), width, area.height()) for place in range(count)
    ]


class ScreenPainter:
    """Draws text and shapes in page units."""

    def __init__(self, painter: QPainter) -> None:
        self._painter = painter
        self.texts: list[str] = []
        """Every text that was drawn, for screen readers."""

    def text(
        self,
        area: QRectF,
        text: str,
        size: int,
        colour: str = THEME.text,
        *,
        bold: bool = False,
        align: Qt.AlignmentFlag = CENTRE,
    ) -> None:
        """Draw plain text, wrapped, and smaller if it would not fit."""
        font, _ = self.fit(area, text, size, bold)
        self._painter.setFont(font)
        self._painter.setPen(QColor(colour))
        self._painter.drawText(area, align.value | _WRAP, text)
        self.texts.append(text)

    def fit(self, area: QRectF, text: str, size: int, bold: bool = False) -> tuple[QFont, QRectF]:
        """Return the largest font up to this size in which the text fits, and the area that it covers."""
        font = QFont(self._painter.font())
        font.setBold(bold)
        font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
        for fitted in range(size, SMALLEST_TEXT - 1, -1):
            font.setPixelSize(fitted)
            needed = QFontMetricsF(font).boundingRect(area, _WRAP, text)
            if needed.width() <= area.width() and needed.height() <= area.height():
                break
        return font, needed

    def box(self, area: QRectF, fill: str, radius: float = 12, border: str | None = None) -> None:
        self._painter.setPen(QPen(QColor(border), 2) if border else Qt.PenStyle.NoPen)
        self._painter.setBrush(QColor(fill))
        radius = min(radius, area.width() / 2, area.height() / 2)
        self._painter.drawRoundedRect(area, radius, radius)

    def disc(self, centre: QPointF, radius: float, fill: str, border: str | None = None) -> None:
        self.box(
            QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius), fill, radius, border
        )

    def line(self, points: list[QPointF], colour: str, width: float) -> None:
        pen = QPen(QColor(colour), width, cap=Qt.PenCapStyle.RoundCap)
        self._painter.setPen(pen)
        # Qt strokes a wide path many times slower than its pieces.
        for start, end in pairwise(points):
            self._painter.drawLine(start, end)

    def wash(self, area: QRectF, brush: QBrush) -> None:
        """Fill an area with a gradient."""
        self._painter.fillRect(area, brush)

    def bar(self, area: QRectF, share: float, colour: str) -> None:
        """Draw a bar that is filled from the left."""
        self.box(area, THEME.raised)
        if share > 0:
            self.box(QRectF(area.x(), area.y(), area.width() * min(share, 1), area.height()), colour)


class ButtonAction(Enum):
    CHOOSE = auto()
    """Answer a trial."""
    SELECT = auto()
    """Move a rating's mark."""
    CONFIRM = auto()
    PLAY_TONE = auto()
    RESUME = auto()
    REPEAT = auto()
    SKIP = auto()
    STOP = auto()


@dataclass(frozen=True)
class Button:
    area: QRectF
    label: str
    action: ButtonAction
    keys: tuple[int, ...] = ()
    hint: str = ""
    """The name of its key, which is shown under the button."""
    place: int = 0


def paint_button(
    canvas: ScreenPainter, button: Button, *, filled: bool, lit: bool, dimmed: bool = False
) -> None:
    """Paint a button. It is `lit` under the pointer, and `dimmed` while it cannot be pressed."""
    border = None if dimmed else THEME.text if lit else THEME.accent if filled else THEME.border
    canvas.box(button.area, THEME.accent if filled else THEME.card if dimmed else THEME.raised, border=border)
    colour = THEME.on_accent if filled else THEME.muted if dimmed else THEME.text
    size = 26 if button.action != ButtonAction.CHOOSE else 36 if button.hint else 46
    canvas.text(button.area.adjusted(10, 4, -10, -4), button.label, size, colour, bold=True)
    if button.hint:
        below = QRectF(button.area.x(), button.area.bottom() + 6, button.area.width(), 28)
        canvas.text(below, button.hint, 18, THEME.muted)
