"""The one page that a client takes home: rest, task and recovery, what responded, training and progress."""

import base64
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from realtime_stress.analysis.export import RecordingFile
from realtime_stress.analysis.history.trends import calibration_of_day, progress_so_far
from realtime_stress.analysis.pages.html import fixed, render, share
from realtime_stress.analysis.report import figures
from realtime_stress.analysis.report.events import training_sentences
from realtime_stress.analysis.report.stages import estimate_over, resting_spans
from realtime_stress.analysis.report.story import LITTLE_USABLE, about_index, confounds_in
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary
from realtime_stress.errors import InputError
from realtime_stress.index.stress import AT_BASELINE
from realtime_stress.protocols import is_abandoned
from realtime_stress.stages import Span, is_rest, is_task
from realtime_stress.text import listed

MAX_WORDS = 300
MAX_COMMENT_WORDS = 80
MAX_COMMENT_CHARACTERS = 800
_SIGNALS = {
    "alpha": "the brain's resting rhythm (alpha)",
    "rg": "fast activity at the forehead (relative gamma)",
    "blink_rate": "blinking",
    "pulse": "your pulse",
    "skin_conductance": "the sweat response of your skin",
}
_UNITS = {"blink_rate": "blinks a minute", "pulse": "beats a minute"}


@dataclass(frozen=True)
class Phases:
    """The spans of rest, task and recovery that were measured against one baseline."""

    calibration: list[Span]
    rest: list[Span]
    task: list[Span]
    recovery: list[Span]

    @classmethod
    def of(cls, summary: RecordingSummary) -> "Phases":
        """Take the last baseline that has a task, or else the last one."""
        stages = [s for s in summary.stages.values() if s.name != NO_STAGE and not is_abandoned(s.name)]
        periods = [index for index, period in enumerate(summary.periods) if period.baseline]
        with_task = [stage.period for stage in stages if is_task(stage.name) and stage.period in periods]
        period = max(with_task or periods or [0])
        spans = sorted((s for each in stages if each.period == period for s in each.spans), key=_start_s)
        task, resting = [s for s in spans if is_task(s.name)], [s for s in spans if is_rest(s.name)]
        end_s = task[-1].end_s if task else math.inf
        return cls(
            resting_spans(summary, summary.periods[period]),
            [span for span in resting if span.start_s < end_s],
            task,
            [span for span in resting if span.start_s >= end_s],
        )


def _start_s(span: Span) -> float:
    return span.start_s


def check_comment(comment: str) -> None:
    """Raise InputError if the practitioner's comment would not fit on the page."""
    words = len(comment.split())
    if words > MAX_COMMENT_WORDS or len(comment) > MAX_COMMENT_CHARACTERS:
        raise InputError(
            f"the comment has {words} words and {len(comment)} characters, and the page has room for "
            f"{MAX_COMMENT_WORDS} words or {MAX_COMMENT_CHARACTERS} characters.\nShorten it."
        )


def brief_page(
    file: RecordingFile, comment: str = "", on_progress: Callable[[float], None] | None = None
) -> str:
    """Return the page, as HTML that is simple enough for Qt to print too.

    If the recording has no task, its rest and task are those of the person's calibration on the same day.
    """
    check_comment(comment)
    summary = measured = RecordingSummary(*file.open(), on_progress)
    person, phases = summary.info.person or file.person, Phases.of(summary)
    if not phases.task and person and (calibration := calibration_of_day(file.path, person)):
        measured = RecordingSummary(*RecordingFile(calibration).open())
        phases = Phases.of(measured)

    means = _mean_stress(measured, phases)
    picture = figures.phases(measured, means).png() if measured.has_values("stress") else b""
    sections = {
        "Keep in mind": [*about_index(file.path, person, summary.settings), *_cautions(measured, phases)],
        "What responded": list(_responses(measured, phases)),
        "Your training": [sentence for _, sentence in training_sentences(summary.markers)][-2:],
        "Progress so far": progress_so_far(file.path, person) if person else [],
    }
    started = summary.info.started

    def page() -> str:
        return render(
            "brief.html",
            person=person or file.path.stem,
            date=f"{started.day} {started:%B %Y}" if started else "",
            picture=base64.b64encode(picture).decode(),
            at_baseline=AT_BASELINE,
            sections={title: sentences for title, sentences in sections.items() if sentences},
            comment=" ".join(comment.split()),
        ).decode()

    # A rare visit has something to say under every heading. Cautions and the comment are never cut.
    for title in ("Progress so far", "Your training", "What responded"):
        while len(sections[title]) > 1 and _count_words(page()) > MAX_WORDS:
            del sections[title][-1 if title == "What responded" else 0]
    return page()


def _count_words(page: str) -> int:
    from markupsafe import Markup

    return len(Markup(page[page.index("<body") :]).striptags().split())


def _mean_stress(summary: RecordingSummary, phases: Phases) -> dict[str, tuple[list[Span], float]]:
    """Return the spans of each phase that the recording has, and their mean stress."""
    spans = {"Rest": phases.rest or phases.calibration, "Task": phases.task, "Recovery": phases.recovery}
    means = {name: summary.means(own).values().get("stress", math.nan) for name, own in spans.items()}
    if phases.calibration and math.isnan(means["Rest"]):
        means["Rest"] = AT_BASELINE  # The only rest was the baseline, which defines this value.
    return {name: (own, means[name]) for name, own in spans.items() if own}


def _responses(summary: RecordingSummary, phases: Phases) -> Iterator[str]:
    """Say which signals differed between the task and the rest, by more than their own variation explains."""
    if not phases.task:
        yield "This visit had no task to compare with rest."
        return
    changed, unchanged = [], []
    for name, words in _SIGNALS.items():
        if not summary.has_values(name):
            continue
        column = summary.columns[name]
        rest, task = (
            estimate_over(summary, column, summary.within(spans, column.look_back_s))
            for spans in ([*phases.calibration, *phases.rest], phases.task)
        )
        difference = task.minus(rest)
        if not task.is_unlike(rest):
            unchanged += [words.partition(" (")[0]] if math.isfinite(difference.error) else []
            continue
        size = (
            f"by {share(abs(math.expm1(difference.value)))}"
            if column.geometric
            else f"from {fixed(rest.value)} to {fixed(task.value)} {_UNITS[name]}"
        )
        changed.append(f"{words} {'rose' if difference.value > 0 else 'fell'} {size}")
    if changed:
        yield f"During the task, {listed(changed)}."
        if unchanged:
            yield f"There was no clear change in {listed(unchanged, 'or')}."
    elif unchanged:
        yield "None of your signals differed clearly between the task and rest."
    else:
        yield "The task or the rest had too little usable signal to compare them."


def _cautions(summary: RecordingSummary, phases: Phases) -> Iterator[str]:
    if not summary.has_values("stress"):
        yield "There was too little clean rest for a baseline, so there is no stress index."
    elif (usable := _share_with_stress(summary, phases.task)) < LITTLE_USABLE:
        yield f"Only {share(usable)} of the task could be measured."
    if causes := confounds_in(summary.means(phases.task).values()):
        yield f"{listed(causes).capitalize()} could explain part of the change."


def _share_with_stress(summary: RecordingSummary, spans: Sequence[Span]) -> float:
    look_back_s = summary.columns["stress"].look_back_s
    known = np.isfinite(summary.series("stress")[summary.within(spans, look_back_s)]).sum()
    return float(known / expected) if (expected := summary.expected_readings(spans, look_back_s)) else 1.0
