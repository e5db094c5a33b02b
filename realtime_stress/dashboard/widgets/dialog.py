"""The frame that every dialog shares: a title, the content, a line for errors and the buttons."""

from collections.abc import Callable

from PyQt6.QtWidgets import QDialog

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import explain
from realtime_stress.dashboard.widgets.common import Part, button, column, label, row
from realtime_stress.errors import InputError, RunError


class Dialog(QDialog):
    """A dialog whose main button, labelled `verb`, calls `on_accept`.

    If that raises an InputError or a RunError, the dialog shows the message and stays open.
    """

    def __init__(
        self, host: Host, title: str, verb: str, on_accept: Callable[[], object] | None = None
    ) -> None:
        super().__init__(host.window())
        self.setWindowTitle(title)
        self.setMinimumWidth(host.theme.px(520))
        self.problem = label(role="problem", wrap=True)
        self.proceed = button(verb, lambda: self.accept_after(on_accept), "primary")
        self.proceed.setDefault(True)
        self.buttons = row(1, *([button("Cancel", self.reject, "large")] if on_accept else []), self.proceed)

    def set_content(self, *parts: Part) -> None:
        layout = column(
            label(self.windowTitle(), "guide", wrap=True), *parts, self.problem, self.buttons, gap=12
        )
        layout.setContentsMargins(20, 16, 20, 16)
        self.setLayout(layout)
        self.problem.hide()

    def accept_after(self, step: Callable[[], object] | None) -> None:
        """Run the step, and close the dialog if it succeeds."""
        if self.try_step(step):
            self.accept()

    def try_step(self, step: Callable[[], object] | None) -> bool:
        """Run the step, show its error if it has one, and return whether it succeeded."""
        try:
            if step:
                step()
        except (InputError, RunError) as error:
            self.show_problem(explain(error))
            return False
        self.problem.hide()
        return True

    def show_problem(self, text: str) -> None:
        self.problem.setText(text)
        self.problem.show()
