"""Small widgets and layout helpers. Text given to them stays text, where Qt might read it as HTML."""

import html
import time
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar, TypeVar

from PyQt6 import sip
from PyQt6.QtCore import QPoint, QRectF, QSize, Qt, QUrl
from PyQt6.QtGui import QColor, QDesktopServices, QKeyEvent, QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import (
    QApplication,
    QBoxLayout,
    QButtonGroup,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStackedLayout,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from realtime_stress.dashboard.theme import ThemeManager

_FOCUS_FIRST = "focusFirst"
GAP_PX = 8
SMALLEST_TEXT_PX = 11
CENTRE = Qt.AlignmentFlag.AlignCenter
LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
ENTER_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)

Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | int
"""A widget or layout, alone or with its stretch; a bare number is empty space of that stretch."""
Box = TypeVar("Box", bound=QBoxLayout)


def clock(seconds: float) -> str:
    minutes, second = divmod(int(max(seconds, 0)), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def quantity(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def show_in_desktop(path: Path) -> bool:
    """Open a page in the browser, or a folder in the file manager."""
    return QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute())))


def tooltip(text: str) -> str:
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>" if text else ""


def label(text: str = "", role: str = "", *, wrap: bool = False, centred: bool = False) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setObjectName(role)
    made.setWordWrap(wrap)
    if wrap:
        made.setMinimumWidth(1)  # Otherwise one long word, such as a path, would widen the window.
    if centred:
        made.setAlignment(CENTRE)
    return made


class PushButton(QPushButton):
    """A button that Enter presses too, and that ignores the second half of a double click.

    That half would otherwise press a button of the next page.
    """

    _last_click: ClassVar[tuple[float, QPoint, int]] = (0.0, QPoint(), 0)
    """When and where any button was last pressed, and the identity of that button."""

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        # Qt reports no double click when the two halves reach different windows, as after a dialog closes.
        clicked_s, position, identity = PushButton._last_click
        here = event.globalPosition().toPoint()
        is_soon = 1000 * (time.monotonic() - clicked_s) < QApplication.doubleClickInterval()
        is_near = (here - position).manhattanLength() < QApplication.startDragDistance()
        if identity == id(self) or not (is_soon and is_near):
            PushButton._last_click = (time.monotonic(), here, id(self))
            super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        pass

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in ENTER_KEYS:
            if not event.isAutoRepeat():  # A held key would go on to press the next page's button.
                self.click()
        else:
            super().keyPressEvent(event)


def button(text: str, clicked: Callable[[], object], role: str = "") -> QPushButton:
    made = PushButton(text)
    made.setObjectName(role)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: clicked())
    return made


def menu_button(text: str, menu: QMenu) -> QPushButton:
    made = button(text, lambda: menu.popup(made.mapToGlobal(QPoint(0, -menu.sizeHint().height()))), "large")
    return made


def focus_first(widget: QWidget) -> None:
    """Let this widget have the keyboard when its page appears. A focus proxy would make Tab skip others."""
    widget.setProperty(_FOCUS_FIRST, True)


def first_to_focus(page: QWidget) -> QWidget:
    return next((each for each in page.findChildren(QWidget) if each.property(_FOCUS_FIRST)), page)


def narrow_combo() -> QComboBox:
    """Return a combo box that long items do not widen."""
    box = QComboBox()
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def progress_bar() -> QProgressBar:
    """Return a thin bar, which only shows activity until it is given a maximum."""
    bar = QProgressBar()
    bar.setRange(0, 0)
    bar.setTextVisible(False)
    return bar


def row(*parts: Part, gap: int = GAP_PX) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, gap)


def column(*parts: Part, gap: int = GAP_PX) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, gap)


def _filled(box: Box, parts: tuple[Part, ...], gap: int) -> Box:
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(gap)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if isinstance(item, int):
            box.addStretch(item)
        elif isinstance(item, QLayout):
            box.addLayout(item, stretch)
        else:
            box.addWidget(item, stretch)
    return box


def card(layout: QLayout, margin: int = 10) -> QFrame:
    frame = QFrame()
    frame.setObjectName("card")
    layout.setContentsMargins(margin + 2, margin, margin + 2, margin)
    frame.setLayout(layout)
    return frame


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setObjectName("inside")
    widget.setLayout(layout)
    return widget


def clear(layout: QLayout) -> None:
    """Delete the widgets of a layout."""
    while item := layout.takeAt(0):
        if widget := item.widget():
            widget.hide()
            widget.deleteLater()


def scrolling(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(holder(layout))
    return area


class Folded(QWidget):
    """Controls that few people need, hidden behind a heading until it is clicked."""

    def __init__(self, title: str, layout: QLayout) -> None:
        super().__init__()
        self._title, self.content = title, holder(layout)
        self.toggle = button("", lambda: self.set_open(self.toggle.isChecked()), "link")
        self.toggle.setCheckable(True)
        self.setLayout(column(row(self.toggle, 1), self.content, gap=4))
        self.set_open(False)

    def set_open(self, is_open: bool) -> None:
        self.toggle.setChecked(is_open)
        self.toggle.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self.content.setVisible(is_open)


class Slot(QWidget):
    """Shows its own widget, or in the same place one that is borrowed and that outlives the page."""

    def __init__(self, own: QWidget) -> None:
        super().__init__()
        self._own = own
        self._borrowed: QWidget | None = None
        self._lender: QWidget | None = None
        self._stack = QStackedLayout(self)
        self._stack.addWidget(own)

    def sizeHint(self) -> QSize:
        return self._own.sizeHint()  # A borrowed widget must not move the rest of the page.

    def minimumSizeHint(self) -> QSize:
        return self._own.minimumSizeHint()

    def borrow(self, widget: QWidget | None) -> None:
        """Show this widget instead of the own one. With None, give it back to its earlier parent."""
        if widget is self._borrowed:
            return
        if self._borrowed is not None and not sip.isdeleted(self._borrowed):
            self._stack.removeWidget(self._borrowed)
            self._borrowed.setParent(self._lender)  # type: ignore[arg-type]  # None is allowed too.
        self._borrowed = widget
        if widget is not None:
            self._lender = widget.parentWidget()
            self._stack.addWidget(widget)
        self._stack.setCurrentWidget(self._own if widget is None else widget)


class Chips(QWidget):
    """A row of small buttons of which one is chosen."""

    def __init__(self, texts: list[str], chosen: int, changed: Callable[[], object]) -> None:
        super().__init__()
        self.group = QButtonGroup(self)
        self.buttons = [QToolButton() for _ in texts]
        for place, chip in enumerate(self.buttons):
            chip.setObjectName("chip")
            chip.setText(texts[place])
            chip.setCheckable(True)
            chip.setChecked(place == chosen)
            self.group.addButton(chip, place)
        self.group.idClicked.connect(lambda _: changed())
        self.setLayout(row(*self.buttons, gap=0))

    @property
    def chosen(self) -> int:
        return self.group.checkedId()


class Canvas(QWidget):
    """A widget that draws itself. `least` is its smallest size before scaling."""

    least = (60, 40)

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__()
        self.theme = theme
        theme.changed.connect(self._restyle)

    def _restyle(self) -> None:
        # The signal goes to a Python method, because only those are disconnected when the widget is deleted.
        self.updateGeometry()
        self.update()

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def minimumSizeHint(self) -> QSize:
        return QSize(*map(self.theme.px, self.least))

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.draw(painter)

    def write(
        self,
        painter: QPainter,
        box: QRectF,
        text: str,
        size: float,
        colour: str,
        align: Qt.AlignmentFlag = CENTRE,
        bold: bool = False,
    ) -> float:
        """Draw one line, shortened to fit, and return its width."""
        painter.setFont(self.theme.font(size, bold))
        painter.setPen(QColor(colour))
        metrics = painter.fontMetrics()
        text = metrics.elidedText(" ".join(text.split()), Qt.TextElideMode.ElideRight, int(box.width()) + 1)
        painter.drawText(box, align | Qt.TextFlag.TextDontClip, text)
        return metrics.horizontalAdvance(text)

    def write_wrapped(
        self, painter: QPainter, box: QRectF, text: str, size: int, colour: str, bold: bool = False
    ) -> None:
        """Draw a text on as many lines as the box has room for, first made smaller and then cut to fit."""
        flags = LEFT | Qt.TextFlag.TextWordWrap

        def fits(shown: str) -> bool:
            return painter.boundingRect(box, flags, shown).height() <= box.height()

        for smaller in range(size, SMALLEST_TEXT_PX - 1, -1):
            painter.setFont(self.theme.font(smaller, bold))
            if fits(text):
                break
        words = text[:1000].split()
        while len(words) > 1 and not fits(text):
            words = words[: min(len(words) - 1, len(words) * 19 // 20)]
            text = " ".join(words) + "…"
        painter.setPen(QColor(colour))
        painter.drawText(box, flags, text)


def fill(painter: QPainter, box: QRectF, colour: str | QColor, radius: float) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(colour))
    painter.drawRoundedRect(box, radius, radius)


class Line(Canvas):
    """One line of text that is shortened to fit, where a label would widen the window."""

    least = (30, 22)

    def __init__(self, theme: ThemeManager, size: float, bold: bool = False) -> None:
        super().__init__(theme)
        self.text = ""
        self._size, self._bold = size, bold

    def set_text(self, text: str) -> None:
        if text != self.text:
            self.text = text
            self.setToolTip(tooltip(text))
            self.setAccessibleName(text)
            self.update()

    def draw(self, painter: QPainter) -> None:
        colour = self.theme.colours.text if self._bold else self.theme.colours.muted
        self.write(painter, QRectF(self.rect()), self.text, self._size, colour, LEFT, self._bold)
