"""The pages before the live view: naming the channels, the contact check, and the guided baseline."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QPushButton, QWidget

from realtime_stress.dashboard.actions import Actions
from realtime_stress.dashboard.dialogs.settings import SignalBoxes
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.feed import Feed
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import SetUpChoices
from realtime_stress.dashboard.pages.base import RunPage
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.bars import FolderLine
from realtime_stress.dashboard.widgets.common import (
    Line,
    button,
    card,
    clock,
    column,
    focus_first,
    holder,
    label,
    row,
    scrolling,
)
from realtime_stress.dashboard.widgets.gauge import Dial, StandingNote
from realtime_stress.dashboard.widgets.head_map import Advice, GradeKey, HeadMap
from realtime_stress.dashboard.widgets.signals import SignalCards
from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.index.advice import EYES_INSTRUCTIONS
from realtime_stress.index.baseline import Baseline, Eyes
from realtime_stress.montage import Montage, electrode
from realtime_stress.people import PersonFiles, Standing
from realtime_stress.signal_check import SENSOR_PATIENCE_S, Grade, advise, describe_readiness

_SITES = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8",
    "O1", "O2",
)  # fmt: skip
_OFFERED = ("", *_SITES[:2], "Fpz", "AF7", "AF8", "AF3", "AF4", *_SITES[2:], "TP9", "TP10", "ECG")
_GUIDE = (
    "Sit comfortably and keep still.",
    "Let your jaw and forehead go loose.",
    "Breathe as usual, and do not talk.",
)
_ANY_EYES = "Keep your eyes as they will be afterwards, open or closed"
_HISTORY_S = 60.0
_BEHIND_S = 2.0
"""When the countdown lags the clock by this much, the page says that it is waiting for clean signal."""


class NamingPage(QWidget):
    """Asks where each electrode is, for a source that does not say."""

    def __init__(
        self,
        theme: ThemeManager,
        labels: Sequence[str],
        remembered: Mapping[str, str],
        named: Callable[[list[str]], object],
        back: Callable[[], object],
    ) -> None:
        """`named` gets a name for each label, empty where none was given."""
        super().__init__()
        self.boxes = [QComboBox() for _ in labels]
        self.problem = label(wrap=True)
        self.proceed = button("Continue", lambda: named(self._typed()), "primary")
        self._map = HeadMap(theme, _SITES)
        grid = QGridLayout()
        for place, (text, box) in enumerate(zip(labels, self.boxes, strict=True)):
            box.setEditable(True)
            box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            box.addItems(_OFFERED)
            box.setCurrentText(remembered.get(text) or electrode(text) or "")
            box.currentTextChanged.connect(self._check)
            line = Line(theme, 15, bold=True)
            line.set_text(text)
            grid.addWidget(line, place, 0)
            grid.addWidget(box, place, 1)
        grid.setRowStretch(len(labels), 1)
        questions = column(
            label("Where are the electrodes?", "title"),
            label(
                "Stress is read from the forehead: Fp1 is above the wearer's left eye and Fp2 above the "
                "right. Choose or type the place of each channel that you know.",
                "lead",
                wrap=True,
            ),
            (scrolling(grid), 1),
            self.problem,
            row(button("Back", back, "large"), 1, self.proceed),
            gap=14,
        )
        self.setLayout(row((card(column(self._map), 20), 1), (card(questions, 20), 1)))
        self._check()

    def _typed(self) -> list[str]:
        texts = (box.currentText().strip() for box in self.boxes)
        return [electrode(text) or ("ECG" if text.upper() == "ECG" else text) for text in texts]

    def _check(self) -> None:
        names = [name for name in self._typed() if name]
        problem = _problem(names)
        self.problem.setText(problem)
        self.proceed.setEnabled(not problem)
        self._map.show_grades(dict.fromkeys(names, Grade.GOOD))


def _problem(names: Sequence[str]) -> str:
    for name in names:
        if name != "ECG" and not electrode(name):
            return f"{name} is not a place of the 10-10 system. Choose one from the list."
        if names.count(name) > 1:
            return f"{name} is given twice."
    try:
        Montage.from_labels(names)
    except UnknownElectrodes:
        return "Name at least one forehead electrode, such as Fp1 or Fp2."
    return ""


class SetUpControls(QWidget):
    """The choices under the first contact check of a run.

    The controls change `choices`. `use_baseline` takes a saved baseline's file.
    """

    def __init__(
        self,
        host: Host,
        action: Actions,
        run: MonitorRun,
        choices: SetUpChoices,
        begin: Callable[[], object],
        use_baseline: Callable[[Path], object],
        rename: Callable[[], object] | None,
    ) -> None:
        super().__init__()
        self._host, self._run, self._choices = host, run, choices
        self.eyes = QComboBox()
        self.eyes.addItem("Eyes open", "open")
        self.eyes.addItem("Eyes closed", "closed")
        self.eyes.setToolTip("Choose closed only if the eyes will stay closed after the baseline too.")
        self.signals = SignalBoxes(choices.signals)
        self.eyes.setCurrentIndex(self.eyes.findData(choices.eyes))
        self.eyes.currentIndexChanged.connect(
            lambda place: setattr(choices, "eyes", self.eyes.itemData(place))
        )
        self.record = QCheckBox("Record to")
        self.record.setChecked(host.preferences.record)
        self.record.toggled.connect(self._remember)
        folder = FolderLine(host)
        self.begin = button("Baseline only", lambda: self._begin(begin, calibrates=False), "large")
        self.calibrate = button("Calibrate (3 min)", lambda: self._begin(begin, calibrates=True), "primary")
        self.about = Line(host.theme, 13)
        self.rename = button("Name the channels…", rename or self.close, "quiet")
        self.last_baseline = _last_baseline_button(host, run, use_baseline)
        saved = self.last_baseline or button("Use a saved baseline…", action.load_baseline.trigger, "quiet")
        buttons = row(self.rename, saved, (self.about, 1), self.begin, self.calibrate)
        options = row(self.eyes, self.signals, 1, self.record, (folder, 2), gap=14)
        self.setLayout(column(card(options, 6), buttons))
        self.eyes.currentIndexChanged.connect(self._offer_calibration)
        self._offer_calibration()
        focus_first(self.calibrate if self.calibrate.isEnabled() else self.begin)
        self.rename.setVisible(rename is not None)
        self.eyes.setVisible(run.info.has_eeg)
        self.eyes.setEnabled(run.settings.eyes is None)
        if run.session.status.recording:  # Its settings are already in the file.
            self.signals.setEnabled(False)
            for widget in (self.record, folder, saved):
                widget.hide()

    def _remember(self, record: bool) -> None:
        self._host.preferences.record = record
        self._host.preferences_file.save()
        self._offer_calibration()

    def _offer_calibration(self) -> None:
        obstacle = ""
        if self._choices.eyes == "closed":
            obstacle = "A calibration needs open eyes."
        elif not (self._host.preferences.record or self._run.session.status.recording):
            obstacle = "A calibration needs a recording."
        self.calibrate.setEnabled(not obstacle)
        self.about.set_text(obstacle or "Calibrating adds two short tasks to the baseline.")

    def _begin(self, begin: Callable[[], object], calibrates: bool) -> None:
        self._choices.calibrates = calibrates
        self._host.try_step(begin)


def _last_baseline_button(host: Host, run: MonitorRun, use: Callable[[Path], object]) -> QPushButton | None:
    """Return a button for the person's last baseline, or None if they have none for these electrodes."""
    if not run.launch.person:
        return None
    path = PersonFiles(host.preferences.recordings_folder, run.launch.person).baseline_path
    try:
        Baseline.load(path).check_fits(run.session.montage)
    except InputError:
        return None
    taken = datetime.fromtimestamp(path.stat().st_mtime)
    made = button(
        f"Use the baseline of {taken:%d %b, %H:%M}", lambda: host.try_step(lambda: use(path)), "quiet"
    )
    made.setToolTip("This person's last baseline. Take a new one if the headset has been off since.")
    return made


class ContactPage(RunPage):
    """Shows the contact of each electrode and sensor, with advice and the signals themselves."""

    def __init__(self, theme: ThemeManager, feed: Feed, standing: Standing | None, controls: QWidget) -> None:
        super().__init__()
        self.controls = controls
        self._feed = feed
        self._state: object = None
        self.head, self.advice = HeadMap(theme, feed.layout.channels), Advice(theme, 15)
        self.verdict, self.standing = label(role="lead", wrap=True), StandingNote(theme, standing)
        self.signals = SignalCards(theme, feed, feed)
        words = column(label("Contact check", "guide"), self.verdict, (self.advice, 1), gap=6)
        self.impedance_key = label(role="small", centred=True)
        head = card(column((self.head, 1), GradeKey(theme), self.impedance_key, gap=0), 4)
        left_column = column((head, 1), gap=6)
        (left_column if feed.layout.channels else words).addWidget(self.standing)
        left = holder(left_column)
        body = row((left, 28), (holder(column((card(words), 3), (self.signals, 2), gap=6)), 72))
        self.setLayout(column((body, 1), controls, gap=6))
        left.setVisible(bool(feed.layout.channels))

    def refresh(self, connected: bool) -> None:
        now_s = self._feed.time_s
        self.signals.show_moment(now_s, is_live=True, connected=connected)
        if (state := (self._feed.changes, connected)) != self._state:
            self._state = state
            snapshot = self._feed.snapshot()
            contacts = snapshot.contacts if connected else []
            impedances = {c.name: c.impedance_kohm for c in contacts if math.isfinite(c.impedance_kohm)}
            self.head.show_impedances(impedances)
            self.impedance_key.setText("Impedances in kΩ. Lower is better." if impedances else "")
            self.head.show_contacts(contacts)
            self.advice.show_contacts(contacts)
            self.verdict.setText(describe_readiness(contacts))
            self.signals.show_reading(snapshot.reading if connected else None)
            self.signals.show_history((max(now_s - _HISTORY_S, 0), max(now_s, _HISTORY_S)))


class BaselinePage(RunPage):
    """Guides the wearer through the baseline.

    `calibrations` is the feed's count from before this baseline was begun. `eyes` is None if another program
    instructs the wearer. `restart` starts the baseline again, if the eyes can still be chosen.
    """

    def __init__(
        self,
        theme: ThemeManager,
        feed: Feed,
        calibrations: int,
        length_s: float,
        eyes: Eyes | None,
        restart: Callable[[Eyes], object] | None,
        leave: Callable[[], object],
    ) -> None:
        super().__init__()
        self._feed, self._length_s = feed, length_s
        self._start_s = feed.time_s
        self._calibrations = calibrations
        self._state: object = None
        self.dial = Dial(theme)
        self.trouble = label(role="lead", wrap=True)
        self.leave = button("Show the live view", leave, "large")
        instruction, _, why = EYES_INSTRUCTIONS[eyes].partition(". ") if eyes else (_ANY_EYES, "", "")
        self.instruction, self.why = (
            label(f"{instruction}.", "guide", wrap=True),
            label(why if feed.layout.channels else "", "muted", wrap=True),
        )
        other: Eyes = "open" if eyes == "closed" else "closed"
        self.other_eyes = button(
            f"Start again with the eyes {other}", lambda: restart and restart(other), "large"
        )
        guide = column(
            2,
            label("Taking the baseline", "title"),
            label("Every reading will be compared with this rest.", "muted", wrap=True),
            column(self.instruction, self.why, gap=4),
            *(label(line, "guide", wrap=True) for line in _GUIDE),
            (column(self.trouble, 1), 2),
            gap=10,
        )
        body = card(row((column(1, (self.dial, 8), 1), 4), (guide, 5), gap=40), 24)
        self.setLayout(column((body, 1), row(self.other_eyes, 1, self.leave)))
        self.other_eyes.setVisible(bool(eyes and restart and feed.layout.channels))

    @property
    def done(self) -> bool:
        return self._feed.calibrations > self._calibrations

    def refresh(self, connected: bool) -> None:
        if (state := (self._feed.changes, connected)) == self._state:
            return
        self._state = state
        snapshot = self._feed.snapshot()
        reading, progress, behind = snapshot.reading, 0.0, False
        if reading and reading.level == "calibrating" and reading.time > self._start_s:
            progress = reading["calibration"]
            behind = reading.time - self._start_s > progress * self._length_s + _BEHIND_S
        if not connected:
            self.dial.set(self.dial.filled, "–", "No signal", "Trying to reconnect…", "")
        else:
            left = clock(math.ceil((1 - progress) * self._length_s - 1e-3))
            detail = "Waiting for more clean signal" if behind else "until the countdown ends"
            self.dial.set(progress, left, "Relax", detail, "calibrating")
        has_settled = self._feed.time_s - self._start_s > SENSOR_PATIENCE_S
        faults = advise(
            [
                c
                for c in snapshot.contacts
                if (c.forehead or (has_settled and c.kind != "eeg")) and c.grade is not Grade.GOOD
            ]
        )
        self.trouble.setText("\n".join(f"{names}: {advice}" for _, names, advice in faults if connected))
