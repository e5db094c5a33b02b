"""Turns one person's files into the few numbers that a study needs. This part runs in parallel."""

import hashlib
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from realtime_stress.analysis.batch import few_collections
from realtime_stress.analysis.columns import (
    CONTEXT,
    HEART_RATES,
    SCORES,
    ColumnInfo,
    describe_measure,
    live_settings,
    with_measures,
)
from realtime_stress.analysis.pages.html import quoted
from realtime_stress.analysis.stages import curves
from realtime_stress.analysis.stages.signals import StageSignals
from realtime_stress.analysis.stages.whole_stage import estimate_stages
from realtime_stress.analysis.stats.time_series import serial_correlation
from realtime_stress.analysis.study.design import Condition, paper_design
from realtime_stress.analysis.study.people import Person, PersonFile
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary, pooled_means
from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.index.baseline import Baseline
from realtime_stress.protocols import interruptions, is_abandoned, mark_abandoned, results_by_stage
from realtime_stress.reading import BANDS_HZ, CONFOUNDS
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import Restaged, Span, is_stage_marker, stage_key
from realtime_stress.stream import Marker, MarkerKind, Recording

log = logging.getLogger(__name__)

CURVE_POINTS = 60
MAX_CURVE_SPANS = 100
_OF_THE_INDEX = ("stress", "stress_low", "stress_high", *(f"confound_{name}" for name in CONFOUNDS))
_FRONTAL = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8")
"""The electrodes of Al-Shargie et al."""
_FLAG_SHARES = {"blink_share": {"blink", "eye"}, "muscle_share": {"muscle", "tension"}}
_CONTEXT_TITLES = {
    "usable_share": "Usable readings",
    "blink_share": "Readings with a blink or eye movement",
    "muscle_share": "Readings with muscle activity",
    "eyes_closed_share": "Told to keep the eyes closed",
}


@dataclass(frozen=True)
class PersonJob:
    person: Person
    settings: Settings
    options: SourceOptions
    conditions: tuple[Condition, ...] = ()
    """The conditions that the user compares. Those of a recognised paper are added when the job runs."""


@dataclass
class StageValues:
    """One person's values in a stage, or in a part of one."""

    name: str
    seconds: float = 0.0
    usable_s: float = 0.0
    values: dict[str, float] = field(default_factory=dict)
    """The value of each column. Columns with no value are absent."""
    is_part: bool = False


@dataclass(frozen=True)
class StageRun:
    """One span of a stage, with its smoothed curves stretched to CURVE_POINTS values each."""

    stage: str
    seconds: float
    curves: dict[str, list[float]]


@dataclass(frozen=True)
class RecordingFacts:
    """What the methods paragraph says about a recording."""

    rate_hz: float
    channels: tuple[str, ...]
    forehead: tuple[str, ...]
    mains_hz: float | None
    baseline_s: float | None
    """How long its calibration took, if it had one of its own."""


@dataclass
class Outcome:
    person: str
    problem: str = ""
    """Why there are no values."""
    columns: dict[str, ColumnInfo] = field(default_factory=dict)
    stages: dict[str, StageValues] = field(default_factory=dict)
    """The stages and their parts, keyed by the `stage_key` of their names."""
    runs: list[StageRun] = field(default_factory=list)
    with_heart: dict[str, float] = field(default_factory=dict)
    """Each curve's correlation with the heart rate."""
    recordings: list[RecordingFacts] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    fingerprint: tuple[str, str] = ("", "")


@dataclass(frozen=True, eq=False)
class _SummarisedFile:
    recording: Recording
    settings: Settings
    summary: RecordingSummary


_Pieces = dict[_SummarisedFile, list[Span]]
"""Where a stage, or a part of one, lies in each of a person's files."""


def fingerprint(job: PersonJob) -> tuple[str, str]:
    """Return two hashes: one of the person's samples and markers, and one of their streams' descriptions.

    It hashes what the readers deliver, so it also covers every file beside a recording that they use, such
    as corrections, BIDS sidecars and profiles. Raises InputError or OSError.
    """
    content, descriptions = hashlib.sha256(), hashlib.sha256()
    for file in job.person.files:
        recording = _open(job, file)
        descriptions.update(ascii(recording.info).encode())
        for event in recording.events():
            if isinstance(event, Marker):
                content.update(ascii((event.kind, event.text)).encode())
            else:
                content.update(event.values.tobytes() + event.stamps.tobytes())
    return content.hexdigest(), descriptions.hexdigest()


@few_collections()
def measure_person(job: PersonJob) -> Outcome:
    """Measure one person. If a file cannot be used, the outcome names the problem and the study goes on."""
    try:
        return _measure(job)
    except (InputError, OSError) as error:
        problem = str(error)
        # A study's page gets passed around, and need not show where its files lay.
        for file in job.person.files:
            problem = problem.replace(str(file.path), file.path.name)
        return Outcome(job.person.name, " ".join(problem.split()))
    except Exception as error:
        log.exception("The files of %s could not be measured.", job.person.name)
        return Outcome(job.person.name, f"a fault in realtime-stress: {error!r}")


def _measure(job: PersonJob) -> Outcome:
    outcome = Outcome(job.person.name, fingerprint=fingerprint(job))
    files = list(_summarise_files(job, outcome.notices))
    runs = defaultdict(list)
    for file in files:
        outcome.columns |= file.summary.columns
        outcome.recordings.append(_facts(file))
        for span in file.summary.spans:
            if not is_abandoned(span.name):
                runs[stage_key(span.name)].append((file, span))
    outcome.columns |= {
        name: ColumnInfo(name, title, group=CONTEXT) for name, title in _CONTEXT_TITLES.items()
    }

    paper = paper_design(runs)
    compared = {
        stage_key(each.title): each for each in (*job.conditions, *(paper.conditions if paper else ()))
    }
    whole_stages = {key: Condition(own[0][1].name, key) for key, own in runs.items()}
    parts = {key: each for key, each in compared.items() if each.length_s is not None}
    pieces: dict[str, _Pieces] = {}
    for key, condition in (whole_stages | parts).items():
        if found := _cut(condition, runs.get(stage_key(condition.stage), [])):
            pieces[key] = found
            outcome.stages[key] = stage = _stage_means(condition, found)
            if stage.seconds < (condition.length_s or 0) - 1:
                outcome.notices.append(
                    f"The stage {quoted(condition.stage)} was too short for all of {stage.name}."
                )

    others = [key for key in pieces if key not in compared and key != stage_key(NO_STAGE)]
    _add_whole_stage_estimates(outcome, pieces, [key for key in compared if key in pieces], others)
    _add_frontal_wavelet_power(outcome)
    _add_scores(outcome, [marker for file in files for marker in file.summary.markers])
    _add_curves(outcome, [file.summary for file in files])
    return outcome


def _open(job: PersonJob, file: PersonFile) -> Recording:
    recording = open_recording(file.path, job.options)
    if file.spans:
        return Restaged(recording, file.spans)
    if file.task:
        marked = {
            stage_key(e.text) for e in recording.events() if isinstance(e, Marker) and is_stage_marker(e)
        }
        wanted = {stage_key(condition.stage) for condition in job.conditions}
        if not marked - {""} or (stage_key(file.task) in wanted and not marked & wanted):
            return Restaged(recording, [Span(file.task)])
    return mark_abandoned(recording)


def _summarise_files(job: PersonJob, notices: list[str]) -> Iterator[_SummarisedFile]:
    """Summarise each of a person's files.

    The first file of a visit gives the baseline, because a task that was calibrated on itself would read as
    calm.
    """
    baselines: dict[str, Baseline | None] = {}
    for file in job.person.files:
        recording = _open(job, file)
        settings = _settings_for(recording, job.settings, baselines.get(file.visit))
        try:
            summary = RecordingSummary(recording, live_settings(settings))
        except InputError as error:
            named = str(error) if file.path.name in str(error) else f"{file.path.name}: {error}"
            raise InputError(named) from error
        own = [period.baseline for period in summary.periods if period.baseline]
        if baselines.setdefault(file.visit, own[-1] if own else None) is None:
            notices.append("There was too little clean rest for a baseline, so there is no stress index.")
            summary.discard(_OF_THE_INDEX)
        if len({stage.period for stage in summary.stages.values() if stage.name != NO_STAGE}) > 1:
            notices.append("The baseline was taken again, so the stages' stress index has several baselines.")
        notices += summary.notices
        notices += [marker.text for marker in summary.markers if marker.kind == MarkerKind.NOTICE]
        notices += [sentence for _, sentence in interruptions(summary.markers)]
        yield _SummarisedFile(recording, settings, summary)


def _settings_for(recording: Recording, settings: Settings, baseline: Baseline | None) -> Settings:
    """Return the study's settings for one recording, with that recording's mains frequency and baseline."""
    info = recording.info
    if stored := info.stored_settings:
        settings = replace(settings, mains_hz=settings.mains_hz or stored.mains_hz)
        if not (settings.baseline_s or settings.saved_baseline):
            settings = replace(settings, baseline_s=stored.baseline_s, saved_baseline=stored.saved_baseline)
    if baseline and not info.has_baseline_stage:
        settings = replace(settings, saved_baseline=baseline.to_dict())
    return with_measures(settings, info, ())


def _facts(file: _SummarisedFile) -> RecordingFacts:
    summary, calibration = file.summary, _calibration(file.summary)
    return RecordingFacts(
        rate_hz=summary.info.rate_hz,
        channels=summary.montage.names,
        forehead=summary.montage.forehead_names,
        mains_hz=file.settings.mains_hz,
        baseline_s=calibration.seconds if calibration else None,
    )


def _calibration(summary: RecordingSummary) -> Span | None:
    return next((each.calibration for each in reversed(summary.periods) if each.baseline), None)


def _cut(condition: Condition, runs: Sequence[tuple[_SummarisedFile, Span]]) -> _Pieces:
    pieces: _Pieces = {}
    for (file, _), part in zip(runs, condition.cut([span for _, span in runs]), strict=True):
        if part:
            pieces.setdefault(file, []).append(part)
    return pieces


def _stage_means(condition: Condition, pieces: _Pieces) -> StageValues:
    stage = StageValues(condition.title, is_part=condition.length_s is not None)
    stage.values = pooled_means(file.summary.means(spans) for file, spans in pieces.items())
    flags: Counter[str] = Counter()
    eyes_s: Counter[str] = Counter()
    due_s = 0.0
    for file, spans in pieces.items():
        summary = file.summary
        stage.seconds += sum(span.seconds for span in spans)
        stage.usable_s += summary.usable_s(spans)
        due_s += summary.expected_readings(spans, summary.settings.window_s) * summary.settings.step_s
        flags += summary.flag_counts(spans)
        for span in spans:
            told = [
                m.text for m in summary.markers if m.kind == MarkerKind.EYES and m.time_s < span.start_s + 1
            ]
            eyes_s[told[-1] if told else ""] += math.ceil(span.seconds)
    if flags:
        stage.values["usable_share"] = stage.usable_s / due_s
        for name, words in _FLAG_SHARES.items():
            counts = (count for text, count in flags.items() if words & set(re.split("[ :]", text)))
            stage.values[name] = sum(counts) / flags.total()
    if not eyes_s[""]:
        stage.values["eyes_closed_share"] = eyes_s["closed"] / eyes_s.total()
    return stage


def _add_whole_stage_estimates(outcome: Outcome, pieces: Mapping[str, _Pieces], *sets: Sequence[str]) -> None:
    """Estimate the EEG measures from the same amount of clean signal in all the stages of each set.

    These estimates also replace the means of the live band powers, which sink where blinks shorten a window.
    """
    spans: defaultdict[_SummarisedFile, list[Span]] = defaultdict(list)
    for key in (key for keys in sets for key in keys):
        for file, own in pieces[key].items():
            spans[file] += own
    signals = {
        file: StageSignals(file.recording, file.settings, own, _calibration(file.summary))
        for file, own in spans.items()
    }
    for keys in filter(None, sets):
        stages = {outcome.stages[key].name: key for key in keys}
        estimates = estimate_stages(
            {
                name: [(signals[file], own) for file, own in pieces[key].items()]
                for name, key in stages.items()
            }
        )
        replaced = {
            "asymmetry",
            *(name for name, column in outcome.columns.items() if _is_band_power(column)),
        }
        replaced |= estimates.columns.keys()
        outcome.columns |= {name: describe_measure(column) for name, column in estimates.columns.items()}
        for name, key in stages.items():
            stage = outcome.stages[key]
            live = {column: value for column, value in stage.values.items() if column not in replaced}
            stage.values = live | estimates.values[name]
        if keys is sets[0]:
            outcome.notices += estimates.notices


def _is_band_power(column: ColumnInfo) -> bool:
    return column.name in ("rg", "alpha") or column.quantity in BANDS_HZ


def _add_frontal_wavelet_power(outcome: Outcome) -> None:
    """Add the measure of Al-Shargie et al.: the mean over their electrodes, or else over the forehead's."""
    channels = outcome.recordings[0].channels
    electrodes = [name for name in _FRONTAL if name in channels] or outcome.recordings[0].forehead
    for stage in outcome.stages.values():
        if powers := [value for name in electrodes if (value := stage.values.get(f"wavelet_alpha_{name}"))]:
            stage.values["wavelet_alpha_frontal"] = float(np.mean(powers))
            outcome.columns["wavelet_alpha_frontal"] = replace(
                outcome.columns["wavelet_alpha_global"],
                name="wavelet_alpha_frontal",
                title="Wavelet power, alpha, frontal",
            )


def _add_scores(outcome: Outcome, markers: Sequence[Marker]) -> None:
    for name, results in results_by_stage(markers).items():
        stage = outcome.stages.get(stage_key(name))
        scores = [
            ("task_success", "Correct answers", "%", 100 * results.success),
            ("task_response_s", "Time to a correct answer", "s", results.response_s),
        ]
        for scale, value in results.ratings.items():
            title = "NASA-TLX" if scale == "nasa-tlx" else f"Rating of {scale.replace('-', ' ')}"
            scores.append((f"rating_{scale.replace('-', '_')}", title, "0–100", value))
        for column, title, unit, value in scores:
            if stage and math.isfinite(value):
                outcome.columns[column] = ColumnInfo(column, title, unit, group=SCORES, headline=True)
                stage.values[column] = value


def _add_curves(outcome: Outcome, summaries: Sequence[RecordingSummary]) -> None:
    correlations = defaultdict(list)
    points = (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
    for summary in summaries:
        smoothed = curves.all_curves(summary)
        spans = [span for span in summary.spans if span.name != NO_STAGE and not is_abandoned(span.name)]
        pauses_s = [time_s for time_s, _ in interruptions(summary.markers)]
        for run in _joined_across_pauses(spans, pauses_s)[:MAX_CURVE_SPANS]:
            seconds = np.concatenate([np.arange(int(each.start_s), math.ceil(each.end_s)) for each in run])
            at = seconds[(points * len(seconds)).astype(int)]
            stretched = {name: curve[at].tolist() for name, curve in smoothed.items()}
            outcome.runs.append(StageRun(run[0].name, sum(each.seconds for each in run), stretched))
        if heart := curves.heart_column(summary):
            for name, curve in smoothed.items():
                r = serial_correlation(curve, smoothed[heart.name], curves.smoothing_s(summary)).r
                if math.isfinite(r) and name not in HEART_RATES:
                    correlations[name].append((r, summary.duration_s))
    for name, found in correlations.items():
        r_values, weights = zip(*found, strict=True)
        outcome.with_heart[name] = float(np.average(r_values, weights=weights))


def _joined_across_pauses(spans: Sequence[Span], pauses_s: Sequence[float]) -> list[list[Span]]:
    """Group the spans into runs, so that a paused stage still lines up with other people's."""
    runs: list[list[Span]] = []
    for span in spans:
        last = runs[-1][-1] if runs else None
        if last and last.name == span.name and any(abs(time_s - last.end_s) < 1 for time_s in pauses_s):
            runs[-1].append(span)
        else:
            runs.append([span])
    return runs
