"""The base class of the participant's full-screen windows, and the window that runs a protocol."""

import time
from collections.abc import Callable

from PyQt6.QtCore import QPointF, QRectF, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QScreen
from PyQt6.QtWidgets import QApplication, QWidget

from realtime_stress.dashboard.participant import screens
from realtime_stress.dashboard.participant.canvas import (
    HEIGHT,
    THEME,
    WIDTH,
    Button,
    ButtonAction,
    ScreenPainter,
    page_transform,
    paint_button,
)
from realtime_stress.dashboard.participant.feedback_sound import Speaker
from realtime_stress.protocols import Protocol
from realtime_stress.protocols.questionnaires import STEPS
from realtime_stress.protocols.runner import Mark, Progress, ProtocolRun
from realtime_stress.protocols.screens import Message, Paused, Quiet, Rating, Screen, TrainingTurn, Trial
from realtime_stress.protocols.signal_watch import SignalWatch
from realtime_stress.reading import Reading

FRAME_MS = 16
PAUSE_SETTLE_S = 1.0
_ARROWS: dict[int, int] = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}

Clock = Callable[[], float]


def participant_screen() -> QScreen | None:
    """Return a screen that the operator is not working on, where there is one."""
    active = QApplication.activeWindow()
    operators = active.screen() if active else QApplication.primaryScreen()
    return next((screen for screen in QApplication.screens() if screen != operators), operators)


class PageWindow(QWidget):
    """Fills the participant's screen with a painted page, and turns keys and clicks into button presses."""

    finished = pyqtSignal(arguments=[])
    """Sent once, as the window closes after its last page."""

    def __init__(self, clock: Clock, *, sound: bool) -> None:
        super().__init__()
        self.signal = SignalWatch()
        self.speaker = Speaker() if sound else None
        self._clock = clock
        self._pointer = QPointF()
        self._is_finished = False
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self.setWindowTitle("Participant")
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.resize(WIDTH, HEIGHT)

    def start(self) -> None:
        if screen := participant_screen():
            self.setScreen(screen)
            self.setGeometry(screen.geometry())
        self.showFullScreen()
        self.activateWindow()
        self._timer.start(FRAME_MS)

    def show_reading(self, reading: Reading) -> None:
        """Take one of the monitor's readings. Every reading should be given."""
        self.signal.add(reading, self._clock())

    def abort(self) -> None:
        """Stop at once. The window stays open if the participant still has to be told something."""
        raise NotImplementedError

    def buttons(self) -> list[Button]:
        raise NotImplementedError

    def _tick(self) -> None:
        raise NotImplementedError

    def _press(self, button: Button) -> None:
        raise NotImplementedError

    def _escape(self) -> None:
        raise NotImplementedError

    def _paint(self, canvas: ScreenPainter, now_s: float) -> None:
        raise NotImplementedError

    def _finish(self) -> None:
        if not self._is_finished:
            self._is_finished = True
            self._timer.stop()
            if self.speaker:
                self.speaker.release()
            self.close()
            self.finished.emit()

    def _button_at(self, position: QPointF) -> Button | None:
        on_page = page_transform(self.size()).inverted()[0].map(position)
        return next((button for button in self.buttons() if button.area.contains(on_page)), None)

    def _update_cursor(self) -> None:
        self.setCursor(Qt.CursorShape.ArrowCursor if self.buttons() else Qt.CursorShape.BlankCursor)

    def _update_area(self, area: QRectF) -> None:
        self.update(page_transform(self.size()).mapRect(area).toAlignedRect())

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is None or event.isAutoRepeat():
            return
        if event.key() == Qt.Key.Key_Escape:
            self._escape()
        elif button := next((each for each in self.buttons() if event.key() in each.keys), None):
            self._press(button)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        if event.button() == Qt.MouseButton.LeftButton and (button := self._button_at(event.position())):
            self._press(button)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        self._pointer = event.position()
        button = self._button_at(self._pointer)
        if button and button.action == ButtonAction.SELECT and event.buttons() & Qt.MouseButton.LeftButton:
            self._press(button)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event is not None
        if not self._is_finished:
            self._escape()
        event.setAccepted(self._is_finished)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(THEME.background))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setTransform(page_transform(self.size()))
            canvas = ScreenPainter(painter)
            self._paint(canvas, self._clock())
        self.setAccessibleDescription("\n".join(canvas.texts))


class ParticipantWindow(PageWindow):
    """Shows a protocol's screens, and passes the time, the keys and the clicks to its ProtocolRun."""

    training_due = pyqtSignal(float, arguments=["duration_s"])
    """Sent as a training stage begins. The window hides until `end_training` is called."""

    def __init__(
        self,
        protocol: Protocol,
        mark: Mark,
        seed: int | None = None,
        clock: Clock = time.perf_counter,
        *,
        wait_for_signal: bool = True,
    ) -> None:
        super().__init__(clock, sound=any(stage.eyes_closed for stage in protocol.stages))
        self.run = ProtocolRun(protocol, mark, seed, wait_for_signal=wait_for_signal)
        self._shown: Screen | None = None
        self._painted_state: object = None
        self._selected: int | None = None

    def start(self) -> None:
        super().start()
        self._apply(self.run.start)

    def abort(self) -> None:
        self._apply(self.run.abort)

    def toggle_pause(self) -> None:
        self._apply(self.run.resume if isinstance(self.run.screen, Paused) else self.run.pause)

    def repeat(self) -> None:
        self._apply(self.run.repeat)

    def skip(self) -> None:
        self._apply(self.run.skip)

    def end_training(self, completed: bool, *, stop: bool = False) -> None:
        """Come back after a training stage, to go on or, with `stop`, only for any debriefing."""
        if stop:
            self.run.abort(self._clock())
        self.run.end_training(self._clock(), completed=completed)
        if self.run.screen:
            super().start()
        self._show_screen()

    def progress(self) -> Progress:
        return self.run.progress(self._clock())

    def buttons(self) -> list[Button]:
        return screens.buttons(self._shown, can_repeat=self.run.repeatable is not None)

    def _tick(self) -> None:
        self.run.report_signal(self.signal.problem, self._clock())
        self._apply(self.run.tick)

    def _apply(self, command: Callable[[float], None]) -> None:
        command(self._clock())
        self._show_screen()

    def _show_screen(self) -> None:
        """Bring the window into line with the run, repainting no more than has changed."""
        screen, now_s = self.run.screen, self._clock()
        if screen is not self._shown:
            if self.speaker and isinstance(self._shown, Quiet) and self._shown.stage.eyes_closed:
                self.speaker.ring()
            self._shown, self._selected = screen, None
            self._update_cursor()
            if isinstance(screen, TrainingTurn):
                self._timer.stop()
                self.hide()
                self.training_due.emit(screen.stage.duration_s)
                return
        if screen is None:
            self._finish()
            return
        state: list[object] = [
            screen,
            self._selected,
            self._button_at(self._pointer),
            self._can_confirm(),
            self.signal.problem,
        ]
        if isinstance(screen, Quiet):
            gauge = screen.stage.biofeedback and self.signal.gauge(now_s)
            state += [gauge, screens.shows_eyes_caption(screen, now_s)]
        if state != self._painted_state:
            self._painted_state = state
            self.update()
        elif isinstance(screen, Trial) and screen.stage.limit != "none":
            self._update_area(screens.TIME_BAR)
        elif isinstance(screen, Quiet) and screen.stage.kind == "breathing":
            self._update_area(screens.main_area(screen.stage))

    def _can_confirm(self) -> bool:
        screen = self._shown
        ready = isinstance(screen, Message) or self._selected is not None
        return ready and screen is not None and self._clock() >= screen.answers_from_s

    def _press(self, button: Button) -> None:
        now_s, screen = self._clock(), self._shown
        # A pause can begin just as the participant answers, and that click must not skip or stop anything.
        if isinstance(screen, Paused) and now_s < screen.since_s + PAUSE_SETTLE_S:
            return
        match button.action:
            case ButtonAction.CHOOSE:
                self.run.answer(button.place, now_s)
            case ButtonAction.SELECT:
                self._selected = button.place
            case ButtonAction.CONFIRM if self._can_confirm():
                self.run.answer(self._selected or 0, now_s)
            case ButtonAction.PLAY_TONE if self.speaker:
                self.speaker.ring()
            case ButtonAction.RESUME:
                self.run.resume(now_s)
            case ButtonAction.REPEAT:
                self.run.repeat(now_s)
            case ButtonAction.SKIP:
                self.run.skip(now_s)
            case ButtonAction.STOP:
                self.run.abort(now_s)
        self._show_screen()

    def _escape(self) -> None:
        """Stop the protocol or, on its last page, close that page once there has been time to read it."""
        if self.run.ended:
            self.run.answer(0, self._clock())
        self.abort()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        assert event is not None
        if isinstance(self._shown, Rating) and event.key() in _ARROWS:
            moved = len(STEPS) // 2 if self._selected is None else self._selected + _ARROWS[event.key()]
            self._selected = min(max(moved, 0), len(STEPS) - 1)
            self._show_screen()
        elif event.key() == Qt.Key.Key_P and not event.isAutoRepeat():
            self.toggle_pause()
        else:
            super().keyPressEvent(event)

    def _paint(self, canvas: ScreenPainter, now_s: float) -> None:
        problem = self.signal.problem
        match screen := self._shown:
            case Message():
                screens.paint_message(canvas, screen, audible=bool(self.speaker and self.speaker.audible))
            case Rating():
                screens.paint_rating(canvas, screen, self._selected)
            case Trial():
                screens.paint_trial(canvas, screen, now_s)
            case Quiet():
                screens.paint_quiet(canvas, screen, now_s, self.signal.gauge(now_s))
            case Paused():
                screens.paint_pause(canvas, screen, self.progress(), problem)
        if problem and not (self.run.ended or isinstance(screen, Paused)):
            screens.paint_warning(canvas, problem)
        self._paint_buttons(canvas)

    def _paint_buttons(self, canvas: ScreenPainter) -> None:
        hovered, ready = self._button_at(self._pointer), self._can_confirm()
        chosen = self._shown.chosen if isinstance(self._shown, Trial) else None
        for button in self.buttons():
            lit = button == hovered
            if button.action == ButtonAction.CONFIRM:
                paint_button(canvas, button, filled=ready, lit=lit, dimmed=not ready)
            elif button.action != ButtonAction.SELECT:
                paint_button(canvas, button, filled=button.place == chosen, lit=lit)
