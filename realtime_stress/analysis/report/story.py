"""Says in plain sentences what happened in a recording, and claims no more than the intervals allow."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from realtime_stress.analysis.pages.html import counted, duration, fixed, quoted, share
from realtime_stress.analysis.report.stages import BaselineTable, StageRow
from realtime_stress.analysis.stages.curves import heart_column, smoothed, smoothing_s
from realtime_stress.analysis.stats.time_series import Correlation, serial_correlation
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary
from realtime_stress.columns import ColumnInfo
from realtime_stress.index.dial import describe_agreement
from realtime_stress.index.ingredients import INGREDIENTS
from realtime_stress.index.model import Model
from realtime_stress.index.stress import AT_BASELINE
from realtime_stress.people import PersonFiles
from realtime_stress.protocols import is_abandoned
from realtime_stress.reading import CONFOUNDS
from realtime_stress.settings import Settings
from realtime_stress.signal_check import explain_flags, name_flag
from realtime_stress.text import listed

LITTLE_USABLE = 0.6
_CONFOUND_CAUSES = {"eyes": "the eyes", "muscle": "muscle tension", "motion": "movement"}
_NOTABLE_CONFOUND = 0.25
_NOTABLE_POINTS = 5
_NOTABLE_ABSENCE = 0.1
_MAX_NAMED = 4


@dataclass(frozen=True)
class HeartAgreement:
    """How well the heart rate agrees with the EEG."""

    rate: ColumnInfo
    correlation: Correlation
    """The correlation over time between the heart rate and relative gamma."""
    verdicts: dict[str, str]
    """For each stage in which both are known, a sentence on whether the heart and the EEG agree."""

    @classmethod
    def of(cls, summary: RecordingSummary, tables: Sequence[BaselineTable]) -> "HeartAgreement | None":
        rate = heart_column(summary)
        if rate is None:
            return None
        stages = [stage for table in tables for stage in table.compared if "stress" in stage.means]
        verdicts = {stage.title: said for stage in stages if (said := describe_agreement(stage.means))}
        curves = smoothed(summary, summary.columns["rg"]), smoothed(summary, rate)
        return cls(rate, serial_correlation(*curves, overlap=smoothing_s(summary)), verdicts)


def about_index(recording: Path, person: str, settings: Settings) -> list[str]:
    """Return any doubt about this index for this person: a verdict against it, or a provisional model."""
    files = PersonFiles.beside(recording, person) if person else None
    standing = files.standing(settings.index, settings.model) if files else None
    if standing and standing.is_warning:
        return [standing.text]
    return (
        list(Model.from_dict(settings.model).notices) if settings.model and settings.index == "model" else []
    )


def confounds_in(means: Mapping[str, float]) -> list[str]:
    """Name whatever could explain the change from the baseline for much of the time with these means."""
    return [
        _CONFOUND_CAUSES[name] for name in CONFOUNDS if means.get(f"confound_{name}", 0) >= _NOTABLE_CONFOUND
    ]


def tell(summary: RecordingSummary, stages: Sequence[StageRow], heart: HeartAgreement | None) -> list[str]:
    """Return the sentences at the top of a report."""
    count = len({each.name for each in summary.stages.values() if not is_abandoned(each.name)} - {NO_STAGE})
    parts = f"had {counted(count, 'stage')}" if count else "has no marked stages"
    shown = [stage for stage in stages if not stage.title.startswith(NO_STAGE)] or stages
    compared = [stage for stage in shown if not stage.is_baseline]
    return [
        f"The recording lasted {duration(summary.duration_s)} and {parts}.",
        *_about_stress(summary, compared),
        *_about_sources(compared),
        *_about_confounds(compared),
        *(_about_heart(shown, heart) if heart else ()),
        *_about_signal(summary, shown),
        *_about_missing_signals(summary),
    ]


def _during(*stages: StageRow) -> str:
    if len(stages) == 1 and stages[0].title == NO_STAGE:
        return "after the baseline"
    names = [quoted(stage.title) for stage in stages]
    if len(names) > _MAX_NAMED:
        names[_MAX_NAMED - 1 :] = [f"{len(names) - _MAX_NAMED + 1} more stages"]
    return f"during {listed(names)}"


def _about_stress(summary: RecordingSummary, stages: Sequence[StageRow]) -> Iterator[str]:
    baselines = sum(period.baseline is not None for period in summary.periods)
    if not baselines:
        yield (
            "There is no stress index, because the recording held too little clean rest for a baseline. "
            "A shorter baseline (--baseline 20) or a saved one (--load-baseline) may help."
        )
        return
    known = sorted((each for each in stages if "stress" in each.means), key=lambda each: each.means["stress"])
    if not known:
        yield "No stage after the baseline was long and clean enough to give a stress index of its own."
        return
    lowest, highest = (f"{stage.means['stress']:.0f}" for stage in (known[0], known[-1]))
    scale = f"on a scale of 0 to 100 where this person's baseline is {AT_BASELINE:.0f}"
    if lowest == highest:
        yield f"The stress index averaged {highest} {_during(*known)}, {scale}."
    else:
        yield (
            f"The stress index was highest {_during(known[-1])} ({highest}) "
            f"and lowest {_during(known[0])} ({lowest}), {scale}."
        )
    for word, direction in (("above", 1), ("below", -1)):
        if these := [stage for stage in reversed(known) if stage.cells["stress"].direction == direction]:
            yield f"It was clearly {word} the baseline {_during(*these)}."
    if not any(stage.cells["stress"].direction for stage in known):
        yield "Given how much it varied, it cannot be said to have differed from the baseline."
    if baselines > 1:
        yield (
            f"The recording has {baselines} baselines. Each stage is compared with the last one before it, "
            "so the stress index does not compare stages on either side of a new baseline."
        )


def _about_sources(stages: Sequence[StageRow]) -> Iterator[str]:
    """Say where the rise in the highest stage came from."""
    risen = [stage for stage in stages if len(stage.sources) > 1 and stage.cells["stress"].direction > 0]
    if not risen:
        return
    stage = max(risen, key=lambda each: each.means["stress"])
    rise = sum(stage.sources.values())
    if rise >= _NOTABLE_POINTS:
        ranked = sorted(stage.sources.items(), key=lambda source: -source[1])
        parts = listed(f"{_in_sentence(source)} ({fixed(points, signed=True)})" for source, points in ranked)
        yield f"Its rise of {fixed(rise)} points {_during(stage)} is the sum of {parts}."
        if stage.sources.get("Blinking", 0) >= rise / 2:
            yield "Most of that is less blinking, which is behaviour and not activity of the brain."


def _in_sentence(source: str) -> str:
    return (
        source
        if source.startswith("EEG")
        else "blinking"
        if source == "Blinking"
        else f"the {source.lower()}"
    )


def _about_missing_signals(summary: RecordingSummary) -> Iterator[str]:
    """Say which signals the index rested on, unless that was the EEG alone and there was no other."""
    known = np.isfinite(summary.series("stress"))
    titles = {"eeg": "the EEG"} | {kind.name: _in_sentence(kind.title) for kind in INGREDIENTS}
    used = {
        title: np.isfinite(summary.series(f"{name}_z")[known]).mean()
        for name, title in titles.items()
        if known.any() and f"{name}_z" in summary.columns and (name != "eeg" or summary.info.has_eeg)
    }
    if used and list(used) != ["the EEG"]:
        always = 1 - _NOTABLE_ABSENCE
        parts = [
            title if part >= always else f"{title} ({share(part)} of the time)"
            for title, part in used.items()
        ]
        yield f"The index rests on {listed(parts)}{' alone' * (len(parts) == 1)}."


def _about_confounds(stages: Sequence[StageRow]) -> Iterator[str]:
    for name in CONFOUNDS:
        column = f"confound_{name}"
        if these := [stage for stage in stages if stage.means.get(column, 0) >= _NOTABLE_CONFOUND]:
            most = share(max(stage.means[column] for stage in these))
            yield (
                f"{_CONFOUND_CAUSES[name].capitalize()} could explain the change {_during(*these)}, "
                f"for {'up to ' * (len(these) > 1)}{most} of the time."
            )


def _about_heart(stages: Sequence[StageRow], heart: HeartAgreement) -> Iterator[str]:
    rates = {stage.title: stage.means[heart.rate.name] for stage in stages if heart.rate.name in stage.means}
    if len({round(rate) for rate in rates.values()}) > 1:
        lowest, *_, highest = sorted(rates, key=rates.__getitem__)
        yield (
            f"The heart rate was highest during {quoted(highest)} ({rates[highest]:.0f} beats a minute) "
            f"and lowest during {quoted(lowest)} ({rates[lowest]:.0f})."
        )
    for verdict in dict.fromkeys(heart.verdicts.values()):
        if these := [stage for stage in stages if heart.verdicts.get(stage.title) == verdict]:
            when = _during(*these)
            yield f"{when[0].upper()}{when[1:]}, {verdict[0].lower()}{verdict[1:]}"
    if heart.correlation.low > 0 or heart.correlation.high < 0:
        how = "rose and fell together" if heart.correlation.r > 0 else "moved in opposite directions"
        yield f"Relative gamma and the heart rate {how} (r = {fixed(heart.correlation.r, 2)})."


def _about_signal(summary: RecordingSummary, stages: Sequence[StageRow]) -> Iterator[str]:
    # A long gap has no readings at all, so the number that was due comes from the time.
    due = (summary.duration_s - summary.settings.window_s) // summary.settings.step_s + 1
    usable = min(1.0, float(summary.usable().sum() / max(due, 1)))
    seconds: Counter[str] = Counter()
    for stage in stages:
        seconds.update({flag: math.ceil(part * stage.seconds) for flag, part in stage.faults.items()})
    cause = f"; the most common disturbance was {name_flag(seconds.most_common()[0][0])}" if seconds else ""
    has_others = summary.info.has_heart or summary.info.has_skin
    signal = "EEG" if summary.info.has_eeg and has_others else "signal"
    yield f"The {signal} could be used {share(usable)} of the time{cause}."
    if usable < LITTLE_USABLE:
        yield "That is little, so treat its figures with caution."
        if remedy := explain_flags(
            " ".join(flag for flag, _ in seconds.most_common(2)), summary.montage.names
        ):
            yield remedy
    elif poor := [stage for stage in stages if stage.usable < LITTLE_USABLE]:
        yield f"Much of it was unusable {_during(*poor)}, so treat those figures with caution."
