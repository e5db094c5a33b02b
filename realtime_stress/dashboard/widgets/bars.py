"""The bars around the pages: the header, the controls of a played file, and the folder for recordings."""

from collections.abc import Callable

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QFontMetrics, QMouseEvent, QPainter
from PyQt6.QtWidgets import QComboBox, QMenu, QSizePolicy, QSlider, QStyle, QWidget

from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import (
    LEFT,
    Canvas,
    Line,
    button,
    clock,
    fill,
    label,
    progress_bar,
    row,
)
from realtime_stress.sources.player import Player

SPEEDS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)


class Pill(Canvas):
    """A rounded status label. `tone` names a theme colour, which fills the label if `loud` is set."""

    least = (0, 30)

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.text, self._tone, self._loud = "", "muted", False
        self.hide()

    def set(self, text: str, tone: str = "muted", loud: bool = False) -> None:
        if (text, tone, loud) != (self.text, self._tone, self._loud):
            if len(text) != len(self.text):
                self.updateGeometry()
            self.text, self._tone, self._loud = text, tone, loud
            self.setAccessibleName(text)
            self.setVisible(bool(text))
            self.update()

    def minimumSizeHint(self) -> QSize:
        width = QFontMetrics(self.theme.font(15, bold=True)).horizontalAdvance(self.text)
        return QSize(width + self.theme.px(48), self.theme.px(self.least[1]))

    def draw(self, painter: QPainter) -> None:
        theme, colours, box = self.theme, self.theme.colours, QRectF(self.rect())
        colour = getattr(colours, self._tone)
        fill(painter, box, colour if self._loud else blend(colour, colours.card, 0.16), box.height() / 2)
        dot = QRectF(theme.px(13), box.height() / 2 - theme.px(5), theme.px(10), theme.px(10))
        fill(painter, dot, colours.on_accent if self._loud else colour, theme.px(5))
        ink = colours.on_accent if self._loud else colours.text
        self.write(painter, box.adjusted(theme.px(30), 0, 0, 0), self.text, 15, ink, LEFT, bold=True)


class CompileProgress(QWidget):
    """Shows how far the signal processing is compiled. It appears only on a first start."""

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__()
        self.bar = progress_bar()
        self.bar.setMaximum(100)
        self.bar.setFixedWidth(theme.px(160))
        self.setLayout(row(label("First start: preparing the signal processing", "muted"), self.bar))
        self.hide()

    def show_share(self, share: float | None) -> None:
        self.setVisible(share is not None)
        self.bar.setValue(round(100 * (share or 0)))


class HeaderBar(QWidget):
    def __init__(self, theme: ThemeManager, menu: QMenu, finish: QWidget) -> None:
        super().__init__()
        self.title = Line(theme, 18, bold=True)
        self.alert, self.connection, self.recording = Pill(theme), Pill(theme), Pill(theme)
        self.activity, self.compiling = Pill(theme), CompileProgress(theme)
        self.battery = Pill(theme)
        self.menu = button("Menu", lambda: menu.popup(self.menu.mapToGlobal(self.menu.rect().bottomLeft())))
        self.menu.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        # The pills come and go, so they lie before the buttons, which then stay where they are.
        pills = (self.activity, self.alert, self.battery, self.connection, self.recording)
        self.setLayout(row((self.title, 1), self.compiling, *pills, finish, self.menu))


class SeekSlider(QSlider):
    """A slider whose handle jumps to a click, as a media player's does."""

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            x = round(event.position().x())
            self.setValue(QStyle.sliderValueFromPosition(0, self.maximum(), x, self.width()))
            super().mousePressEvent(event)
            self.setSliderDown(True)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        super().mouseReleaseEvent(event)
        self.setSliderDown(False)


class Transport(QWidget):
    """The pause button, position and speed of a played file."""

    def __init__(self, player: Player, action: Actions, seek: Callable[[float], object]) -> None:
        super().__init__()
        self._player = player
        self._speeds = sorted({*SPEEDS, player.speed})
        self.position = label()
        self.slider = SeekSlider(Qt.Orientation.Horizontal)
        self.slider.setMinimumWidth(120)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.sliderReleased.connect(lambda: seek(self.slider.value()))
        self.speed = QComboBox()
        self.speed.addItems([f"{speed:g}×" for speed in self._speeds])
        self.speed.setCurrentIndex(self._speeds.index(player.speed))
        self.speed.setToolTip("Speed (+ and -)")
        self.speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.speed.currentIndexChanged.connect(self._set_speed)
        action.slower.triggered.connect(self._slower)
        action.faster.triggered.connect(self._faster)
        self.pause = ActionButton(action.pause)
        self.pause.setFixedWidth(self.pause.fontMetrics().horizontalAdvance("Pause") * 2 + 20)
        self.setLayout(row(self.pause, (self.slider, 1), self.position, self.speed))

    def show_position(self, time_s: float) -> None:
        duration_s = self._player.info.duration_s
        if self.slider.isSliderDown():
            time_s = self.slider.value()
        else:
            self.slider.setMaximum(round(duration_s or time_s + 60))
            self.slider.setValue(int(time_s))
        self.position.setText(f"{clock(time_s)} of {clock(duration_s)}" if duration_s else clock(time_s))

    def _set_speed(self, place: int) -> None:
        self._player.speed = self._speeds[place]

    def _slower(self) -> None:
        self.speed.setCurrentIndex(max(self.speed.currentIndex() - 1, 0))

    def _faster(self) -> None:
        self.speed.setCurrentIndex(min(self.speed.currentIndex() + 1, len(self._speeds) - 1))


class FolderLine(QWidget):
    """Shows where recordings go, with a button to change it."""

    def __init__(self, host: Host) -> None:
        super().__init__()
        self._preferences = host.preferences
        self._line = Line(host.theme, 14)
        self.setLayout(row((self._line, 1), button("Change…", host.ask_folder)))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        host.folder_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        self._line.set_text(str(self._preferences.recordings_folder))
