"""The first pass over one person's files: their stages, the means of their readings, and their clean signal.

This part runs in parallel, and reads each file once.
"""

import hashlib
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from statistics import fmean

import numpy as np

from realtime_stress.analysis.batch import few_collections
from realtime_stress.analysis.columns import HEART_RATES, SCORES, live_settings, with_measures
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.pages.html import quoted
from realtime_stress.analysis.stages import curves, hrv
from realtime_stress.analysis.stages.hrv import HRV_MEASURES
from realtime_stress.analysis.stages.signals import MOST_BYTES, ArtifactLog, StageSignals
from realtime_stress.analysis.stages.whole_stage import MatchedStages, SignalUsed
from realtime_stress.analysis.stats.time_series import serial_correlation
from realtime_stress.analysis.study.design import Condition, Design, fitting_paper, visit_of
from realtime_stress.analysis.study.outcome import (
    BEATS_LEFT_OUT,
    CURVE_POINTS,
    SIGNAL_TITLES,
    Outcome,
    PersonJob,
    RecordingFacts,
    StageRun,
    StageValues,
)
from realtime_stress.analysis.study.people import PersonFile
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary, pooled_means
from realtime_stress.columns import CONTEXT, HEART, MAIN, SKIN, ColumnInfo
from realtime_stress.errors import InputError
from realtime_stress.heart.rhythm import HEART_RATE_WINDOW_S
from realtime_stress.index.advice import describe_eyes
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import definition_of
from realtime_stress.protocols import interruptions, is_abandoned, results_by_stage
from realtime_stress.reading import CONFOUNDS
from realtime_stress.settings import Settings
from realtime_stress.stages import Restaged, Span, is_stage_marker, stage_key
from realtime_stress.stream import Event, Marker, MarkerKind, Recording

log = logging.getLogger(__name__)

MAX_CURVE_SPANS = 100
EPOCH_S = 2.0
"""The step of the series behind the tests of single people."""
_SIGNAL_BYTES = 4 * MOST_BYTES
"""The memory for one person's samples. It holds four hours of 19 channels, or one of 64."""
_ANOTHER_DAY = timedelta(hours=12)
_OF_THE_INDEX = ("stress", "stress_low", "stress_high", *(f"confound_{name}" for name in CONFOUNDS))
_HEART_COLUMNS = (
    *(
        ColumnInfo(
            name,
            each.title,
            each.unit,
            group=HEART,
            geometric=name in hrv.BANDS_HZ,
            relative=True,
            headline=True,
        )
        for name, each in HRV_MEASURES.items()
    ),
    ColumnInfo(BEATS_LEFT_OUT, "Heartbeats left out", group=CONTEXT),
)
_FLAG_SHARES = {"blink_share": {"blink", "eye"}, "muscle_share": {"muscle", "tension"}}
_CONTEXT_TITLES = {
    "usable_share": "Usable readings",
    "blink_share": "Readings with a blink or eye movement",
    "muscle_share": "Readings with muscle activity",
    "eyes_closed_share": "Told to keep the eyes closed",
}


@dataclass(frozen=True, eq=False)
class _SummarisedFile:
    number: int
    file: PersonFile
    recording: Recording
    settings: Settings
    summary: RecordingSummary
    artifacts: ArtifactLog | None


_Runs = list[tuple[_SummarisedFile, Span]]
"""Where a stage, or a part of one, lies in a person's files."""


class _Fingerprint:
    """Hashes what the readers deliver, and so also each file beside a recording that they use."""

    def __init__(self) -> None:
        self._content, self._descriptions = hashlib.sha256(), hashlib.sha256()

    def add(self, recording: Recording) -> Iterator[Event]:
        """Yield the recording's events, and hash each on its way."""
        self._descriptions.update(ascii(recording.info).encode())
        for event in recording.events():
            if isinstance(event, Marker):
                self._content.update(ascii((event.kind, event.text)).encode())
            else:
                self._content.update(event.values.tobytes() + event.stamps.tobytes())
            yield event

    def digests(self) -> tuple[str, str]:
        return self._content.hexdigest(), self._descriptions.hexdigest()


class _WatchedRecording:
    """Lets the one reading of a recording also serve its fingerprint and its log of artifacts."""

    def __init__(self, recording: Recording, hashes: _Fingerprint, artifacts: ArtifactLog | None) -> None:
        self.info = recording.info
        self._recording, self._hashes, self._artifacts = recording, hashes, artifacts

    def events(self) -> Iterator[Event]:
        for event in self._hashes.add(self._recording):
            if self._artifacts:
                self._artifacts.feed(event)
            yield event
        if self._artifacts:
            self._artifacts.close()


def fingerprint(job: PersonJob) -> tuple[str, str]:
    """Return a hash of the person's samples and markers, and one of their streams' descriptions.

    Raises InputError or OSError.
    """
    hashes = _Fingerprint()
    for file in job.person.files:
        for _ in hashes.add(open_file(job, file)):
            pass
    return hashes.digests()


def measure_person(job: PersonJob) -> Outcome:
    """Take all of one person's values but the whole-stage estimates of the EEG."""
    return guarded(job, lambda: _measure(job))


@few_collections()
def guarded(job: PersonJob, work: Callable[[], Outcome]) -> Outcome:
    """Do one person's work. If a file cannot be used, the outcome names the problem and the study goes on."""
    try:
        return work()
    except (InputError, OSError) as error:
        problem = str(error)
        # A study's page gets passed around, and need not show where its files lay.
        for file in job.person.files:
            problem = problem.replace(str(file.path), file.path.name)
        return Outcome(job.person.name, " ".join(problem.split()))
    except Exception as error:
        log.exception("The files of %s could not be measured.", job.person.name)
        return Outcome(job.person.name, f"a fault in realtime-stress: {error!r}")


def open_file(job: PersonJob, file: PersonFile) -> Recording:
    """Open one of a person's files, with the stages that the study gives it."""
    recording = open_for_analysis(file.path, job.options)
    if file.spans:
        return Restaged(recording, file.spans)
    if file.task:
        wanted = {stage_key(visit_of(each.stage, [file.visit])[1]) for each in job.conditions} - {""}
        has_stages = False
        for event in recording.events():
            if isinstance(event, Marker) and is_stage_marker(event) and stage_key(event.text):
                has_stages = True
                if stage_key(event.text) in wanted or stage_key(file.task) not in wanted:
                    return recording
        if not has_stages or stage_key(file.task) in wanted:
            return Restaged(recording, [Span(file.task)])
    return recording


def matched_stages(
    outcome: Outcome, recordings: Sequence[Recording], artifacts: Sequence[ArtifactLog | None] = ()
) -> tuple[MatchedStages, list[StageSignals]]:
    """Read the signal of all the person's stages, or only take its marks from the logs of `artifacts`."""
    sections = outcome.sections()
    if stage_key(NO_STAGE) in sections:
        del sections[stage_key(NO_STAGE)]
    signals = [
        StageSignals(
            recording,
            facts.settings,
            [span for section in sections.values() for span in section.spans.get(number, ())],
            facts.calibration,
            most_bytes=_SIGNAL_BYTES // len(recordings),
            artifacts=artifacts[number] if artifacts else None,
        )
        for number, (recording, facts) in enumerate(zip(recordings, outcome.recordings, strict=True))
    ]
    stages = {
        name: [(signals[number], spans) for number, spans in sections[name].spans.items()]
        for name in (*outcome.compared, *sections)
    }
    return MatchedStages(stages, outcome.compared), signals


def _measure(job: PersonJob) -> Outcome:
    outcome, hashes = Outcome(job.person.name), _Fingerprint()
    files = list(_summarise_files(job, hashes, outcome.notices))
    outcome.fingerprint = hashes.digests()
    runs: defaultdict[str, _Runs] = defaultdict(list)
    for file in files:
        outcome.columns |= file.summary.columns
        for span in file.summary.spans:
            if not is_abandoned(span.name):
                runs[stage_key(span.name)].append((file, span))
    outcome.columns |= {
        name: ColumnInfo(name, title, group=CONTEXT) for name, title in _CONTEXT_TITLES.items()
    }
    if any(file.summary.info.has_heart or file.summary.beats for file in files):
        outcome.columns |= {column.name: column for column in _HEART_COLUMNS}
    paper = fitting_paper(runs, job.conditions)
    outcome.paper = paper.paper if paper else ""
    outcome.recordings = [_facts(file, paper) for file in files]
    outcome.signals = tuple(
        name
        for name in SIGNAL_TITLES
        if any(file.summary.has_values(_trace_of(name, file.settings)) for file in files)
    )

    for key, own in runs.items():
        outcome.stages[key] = stage = _stage_values(own[0][1].name, own)
        blocks = _blocks(own) if key != stage_key(NO_STAGE) else []
        stage.blocks = [_stage_values(stage.name, block) for block in blocks]
    _add_conditions(outcome, (*job.conditions, *(paper.conditions if paper else ())), runs)
    _add_scores(outcome, files)
    _add_curves(outcome, files)
    _add_supplies(outcome, files)
    return outcome


def _summarise_files(job: PersonJob, hashes: _Fingerprint, notices: list[str]) -> Iterator[_SummarisedFile]:
    """Summarise each of a person's files.

    The first file of a visit gives the baseline, because a task that was calibrated on itself would read as
    calm.
    """
    baselines: dict[str, Baseline | None] = {}
    first_starts: dict[str, float] = {}
    for number, file in enumerate(job.person.files):
        recording = open_file(job, file)
        settings = _settings_for(recording, job.settings, baselines.get(file.visit))
        try:
            artifacts = ArtifactLog(recording.info, settings) if recording.info.has_eeg else None
            watched = _WatchedRecording(recording, hashes, artifacts)
            summary = RecordingSummary(watched, live_settings(settings))
        except InputError as error:
            named = str(error) if file.path.name in str(error) else f"{file.path.name}: {error}"
            raise InputError(named) from error
        own = [period.baseline for period in summary.periods if period.baseline]
        if baselines.setdefault(file.visit, own[-1] if own else None) is None:
            notices.append("There was too little clean rest for a baseline, so there is no stress index.")
            summary.discard([*_OF_THE_INDEX, *(f"{name}_z" for name in SIGNAL_TITLES)])
        if len({stage.period for stage in summary.stages.values() if stage.name != NO_STAGE}) > 1:
            notices.append("The baseline was taken again, so the stages' stress index has several baselines.")
        if started := recording.info.started:
            apart_s = abs(first_starts.setdefault(file.visit, started.timestamp()) - started.timestamp())
            if apart_s > _ANOTHER_DAY.total_seconds() and not _calibration(summary):
                notices.append(
                    "The stress index of one day is measured against the baseline of another. A column "
                    "`visit` in the table of people gives each day its own."
                )
        notices += summary.notices
        notices += [marker.text for marker in summary.markers if marker.kind == MarkerKind.NOTICE]
        notices += [sentence for _, sentence in interruptions(summary.markers)]
        yield _SummarisedFile(number, file, recording, settings, summary, artifacts)


def _settings_for(recording: Recording, settings: Settings, baseline: Baseline | None) -> Settings:
    """Return the study's settings for one recording, with that recording's mains, eyes and baseline."""
    info = recording.info
    if stored := info.stored_settings:
        settings = replace(
            settings, mains_hz=settings.mains_hz or stored.mains_hz, eyes=settings.eyes or stored.eyes
        )
        if not (settings.baseline_s or settings.saved_baseline):
            settings = replace(settings, baseline_s=stored.baseline_s, saved_baseline=stored.saved_baseline)
    if baseline and not info.has_baseline_stage:
        settings = replace(settings, saved_baseline=baseline.to_dict())
    return with_measures(settings, info, ())


def _facts(file: _SummarisedFile, paper: Design | None) -> RecordingFacts:
    summary, settings = file.summary, file.settings
    if paper:
        settings = replace(settings, measures=tuple(dict.fromkeys((*settings.measures, *paper.measures))))
    baseline = next((each.baseline for each in reversed(summary.periods) if each.baseline), None)
    stated = settings.eyes or (baseline.eyes if baseline else None)
    eyes = ""
    if baseline and describe_eyes(baseline, settings):
        eyes = stated or ("open" if (baseline.eyes_open or 0) >= 0.5 else "closed")
    return RecordingFacts(
        rate_hz=summary.info.rate_hz,
        channels=summary.montage.names,
        forehead=summary.montage.forehead_names,
        settings=settings,
        calibration=_calibration(summary),
        name=file.file.path.name,
        visit=file.file.visit,
        eyes=eyes,
        eyes_inferred=not stated,
    )


def _calibration(summary: RecordingSummary) -> Span | None:
    return next((each.calibration for each in reversed(summary.periods) if each.baseline), None)


def _blocks(runs: _Runs) -> list[_Runs]:
    """Group a stage's runs into blocks, so that a paused stage still lines up with other people's."""
    blocks: list[_Runs] = []
    pauses_s = {file: [at_s for at_s, _ in interruptions(file.summary.markers)] for file in dict(runs)}
    for file, span in runs:
        last_file, last = blocks[-1][-1] if blocks else (None, span)
        if last_file is file and any(abs(at_s - last.end_s) < 1 for at_s in pauses_s[file]):
            blocks[-1].append((file, span))
        else:
            blocks.append([(file, span)])
    return blocks


def _add_conditions(outcome: Outcome, conditions: Sequence[Condition], runs: dict[str, _Runs]) -> None:
    """Add the conditions that are not whole stages, and note which of the person's stages are compared."""
    compared: dict[str, None] = {}
    for condition in conditions:
        key, whole = stage_key(condition.title), stage_key(condition.stage)
        own = runs.get(whole) or _runs_in_visit(condition.stage, runs, outcome)
        if own and whole not in outcome.stages:
            outcome.stages[whole] = replace(_stage_values(condition.stage, own), is_part=True)
        cut = condition.cut([span for _, span in own])
        parts = [(file, part) for (file, _), part in zip(own, cut, strict=True) if part]
        if parts and key not in outcome.stages:
            outcome.stages[key] = part = replace(_stage_values(condition.title, parts), is_part=True)
            if outcome.paper == "minguillon":
                _add_heart_rate(part, parts)
            if part.seconds < (condition.length_s or 0) - 1:
                outcome.notices.append(
                    f"The stage {quoted(condition.stage)} was too short for all of {part.name}."
                )
        if parts:
            compared[key] = None
    outcome.compared = tuple(compared)
    if (
        len({frozenset(outcome.recordings[n].visit for n in outcome.stages[key].spans) for key in compared})
        > 1
    ):
        outcome.notices.append(
            "The conditions lie in different visits, and each visit has its own baseline. The stress index "
            "therefore compares the responses within the visits, and not their levels at rest."
        )


def _runs_in_visit(name: str, runs: dict[str, _Runs], outcome: Outcome) -> _Runs:
    """Find the runs of a condition that is a whole visit, or one stage in one visit."""
    visit, stage = visit_of(name, [each.visit for each in outcome.recordings])
    candidates = runs.get(stage_key(stage), []) if stage else [run for own in runs.values() for run in own]
    found = [(file, span) for file, span in candidates if visit and file.file.visit == visit]
    return sorted(found, key=lambda run: (run[0].number, run[1].start_s))


def _add_heart_rate(level: StageValues, runs: _Runs) -> None:
    """Add the heart rate of one of Minguillon's stress levels, and the series for each person's own test."""
    level.series["pulse"] = [each for file, span in runs for each in _epochs(file.summary, "pulse", span)]
    # The 90 s window of `heart_rate` fits into a level, but the readings that hold its value outlast one.
    if level.seconds >= HEART_RATE_WINDOW_S and "hrv_mean_rr" in level.values:
        level.values["heart_rate"] = 60_000 / level.values["hrv_mean_rr"]
        level.read["heart_rate"] = level.read["hrv_mean_rr"]


def _epochs(summary: RecordingSummary, name: str, span: Span) -> list[float]:
    if name not in summary.columns:
        return []
    values = summary.series(name)[summary.within([span], summary.columns[name].look_back_s)]
    return list(values[:: max(round(EPOCH_S / summary.settings.step_s), 1)].tolist())


def _stage_values(name: str, runs: _Runs) -> StageValues:
    by_file: dict[_SummarisedFile, list[Span]] = {}
    for file, span in runs:
        by_file.setdefault(file, []).append(span)
    means = {file: file.summary.means(spans) for file, spans in by_file.items()}
    stage = StageValues(name, sum(span.seconds for _, span in runs), values=pooled_means(means.values()))
    stage.spans = {file.number: spans for file, spans in by_file.items()}
    read_s: defaultdict[str, float] = defaultdict(float)
    for file, own in means.items():
        for counted, count in own.counts().items():
            read_s[counted] += count * file.settings.step_s
    stage.signals = tuple(
        each for each in SIGNAL_TITLES if read_s[_trace_of(each, runs[0][0].settings)] > read_s["stress"] / 2
    )
    for file in by_file:
        forehead = tuple(each for each in file.summary.montage.forehead_names if read_s[f"alpha_{each}"])
        for column in file.summary.columns.values():
            of_forehead = column.group == MAIN and (column.name != "stress" or "eeg" in stage.signals)
            electrodes = column.electrodes or (forehead if of_forehead else ())
            shortfall = "" if column.name in stage.values else _no_readings(column, runs)
            stage.read[column.name] = SignalUsed(read_s[column.name], electrodes, shortfall)
            if column.group in (HEART, SKIN):
                stage.body_s = max(stage.body_s, read_s[column.name])
    _add_variability(stage, by_file)
    _add_context(stage, by_file)
    return stage


def _trace_of(signal: str, settings: Settings) -> str:
    """Name the column that has a value whenever the stress index rests on this signal."""
    return "stress" if signal == "eeg" and not definition_of(settings).is_standardised else f"{signal}_z"


def _no_readings(column: ColumnInfo, runs: _Runs) -> str:
    """Say why no reading of this column counts for these runs."""
    if all(span.seconds < column.look_back_s for _, span in runs):
        return f"one value needs {column.look_back_s:.0f} s within the stage"
    if column.name == "stress":
        if not any(file.summary.has_values("stress") for file, _ in runs):
            return "there was too little clean rest for a baseline"
        ends_s = [(span.end_s, _calibration(file.summary)) for file, span in runs]
        if all(calibration and end_s < calibration.end_s + 1 for end_s, calibration in ends_s):
            return "the baseline was still being taken"
    return {HEART: "the heart signal gave no value", SKIN: "the skin gave no value"}.get(
        column.group, "no reading had usable signal"
    )


def _add_variability(stage: StageValues, by_file: dict[_SummarisedFile, list[Span]]) -> None:
    """Estimate the heart's variability over the whole stage, in place of the means of its short windows.

    Each recording gives its own estimate, since a change of pulse from one day to the next is no variability.
    """
    found = [
        (
            file.summary.beats.estimate((span.start_s, span.end_s) for span in spans),
            sum(span.seconds for span in spans),
        )
        for file, spans in by_file.items()
        if file.summary.info.has_heart or file.summary.beats
    ]
    if not found:
        return
    for name in HRV_MEASURES:
        stage.values.pop(name, None)
        if known := [(each, seconds) for each, seconds in found if name not in each.reasons]:
            stage.values[name] = fmean(
                [each.values[name] for each, _ in known], [seconds for _, seconds in known]
            )
            # The mean interval also counts beats that were not timed exactly enough for the variability.
            stage.read[name] = SignalUsed(sum(each.seconds or seconds for each, seconds in known))
        else:
            stage.read[name] = SignalUsed(shortfall=found[0][0].reasons[name])
    if counted := [(each.left_out, seconds) for each, seconds in found if math.isfinite(each.left_out)]:
        stage.values[BEATS_LEFT_OUT] = fmean(
            [share for share, _ in counted], [seconds for _, seconds in counted]
        )


def _add_context(stage: StageValues, by_file: dict[_SummarisedFile, list[Span]]) -> None:
    flags: Counter[str] = Counter()
    eyes_s: Counter[str] = Counter()
    due_s = 0.0
    for file, spans in by_file.items():
        summary = file.summary
        if summary.info.has_eeg:
            stage.usable_s += summary.usable_s(spans)
            due_s += summary.expected_readings(spans, summary.settings.window_s) * summary.settings.step_s
            flags += summary.flag_counts(spans)
        told = [marker for marker in summary.markers if marker.kind == MarkerKind.EYES]
        for span in spans:
            before = [marker.text for marker in told if marker.time_s < span.start_s + 1]
            eyes_s[before[-1] if before else ""] += math.ceil(span.seconds)
    if flags:
        stage.values["usable_share"] = stage.usable_s / due_s
        for name, words in _FLAG_SHARES.items():
            counts = (count for text, count in flags.items() if words & set(re.split("[ :]", text)))
            stage.values[name] = sum(counts) / flags.total()
    if not eyes_s[""]:
        stage.values["eyes_closed_share"] = eyes_s["closed"] / eyes_s.total()


def _add_supplies(outcome: Outcome, files: Sequence[_SummarisedFile]) -> None:
    """Note the clean signal of the conditions, and of the blocks that they are made of."""
    matched, _ = matched_stages(
        outcome, [file.recording for file in files], [file.artifacts for file in files]
    )
    conditions = [outcome.stages[key] for key in outcome.compared]
    blocks = [
        name
        for key, stage in outcome.stages.items()
        for name, block in zip(outcome.block_names(key), stage.blocks, strict=True)
        if any(map(block.overlaps, conditions)) and (stage.blocks[1:] or key not in outcome.compared)
    ]
    outcome.supplies = matched.supplies([*outcome.compared, *blocks])


def _add_scores(outcome: Outcome, files: Sequence[_SummarisedFile]) -> None:
    """Add a protocol's scores and ratings to each stage, and to its blocks if several have their own."""
    everywhere = [marker for file in files for marker in file.summary.markers]
    for key, scores in _protocol_scores(everywhere).items():
        if stage := outcome.stages.get(key):
            outcome.columns |= {column.name: column for column in scores}
            stage.values |= {column.name: value for column, value in scores.items()}
            starts = [
                (number, spans[0].start_s) for each in stage.blocks for number, spans in each.spans.items()
            ]
            by_block = []
            for (number, start_s), (next_number, next_s) in zip(starts, [*starts[1:], (-1, 0)], strict=False):
                end_s = next_s if next_number == number else math.inf
                markers = [each for each in files[number].summary.markers if start_s <= each.time_s <= end_s]
                by_block.append(_protocol_scores(markers).get(key, {}))
            for block, own in zip(stage.blocks, by_block, strict=True):
                # A rating that follows only the last block is a rating of the whole stage.
                repeated = (column for column in own if sum(column in each for each in by_block) > 1)
                block.values |= {column.name: own[column] for column in repeated}


def _protocol_scores(markers: Sequence[Marker]) -> dict[str, dict[ColumnInfo, float]]:
    found = {}
    for name, results in results_by_stage(markers).items():
        scores = [
            ("task_success", "Correct answers", "%", 100 * results.success),
            ("task_response_s", "Time to a correct answer", "s", results.response_s),
        ]
        for scale, value in results.ratings.items():
            title = "NASA-TLX" if scale == "nasa-tlx" else f"Rating of {scale.replace('-', ' ')}"
            scores.append((f"rating_{scale.replace('-', '_')}", title, "0–100", value))
        found[stage_key(name)] = {
            ColumnInfo(column, title, unit, group=SCORES, headline=True): value
            for column, title, unit, value in scores
            if math.isfinite(value)
        }
    return found


def _add_curves(outcome: Outcome, files: Sequence[_SummarisedFile]) -> None:
    correlations = defaultdict(list)
    points = (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
    blocks = [block for stage in outcome.stages.values() for block in stage.blocks]
    for file in files:
        summary = file.summary
        smoothed = curves.all_curves(summary)
        runs = sorted(
            (each.spans[file.number] for each in blocks if file.number in each.spans),
            key=lambda run: run[0].start_s,
        )
        for run in runs[:MAX_CURVE_SPANS]:
            seconds = np.concatenate([np.arange(int(each.start_s), math.ceil(each.end_s)) for each in run])
            at = seconds[(points * len(seconds)).astype(int)]
            stretched = {name: curve[at].tolist() for name, curve in smoothed.items()}
            length_s = sum(each.seconds for each in run)
            outcome.runs.append(StageRun(run[0].name, length_s, stretched, file.number, tuple(run)))
        if heart := curves.heart_column(summary):
            for name, curve in smoothed.items():
                r = serial_correlation(curve, smoothed[heart.name], curves.smoothing_s(summary)).r
                if math.isfinite(r) and name not in HEART_RATES:
                    correlations[name].append((r, summary.duration_s))
    for name, found in correlations.items():
        r_values, weights = zip(*found, strict=True)
        outcome.with_heart[name] = float(np.average(r_values, weights=weights))
