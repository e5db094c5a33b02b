"""The electrodes on a head seen from above, each with its grade as a colour and a shape, and the advice."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPen, QPolygonF

from realtime_stress.dashboard.theme import Theme, ThemeManager
from realtime_stress.dashboard.widgets.common import LEFT, Canvas, fill, tooltip
from realtime_stress.montage import position
from realtime_stress.signal_check import Contact, Grade, advise

HEAD_RADIUS = 1.22
"""The radius of the head. All positions in this module are in the units of `montage.position`."""
_REACH = 1.5


def grade_colour(colours: Theme, grade: Grade) -> str:
    return (colours.high, colours.elevated, colours.calm)[grade]


def draw_badge(painter: QPainter, colours: Theme, centre: QPointF, radius: float, grade: Grade) -> None:
    """Draw a grade's symbol: a circle for good, a diamond for fair and a square for poor."""
    painter.save()
    painter.translate(centre)
    if grade is Grade.FAIR:
        painter.rotate(45)
    half = radius if grade is Grade.GOOD else 0.88 * radius
    rounding = half if grade is Grade.GOOD else 0.2 * half
    fill(painter, QRectF(-half, -half, 2 * half, 2 * half), grade_colour(colours, grade), rounding)
    painter.restore()


def _places(names: Sequence[str]) -> tuple[np.ndarray, float]:
    """Return each channel's position, and the depth of the lowest. Unknown ones go below the head."""
    known: list[tuple[float, float] | None] = []
    for name in names:
        place = position(name)
        known.append(None if place in known else place)
    loose = known.count(None)
    across = max(8, math.ceil(math.sqrt(4 * loose)))
    pitch = 2 * _REACH / across
    spare = (
        ((n % across - (min(loose, across) - 1) / 2) * pitch, -_REACH - n // across * pitch)
        for n in range(loose)
    )
    places = np.array([place or next(spare) for place in known]).reshape(-1, 2)
    return places, max(_REACH - 0.15, 0.22 - places[:, 1].min(initial=0))


class HeadMap(Canvas):
    least = (90, 72)

    def __init__(self, theme: ThemeManager, names: Sequence[str]) -> None:
        super().__init__(theme)
        self.grades: Mapping[str, Grade] = {}
        self.impedances_kohm: Mapping[str, float] = {}
        self._tips: list[str] = []
        self._names = names
        self._places, self._depth = _places(names)
        apart = np.linalg.norm(self._places[:, np.newaxis] - self._places, axis=2)
        self._radius = min(0.19, 0.44 * apart[apart > 0].min(initial=1))
        self.setMouseTracking(True)

    def show_grades(self, grades: Mapping[str, Grade]) -> None:
        """Show these grades. A channel without a grade is drawn in grey."""
        if grades != self.grades:
            self.grades = grades
            self.update()

    def show_contacts(self, contacts: Sequence[Contact]) -> None:
        contacts = [contact for contact in contacts if contact.kind == "eeg"]
        self._tips = [f"{c.name}: {c.quality:.0%} usable. {c.advice}" for c in contacts]
        self.show_grades({contact.name: contact.grade for contact in contacts})

    def show_impedances(self, impedances_kohm: Mapping[str, float]) -> None:
        self.impedances_kohm = impedances_kohm
        self.update()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self._tips:
            away = [(self._point(*place) - event.position()).manhattanLength() for place in self._places]
            nearest = int(np.argmin(away))
            kohm = self.impedances_kohm.get(self._names[nearest])
            impedance = "" if kohm is None else f" Impedance: {kohm:.0f} kΩ."
            self.setToolTip(tooltip(self._tips[nearest] + impedance))

    def draw(self, painter: QPainter) -> None:
        colours, unit = self.theme.colours, self._unit_px
        self._draw_head(painter)
        radius = self._radius * unit
        for index, name in enumerate(self._names):
            centre = self._point(*self._places[index])
            box = QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius)
            if name in self.grades:
                draw_badge(painter, colours, centre, radius, self.grades[name])
            else:
                fill(painter, box, colours.border, radius)
            if radius >= 11:
                size = radius * min(0.66, 2.3 / len(name[:6] or " ")) / self.theme.scale
                colour = colours.on_accent if name in self.grades else colours.text
                if name in self.impedances_kohm:
                    figure, size = f"{self.impedances_kohm[name]:.0f}", 0.8 * size
                    self.write(painter, box.translated(0, 0.36 * radius), figure, size, colour)
                    box.translate(0, -0.3 * radius)
                self.write(painter, box, name, size, colour, bold=True)

    def _draw_head(self, painter: QPainter) -> None:
        colours, unit = self.theme.colours, self._unit_px
        painter.setPen(QPen(QColor(colours.muted), max(1.2, unit / 70)))
        painter.setBrush(QColor(colours.raised))
        nose = ((-0.16, HEAD_RADIUS - 0.05), (0, HEAD_RADIUS + 0.2), (0.16, HEAD_RADIUS - 0.05))
        painter.drawPolygon(QPolygonF([self._point(x, y) for x, y in nose]))
        for side in (-1, 1):
            painter.drawEllipse(self._point(side * HEAD_RADIUS, 0), 0.13 * unit, 0.27 * unit)
        painter.drawEllipse(self._point(0, 0), HEAD_RADIUS * unit, HEAD_RADIUS * unit)
        painter.setPen(QPen(QColor(colours.border), 1, Qt.PenStyle.DashLine))
        painter.drawEllipse(self._point(0, 0), unit, unit)
        if unit > 80:
            for side, word in ((-1, "left"), (1, "right")):
                box = QRectF(self._point(side * 1.2 - 0.3, 1.2), self._point(side * 1.2 + 0.3, 1.0))
                self.write(painter, box, word, 14, colours.muted)

    @property
    def _unit_px(self) -> float:
        return min(self.width() / (2 * _REACH), self.height() / (_REACH + self._depth))

    def _point(self, x: float, y: float) -> QPointF:
        middle = (_REACH - self._depth) / 2
        return QPointF(self.width() / 2 + x * self._unit_px, self.height() / 2 - (y - middle) * self._unit_px)


class GradeKey(Canvas):
    least = (270, 24)

    def draw(self, painter: QPainter) -> None:
        colours, pitch = self.theme.colours, self.theme.px(90)
        for place, grade in enumerate(reversed(Grade)):
            x = self.width() / 2 + (place - 1.3) * pitch
            draw_badge(painter, colours, QPointF(x, self.height() / 2), self.theme.px(8), grade)
            box = QRectF(x + self.theme.px(16), 0, pitch, self.height())
            self.write(painter, box, grade.name.lower(), 15, colours.text, LEFT)


class Advice(Canvas):
    """What to do about the electrodes. The worst comes first, and the rest follow as far as there is room."""

    least = (150, 72)

    def __init__(self, theme: ThemeManager, size: float) -> None:
        super().__init__(theme)
        self.lines: list[tuple[Grade, str, str]] = []
        self._size = size

    def show_contacts(self, contacts: Sequence[Contact]) -> None:
        if (lines := advise(contacts)) != self.lines:
            self.lines = lines
            self.update()

    def draw(self, painter: QPainter) -> None:
        colours, line = self.theme.colours, self.theme.px(1.4 * self._size)
        top, width = 0.0, self.width() - line
        for grade, channels, advice in self.lines:
            painter.setFont(self.theme.font(self._size))
            wrapped = Qt.TextFlag.TextWordWrap
            box = painter.boundingRect(QRectF(line, top + line, width, 0), wrapped, advice)
            if top and box.bottom() > self.height():
                break
            draw_badge(painter, colours, QPointF(0.4 * line, top + line / 2), 0.3 * line, grade)
            self.write(
                painter, QRectF(line, top, width, line), channels, self._size, colours.text, LEFT, True
            )
            painter.setFont(self.theme.font(self._size))
            painter.drawText(box, wrapped, advice)
            top = box.bottom() + 0.6 * line
