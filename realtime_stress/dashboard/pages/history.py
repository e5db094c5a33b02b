"""The history page, which lists a person's recordings and trends, and assigns, exports or removes them."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QHeaderView,
    QLabel,
    QPlainTextEdit,
    QTableWidget,
    QTableWidgetItem,
)

from realtime_stress.analysis.history import belongings
from realtime_stress.analysis.history.catalog import Catalog, scan_and_score
from realtime_stress.analysis.history.entry import Entry
from realtime_stress.analysis.history.trends import ABOUT, overall, setup_changes, trends
from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.dialogs.simple import PersonDialog, confirmation
from realtime_stress.dashboard.exports import RecordingFile, in_another_process, write_history
from realtime_stress.dashboard.host import Host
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
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.dashboard.widgets.trend import TrendCard
from realtime_stress.people import PersonFiles, known_people

UNASSIGNED = "Not assigned to anyone"
_TITLES = ("Date", "Length", "Protocol", "Notes")


class HistoryPage(Page):
    def __init__(
        self,
        window: Host,
        person: str,
        back: Callable[[], object],
        action: Actions,
        during_run: bool,
    ) -> None:
        super().__init__()
        self._window, self._during_run = window, during_run
        self.person = person
        """Whose recordings are shown; empty for those that are assigned to nobody."""
        self.catalog: Catalog | None = None
        self.entries: list[Entry] = []
        """The table's rows, the newest first."""
        self.trends: list[TrendCard] = []
        self.findings: list[QLabel] = []
        """The verdict, the model's scores, and whether anything has changed."""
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
        self.remove = button("Remove the person…", self._find_for_removal)
        self.back = button("Back to the run" if during_run else "Back", back, "large")
        self.assign = button("Assign to a person…", self._ask_assign, "large")
        self.report = ActionButton(action.report, role="large")
        self.open = ActionButton(action.review, "Open the recording", "primary")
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
        done, total = self._scanned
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
        self.export.setEnabled(bool(person and self.catalog))
        self.remove.setEnabled(bool(person and self.catalog) and not self._during_run)

    def _scan(self, first: Callable[[], object] = lambda: None) -> None:
        """Do `first` in the background, and then read the folder again."""
        folder = self._window.preferences.recordings_folder

        def progress(done: int, total: int) -> None:
            self._scanned = (done, total)

        def work() -> Catalog | None:
            if not folder.exists():
                return None
            # Replaying recordings in this process would take time from the live signal.
            return (
                in_another_process(partial(scan_and_score, folder))
                if self._during_run
                else scan_and_score(folder, progress)
            )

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
            known_people(self.catalog.folder, (e.person for e in self.catalog.entries))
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
        self.assign.setEnabled(bool(chosen) and not self._during_run)
        if len(chosen) == 1:
            [entry] = chosen
            stages = f"Stages: {', '.join(entry.stages)}." if entry.stages else ""
            text = f"{entry.name}\n{self._notes(entry)}\n{' '.join([stages, *entry.remarks]).strip()}"
            self.details.setText("\n".join(filter(str.strip, text.splitlines())))
        else:
            self.details.setText(f"{quantity(len(chosen), 'recording')} chosen." if chosen else "")
        self.details.setToolTip(tooltip(self.details.text()))

    def _show_trends(self, entries: Sequence[Entry]) -> None:
        clear(self._trend_grid)
        found = sorted(trends(entries), key=lambda trend: not trend.has_chart) if self.person else []
        self.trends = [TrendCard(self._window.theme, trend) for trend in found]
        if self.trends:
            about = ABOUT
        elif self.person:
            about = "Trends appear once this person has a recording with at least 10 s of clean rest."
        else:
            about = "Trends are for one person. Choose recordings on the left, and assign them to a person."
        findings = (
            PersonFiles(self.catalog.folder, self.person).findings() if self.catalog and self.person else []
        )
        self.findings = [
            label(each.text, "problem" if each.is_warning else "", wrap=True) for each in findings
        ]
        self.findings += [label(overall(found), "heading", wrap=True)] if found else []
        self._trend_grid.addWidget(card(column(*self.findings, label(about, "small", wrap=True))), 0, 0, 1, 2)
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
            files = PersonFiles(self.catalog.folder, self.person)
            work = partial(write_history, self.catalog, self.person, files.folder / "history.html")
            self._window.banner.inform("Writing the page. It opens in the browser when it is ready.")
            self._window.jobs.start(partial(in_another_process, work), done, self._window.show_error)

    def _ask_export(self) -> None:
        window, catalog, person = self._window, self.catalog, self.person
        if not catalog:
            return

        def export(archive: Path) -> None:
            def done(lacking: list[str]) -> None:
                window.banner.inform(f"Exported to {archive}.")
                self._name("The export is not complete", lacking)

            def work() -> list[str]:
                return belongings.export_person(belongings.find_belongings(catalog.folder, person), archive)

            window.jobs.start(work, done, window.show_error)

        name = PersonFiles(catalog.folder, person).folder.name
        start = unused(catalog.folder.parent / f"{name}.zip")
        window.ask_path("Export the person", start, "Archives (*.zip)", export, to_save=True)

    def _find_for_removal(self) -> None:
        if self.catalog:
            find = partial(belongings.find_belongings, self.catalog.folder, self.person)
            self._window.jobs.start(find, self._ask_remove, self._window.show_error, owner=self)

    def _ask_remove(self, found: belongings.Belongings) -> None:
        window, person = self._window, found.person

        def removed(remaining: list[str]) -> None:
            preferences = window.preferences
            preferences.indices.pop(person, None)
            preferences.person = "" if preferences.person == person else preferences.person
            window.preferences_file.save()
            self._name("This remains of the person", remaining)
            if not sip.isdeleted(self):
                self._scan()

        def remove() -> None:
            belongings.check_removable(found)
            window.jobs.start(partial(belongings.remove_person, found), removed, window.show_error)

        text = (
            f"This deletes {quantity(len(found.recordings), 'recording')} of {person}, with the corrections, "
            f"settings, baseline and model: {quantity(len(found.files), 'file')} in all. "
            "It cannot be undone. Reports and exported copies are not deleted."
        )
        dialog = confirmation(window, "Remove this person?", text, "Delete for good", remove)
        dialog.proceed.setDefault(False)  # Enter must not be enough to delete anything.
        window.open_dialog(dialog)

    def _name(self, title: str, sentences: Sequence[str]) -> None:
        """List what is left for the user to deal with, if anything is."""
        if sentences:
            dialog, text = Dialog(self._window, title, "Close"), QPlainTextEdit()
            text.setPlainText("\n".join(sentences))
            text.setReadOnly(True)
            dialog.set_content((text, 1))
            self._window.open_dialog(dialog)


def _assign_all(paths: Sequence[Path], person: str) -> None:
    for path in paths:
        belongings.assign(path, person)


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
