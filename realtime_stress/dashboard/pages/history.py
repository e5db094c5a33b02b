"""The history page, which lists a person's recordings and trends, and assigns, exports or removes them."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QGridLayout, QHeaderView, QTableWidget, QTableWidgetItem

from realtime_stress.analysis.history import people
from realtime_stress.analysis.history.catalog import Catalog, Entry, scan
from realtime_stress.analysis.history.trends import setup_changes, trends
from realtime_stress.dashboard.dialogs.simple import PersonDialog, confirmation
from realtime_stress.dashboard.exports import RecordingFile, in_another_process, write_history
from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.pages.base import Page
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import (
    Line,
    button,
    card,
    clear,
    clock,
    column,
    label,
    quantity,
    row,
    scrolling,
    show_in_desktop,
    tooltip,
)
from realtime_stress.dashboard.widgets.trend import TrendCard

UNASSIGNED = "Not assigned to anyone"
_TITLES = ("Date", "Length", "Protocol", "Notes")


class HistoryPage(Page):
    def __init__(self, window: MainWindow, person: str, back: Callable[[], object]) -> None:
        super().__init__()
        action = window.action
        self._window = window
        self.person = person
        """Whose recordings are shown; empty for those that are assigned to nobody."""
        self.catalog: Catalog | None = None
        self.entries: list[Entry] = []
        """The table's rows, the newest first."""
        self.trends: list[TrendCard] = []
        self._changes: dict[str, str] = {}
        self._scanned = (0, 0)
        self.people = QComboBox()
        self.people.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.people.setMinimumContentsLength(22)
        self.people.activated.connect(lambda _: self.show_person(self.people.currentData()))
        self.summary, self.details = Line(window.theme, 14), label(role="muted", wrap=True)
        self.table = _table(window.theme)
        self.table.itemSelectionChanged.connect(self._show_selection)
        self.table.itemDoubleClicked.connect(lambda _: action.review.trigger())
        self._trend_grid = QGridLayout()
        self._trend_grid.setContentsMargins(0, 0, 0, 0)
        self._trend_grid.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.page = button("Save as a page", self._write_page)
        self.export = button("Export the person…", self._ask_export)
        self.remove = button("Remove the person…", lambda: window.try_step(self._ask_remove))
        self.back = button("Back", back, "large")
        self.assign = button("Assign to a person…", self._ask_assign, "large")
        self.report = button("Open the report", action.report.trigger, "large")
        self.open = button("Open the recording", action.review.trigger, "primary")
        self._lay_out()
        window.folder_changed.connect(self._scan)
        self._scan()

    def _lay_out(self) -> None:
        heading = row(
            label("History", "guide"),
            self.people,
            (self.summary, 1),
            self.page,
            self.export,
            self.remove,
            gap=12,
        )
        self.details.setFixedHeight(self._window.theme.px(76))
        self.details.setAlignment(Qt.AlignmentFlag.AlignTop)
        listing = card(column((self.table, 1), self.details))
        buttons = row(self.back, self.assign, 1, self.report, self.open)
        self.setLayout(
            column(card(heading), (row((listing, 1), (scrolling(self._trend_grid), 1)), 1), buttons)
        )

    @property
    def chosen_file(self) -> RecordingFile | None:
        chosen = self._chosen()
        if self.catalog and len(chosen) == 1:
            return RecordingFile(self.catalog.path(chosen[0]), person=chosen[0].person)
        return None

    def refresh(self, connected: bool) -> None:
        action, (done, total) = self._window.action, self._scanned
        self.open.setEnabled(action.review.isEnabled())
        self.report.setEnabled(action.report.isEnabled())
        if self.catalog is None and total:
            self.summary.set_text(f"Reading new recordings: {done} of {total}…")

    def show_person(self, person: str) -> None:
        self.person = person
        self.people.setCurrentIndex(self.people.findData(person))
        entries = self.catalog.of(person) if self.catalog else []
        self._changes = {}
        for entry, sentence in setup_changes(entries) if person else ():
            self._changes[entry.name] = f"{self._changes.get(entry.name, '')} {sentence}".strip()
        self.table.clearSelection()
        self.entries = entries[::-1]
        self.table.setRowCount(len(entries))
        for line, entry in enumerate(self.entries):
            texts = (
                f"{entry.started:%Y-%m-%d %H:%M}",
                clock(entry.duration_s),
                entry.protocol,
                self._notes(entry),
            )
            for place, text in enumerate(texts):
                item = QTableWidgetItem(" ".join(text.split()))
                item.setToolTip(tooltip(text))
                self.table.setItem(line, place, item)
        self.table.selectRow(0)
        self._show_selection()
        self._show_trends(entries)
        self.summary.set_text(quantity(len(entries), "recording") if self.catalog else "Reading the folder…")
        self.page.setEnabled(bool(person and entries))
        for each in (self.export, self.remove):
            each.setEnabled(bool(person and self.catalog))

    def _scan(self, first: Callable[[], object] = lambda: None) -> None:
        """Do `first` in the background, and then read the folder again."""
        folder = self._window.preferences.recordings_folder

        def progress(done: int, total: int) -> None:
            self._scanned = (done, total)

        def work() -> Catalog | None:
            return scan(folder, progress) if folder.exists() else None

        def read(_: object) -> None:
            self._window.jobs.start(work, self._show_catalog, self._window.show_error, owner=self)

        def failed(error: Exception) -> None:
            self._window.show_error(error)
            read(None)

        self.catalog, self._scanned = None, (0, 0)
        self.show_person(self.person)
        self._window.jobs.start(first, read, failed, owner=self)

    def _show_catalog(self, catalog: Catalog | None) -> None:
        self.catalog = catalog
        known = self._known_people()
        self.people.clear()
        for person in known:
            self.people.addItem(person, person)
        self.people.addItem(UNASSIGNED, "")
        if self.person not in known:
            has_unassigned = catalog and catalog.of("")
            self.person = known[0] if known and not has_unassigned else ""
        self.show_person(self.person)
        if catalog is None:
            self.summary.set_text("Nothing has been recorded yet.")
        elif catalog.problems:
            self._window.banner.inform(" ".join(catalog.problems))

    def _known_people(self) -> list[str]:
        return (
            people.known_people(self.catalog.folder, (e.person for e in self.catalog.entries))
            if self.catalog
            else []
        )

    def _chosen(self) -> list[Entry]:
        lines = {index.row() for index in self.table.selectedIndexes()}
        return [self.entries[line] for line in sorted(lines)]

    def _notes(self, entry: Entry) -> str:
        change = [self._changes[entry.name]] if entry.name in self._changes else []
        return " · ".join([*change, *(note.text for note in entry.notes)])

    def _show_selection(self) -> None:
        chosen = self._chosen()
        self.assign.setEnabled(bool(chosen))
        if len(chosen) == 1:
            [entry] = chosen
            stages = f"Stages: {', '.join(entry.stages)}." if entry.stages else ""
            text = f"{entry.name}\n{self._notes(entry)}\n{' '.join([stages, *entry.remarks])}"
            self.details.setText("\n".join(filter(str.strip, text.splitlines())))
        else:
            self.details.setText(f"{quantity(len(chosen), 'recording')} chosen." if chosen else "")
        self.details.setToolTip(tooltip(self.details.text()))

    def _show_trends(self, entries: Sequence[Entry]) -> None:
        clear(self._trend_grid)
        self.trends = (
            [TrendCard(self._window.theme, trend) for trend in trends(entries)] if self.person else []
        )
        if self.trends:
            about = (
                "Stress is relative to each day's baseline, so these results are the ones that compare "
                "across days. A dashed line marks a change of headset, montage, index or eyes."
            )
        elif self.person:
            about = "Trends appear once this person has a recording with at least 10 s of clean rest."
        else:
            about = "Trends are for one person. Choose recordings on the left, and assign them to a person."
        self._trend_grid.addWidget(card(column(label(about, "muted", wrap=True))), 0, 0, 1, 2)
        for place, each in enumerate(self.trends):
            self._trend_grid.addWidget(each, 1 + place // 2, place % 2)

    def _ask_assign(self) -> None:
        if not self.catalog:
            return
        paths = [self.catalog.path(entry) for entry in self._chosen()]

        def assign(person: str) -> None:
            self.person = person
            self._scan(partial(_assign_all, paths, person))

        about = f"This applies to {quantity(len(paths), 'recording')}, and changes none of their data."
        self._window.open_dialog(
            PersonDialog(self._window, "Assign to a person", "Assign", about, self._known_people(), assign)
        )

    def _write_page(self) -> None:
        def done(path: Path) -> None:
            self._window.banner.inform(f"History saved: {path}")
            show_in_desktop(path)

        if self.catalog:
            files = people.PersonFiles(self.catalog.folder, self.person)
            work = partial(write_history, self.catalog, self.person, files.folder / "history.html")
            self._window.banner.inform("Writing the page. It opens in the browser when it is ready.")
            self._window.jobs.start(partial(in_another_process, work), done, self._window.show_error)

    def _ask_export(self) -> None:
        window, catalog, person = self._window, self.catalog, self.person
        if not catalog:
            return

        def export(archive: Path) -> None:
            work = partial(people.export_person, catalog, person, archive)
            window.jobs.start(
                work, lambda _: window.banner.inform(f"Exported to {archive}."), window.show_error
            )

        name = people.PersonFiles(catalog.folder, person).folder.name
        start = unused(catalog.folder.parent / f"{name}.zip")
        window.ask_path("Export the person", start, "Archives (*.zip)", export, to_save=True)

    def _ask_remove(self) -> None:
        window, catalog, person = self._window, self.catalog, self.person
        if not catalog:
            return

        def remove() -> None:
            preferences = window.preferences
            preferences.indices.pop(person, None)
            preferences.person = "" if preferences.person == person else preferences.person
            window.preferences_file.save()
            self._scan(partial(people.remove_person, catalog, person))

        files = people.files_of(catalog, person)
        text = (
            f"This deletes {quantity(len(self.entries), 'recording')} of {person}, with the corrections, "
            f"channel names, baseline and model: {quantity(len(files), 'file')} in all. "
            "It cannot be undone. Reports and exported copies are not deleted."
        )
        dialog = confirmation(window, "Remove this person?", text, "Delete for good", remove)
        dialog.proceed.setDefault(False)  # Enter must not be enough to delete anything.
        window.open_dialog(dialog)


def _assign_all(paths: Sequence[Path], person: str) -> None:
    for path in paths:
        people.assign(path, person)


def _table(theme: ThemeManager) -> QTableWidget:
    table = QTableWidget(0, len(_TITLES))
    table.setHorizontalHeaderLabels(_TITLES)
    across, down = table.horizontalHeader(), table.verticalHeader()
    assert across is not None and down is not None
    across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    across.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
    across.setStretchLastSection(True)
    across.setHighlightSections(False)
    for place, width in enumerate((150, 70, 130)):
        across.resizeSection(place, theme.px(width))
    down.hide()
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
    return table
