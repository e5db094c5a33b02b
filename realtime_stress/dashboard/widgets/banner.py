"""The line for messages at the foot of the window. It is always there, so a message never moves the page."""

from collections import deque
from collections.abc import Callable
from datetime import datetime

from PyQt6.QtCore import QRectF, QTimer
from PyQt6.QtGui import QPainter

from realtime_stress.dashboard.model.messages import for_window
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import LEFT, Canvas, button, fill, row, tooltip

NEWS_MS = 8000
_IDLE = "A stress monitor for wearable sensors. It is not a medical device."


class Banner(Canvas):
    """Shows a question, or else the newest problem, or else news.

    A problem stays until it is dismissed or over. News leaves by itself, and comes before a problem for that
    long, so that a problem never hides it.
    """

    least = (300, 38)

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.log: deque[str] = deque(maxlen=500)
        self.text = self.question = ""
        self._problems: dict[str, str] = {}
        self._news = ""
        self._on_confirm: Callable[[], object] = lambda: None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.clear_news)
        self.dismiss = button("Dismiss", self._dismiss)
        self.confirm = button("", lambda: self._on_confirm())
        layout = row(1, self.confirm, self.dismiss)
        layout.setContentsMargins(0, 0, 4, 0)
        self.setLayout(layout)
        self._show()

    def inform(self, news: str) -> None:
        if (line := self._logged(news)) not in self._problems.values():
            self._news = line
            self._timer.start(NEWS_MS)
            self._show()

    def warn(self, problem: str, topic: str = "") -> None:
        """Show a problem until it is dismissed, withdrawn, or replaced by another of the same topic."""
        self._problems.pop(topic, None)
        self._problems[topic] = self._logged(problem)
        self.clear_news()

    def ask(self, question: str, answer: str, on_confirm: Callable[[], object]) -> None:
        """Show a question with one button, or withdraw an empty one. A stray key cannot answer it."""
        if question != self.question:
            self.question, self._on_confirm = question, on_confirm
            self.confirm.setText(answer)
            self._show()

    def withdraw(self, topic: str = "") -> None:
        if self._problems.pop(topic, None):
            self._show()

    def clear(self) -> None:
        self._problems.clear()
        self.clear_news()

    def clear_news(self) -> None:
        self._news = ""
        self._show()

    def draw(self, painter: QPainter) -> None:
        theme, colours, box = self.theme, self.theme.colours, QRectF(self.rect())
        if not self.text:
            self.write(painter, box.adjusted(2, 0, 0, 0), _IDLE, 12, colours.muted, LEFT)
            return
        colour = colours.elevated if self.question else colours.accent if self._news else colours.high
        fill(painter, box, blend(colour, colours.card, 0.25), theme.px(8))
        taken = (self.confirm if self.question else self.dismiss).sizeHint().width()
        self.write_wrapped(
            painter, box.adjusted(theme.px(12), 0, -taken - 12, 0), self.text, 14, colours.text
        )

    def _logged(self, message: str) -> str:
        line = " ".join(for_window(message).split())
        self.log.append(f"{datetime.now():%H:%M:%S}  {line}")
        return line

    def _dismiss(self) -> None:
        if self._problems and not self._news:
            self._problems.popitem()
        self.clear_news()

    def _show(self) -> None:
        self.text = self.question or self._news or next(reversed(self._problems.values()), "")
        waiting = len(self._problems) - (not self._news)
        self.dismiss.setText(f"Next ({waiting} more)" if waiting > 0 else "Dismiss")
        self.dismiss.setVisible(bool(self.text) and not self.question)
        self.confirm.setVisible(bool(self.question))
        self.setToolTip(tooltip(self.text))
        self.setAccessibleName(self.text)
        self.update()
