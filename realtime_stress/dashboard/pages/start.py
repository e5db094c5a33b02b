"""The start page, on which the user chooses a person and a headset, a file or the demo."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QGridLayout, QSpinBox, QWidget

from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.dialogs.settings import MeasuresDialog, SourceDetailsDialog
from realtime_stress.dashboard.dialogs.simple import PERSON_HINT, LookAlikeDialog, PersonBox
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.remembered import (
    look_alike,
    persons_record,
    with_remembered_choices,
    with_remembered_index,
)
from realtime_stress.dashboard.pages.headsets import HeadsetChooser, is_phone
from realtime_stress.dashboard.widgets.bars import FolderLine
from realtime_stress.dashboard.widgets.common import (
    Line,
    button,
    card,
    column,
    focus_first,
    label,
    row,
    tooltip,
)
from realtime_stress.formats import SUFFIXES
from realtime_stress.index.definitions import DEFINITIONS
from realtime_stress.people import StoredDevice, known_people
from realtime_stress.settings import DEFAULT_BASELINE_S, Settings, SourceOptions
from realtime_stress.sources.simulator import demo_path

DEMO_SPEED = 4.0
_MIN_BASELINE_S = 10


class StartPage(QWidget):
    """Offers last time's choices. `monitor` opens a headset or the demo, and `review` opens a file."""

    def __init__(
        self,
        host: Host,
        action: Actions,
        launch: Launch,
        monitor: Callable[[Launch], object],
        review: Callable[[Launch], object],
        choose_person: Callable[[str], object],
    ) -> None:
        super().__init__()
        preferences = host.preferences
        self._host, self._launch, self._monitor, self._review = host, launch, monitor, review
        self._choose_person = choose_person
        self._given = launch.settings(None)
        self._settings = with_remembered_choices(self._given, preferences)
        self._people = known_people(preferences.recordings_folder)
        # Nobody is chosen at first, so that a client is never recorded under the ID of the one before.
        self.person, self.about_person = PersonBox(self._people, launch.person), Line(host.theme, 14)
        self.person.currentTextChanged.connect(self._load_person)
        focus_first(self.person)
        self.history = ActionButton(action.history, role="large")
        self.headsets = HeadsetChooser(host, launch.options, self._connect)
        self.demo = button("Play the demo", self._play_demo, "large")
        self.open = button("Open a file…", self._ask_file, "large")
        self.again = button("Open the last file", lambda: self.open_file(Path(preferences.file)), "large")
        self.again.setEnabled(bool(preferences.file))
        self.baseline = QSpinBox()
        self.baseline.setRange(_MIN_BASELINE_S, 3600)
        self.baseline.setSingleStep(30)
        self.baseline.setSuffix(" s")
        self.baseline.setToolTip("If a file has a stage named baseline, that stage is used instead.")
        self.baseline.setValue(round(self._settings.baseline_s or DEFAULT_BASELINE_S))
        self.measures = button("Change…", lambda: host.try_step(self._ask_measures))
        self.details = button("Change…", self._ask_details)
        self._measures, self._details = Line(host.theme, 14), Line(host.theme, 14)
        self._lay_out()
        self._load_person()
        host.folder_changed.connect(self._folder_changed)

    def _lay_out(self) -> None:
        host = self._host
        person = row(label("Person", "heading"), self.person, (self.about_person, 1), self.history, gap=12)
        self.again.setToolTip(tooltip(host.preferences.file))
        files = column(
            label("Review a recording", "guide"),
            label("EEG or heart data, as EDF, BDF, XDF, FIF, a text file and more.", "muted", wrap=True),
            1,
            row(self.open, self.again, 1),
            gap=4,
        )
        demo = column(
            label("No headset at hand?", "heading"),
            label("Watch a simulated person rest and work.", "muted"),
            gap=2,
        )
        options = QGridLayout()
        fields = {
            "Heart sensor": row(self.headsets.heart.box),
            "Skin sensor": row(self.headsets.skin.box),
            "Baseline": row(self.baseline),
            "Index and measures": row((self._measures, 1), self.measures),
            "Source details": row((self._details, 1), self.details),
            "Recordings": row(FolderLine(host)),
        }
        for place, (name, field) in enumerate(fields.items()):
            options.addWidget(label(name), place, 0)
            options.addLayout(field, place, 1)
        options.setColumnStretch(1, 1)
        options.setHorizontalSpacing(16)
        options.setVerticalSpacing(4)
        right = column(
            (card(files), 2),
            (card(row((demo, 1), self.demo)), 1),
            (card(column(options)), 4),
        )
        self.setLayout(column(card(person, 6), (row((card(column(self.headsets)), 1), (right, 1)), 1)))

    def open_file(self, path: Path) -> None:
        self._host.preferences.file = str(path)
        self._review(self._chosen(str(path), self._launch.options, person=""))

    def _connect(self, device: StoredDevice, skin: str) -> None:
        def connect_as(person: str) -> None:
            self.person.setCurrentText(person)
            options = replace(self._launch.options, heart=device.heart or None, skin=skin or None, board={})
            launch = self._chosen(device.source, options, person)
            # A phone needs the user's consent to the network each time, so it has no button of its own.
            self._monitor(replace(launch, device=None if is_phone(device.source) else device))

        typed = self.person.person
        if known := look_alike(typed, self._people):
            self._host.open_dialog(LookAlikeDialog(self._host, typed, known, connect_as))
        else:
            connect_as(typed)

    def _play_demo(self) -> None:
        self._settings = replace(self._settings, model=None, index="default")
        self._monitor(self._chosen(str(demo_path()), SourceOptions(speed=DEMO_SPEED), person=""))

    def _chosen(self, source: str, options: SourceOptions, person: str) -> Launch:
        """Remember the page's choices, and return the launch that they make."""
        preferences = self._host.preferences
        length_s = self.baseline.value()
        is_usual = length_s == DEFAULT_BASELINE_S and not self._given.baseline_s
        preferences.baseline_s = 0 if is_usual else length_s
        self._host.preferences_file.save()
        settings = replace(self._settings, baseline_s=preferences.baseline_s or None)
        return replace(
            self._launch,
            source=source,
            options=options,
            settings=partial(_over_stored, self._launch, settings),
            person=person,
            model_is_remembered=not self._given.model,
            prefers_baseline_stage=not self._given.baseline_s,
            shows_whole_file=False,
        )

    def _load_person(self) -> None:
        person, preferences = self.person.person, self._host.preferences
        self._choose_person(person)
        self.about_person.set_text(_describe_person(person, self._people))
        device = persons_record(preferences, person).device
        self.headsets.offer_again(device or preferences.device, is_own=device is not None)
        own = with_remembered_index(self._given, preferences, person)
        self._settings = replace(self._settings, index=own.index, model=own.model)
        self._summarise()

    def _folder_changed(self) -> None:
        typed = self.person.currentText()
        self.person.clear()
        self._people = known_people(self._host.preferences.recordings_folder)
        self.person.addItems(self._people)
        self.person.setCurrentText(typed)
        self._load_person()

    def _ask_file(self) -> None:
        kinds = f"Recordings ({' '.join(f'*{suffix}' for suffix in SUFFIXES)});;All files (*)"
        start = Path(self._host.preferences.file or self._host.preferences.recordings_folder)
        self._host.ask_path("Open a recording", start, kinds, self.open_file)

    def _ask_measures(self) -> None:
        def chosen(settings: Settings) -> None:
            self._settings = settings
            self._summarise()

        self._host.open_dialog(MeasuresDialog(self._host, self._settings, "", chosen, self.person.person))

    def _ask_details(self) -> None:
        def chosen(launch: Launch) -> None:
            self._launch = launch
            self._summarise()

        self._host.open_dialog(SourceDetailsDialog(self._host, self._launch, chosen))

    def _summarise(self) -> None:
        settings, launch, options = self._settings, self._launch, self._launch.options
        extras = (
            DEFINITIONS[settings.index].title,
            settings.eyes and f"eyes {settings.eyes}",
            settings.model and settings.index != "model" and "personal model",
            settings.use_blinks and "blink rate",
            settings.sobi and "SOBI",
            *settings.measures,
        )
        self._measures.set_text(", ".join(str(each) for each in extras if each))
        details = (
            options.device,
            options.rate_hz and f"{options.rate_hz:g} Hz",
            options.unit,
            options.scale_uv and f"{options.scale_uv:g} µV a count",
            options.channels and ", ".join(options.channels),
            options.stream,
            options.heart_column,
            options.events,
            launch.osc and f"OSC to {launch.osc}",
            launch.publish_raw and "raw EEG out",
        )
        self._details.set_text(", ".join(str(each) for each in details if each) or "as the source says")


def _describe_person(person: str, known: Sequence[str]) -> str:
    if not person:
        return f"Nobody is chosen, so a recording joins no history. {PERSON_HINT}"
    if other := look_alike(person, known):
        return f"A new person. Did you mean {other}?"
    return "A known person. This visit joins their history." if person in known else "A new person."


def _over_stored(launch: Launch, chosen: Settings, stored: Settings | None) -> Settings:
    """Combine the page's choices with the settings that are stored in a recording, if it has any.

    One of our own recordings keeps its baseline, index and model, so that it reads as it did live.
    """
    if stored is None:
        return chosen
    kept = launch.settings(stored)
    measures = tuple(dict.fromkeys((*kept.measures, *chosen.measures)))
    return replace(kept, measures=measures, model=kept.model or chosen.model)
