"""The second pass over one person's files: the whole-stage estimates of the EEG.

It follows the first pass over everyone, because every person's estimates are taken from the same pattern of
clean signal. Otherwise those who blink more would differ from the others for that reason alone.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median

from realtime_stress.analysis.stages.whole_stage import (
    BAND_POWERS,
    MUSCLE_POWER,
    ColumnOrigin,
    Patterns,
    StageEstimates,
)
from realtime_stress.analysis.study import epochs
from realtime_stress.analysis.study.outcome import Outcome, PersonJob, StageValues
from realtime_stress.analysis.study.person import guarded, matched_stages, open_file
from realtime_stress.columns import CONTEXT, ColumnInfo
from realtime_stress.estimators.matching import Pattern, choose_pattern
from realtime_stress.reading import BANDS_HZ

FRONTAL_WAVELET = "wavelet_alpha_frontal"
_STRAY_BLOCK = 0.5
"""A block that is shorter than this share of the usual one must not shorten the pattern for everyone."""
_CONTEXT_COLUMNS = (
    ColumnInfo(
        MUSCLE_POWER, "Forehead power at 65-95 Hz", "µV²", group=CONTEXT, geometric=True, relative=True
    ),
    ColumnInfo("electrode_share", "Usable electrodes", group=CONTEXT),
)


@dataclass(frozen=True)
class EstimateJob:
    job: PersonJob
    outcome: Outcome
    """The outcome of the first pass."""
    patterns: dict[str, Pattern | None]


def common_patterns(people: Sequence[Outcome]) -> dict[str, Pattern | None]:
    """Choose each estimator's pattern of clean signal, so that it fits all these people's conditions."""
    sections = [person.sections() for person in people]
    patterns = {}
    for name in dict.fromkeys(name for person in people for name in person.supplies):
        conditions, blocks = [], []
        for person, own in zip(people, sections, strict=True):
            if supply := person.supplies.get(name):
                need = supply.need
                usable = {key: runs for key, runs in supply.stages.items() if own[key].has_usable_eeg}
                conditions += [runs for key, runs in usable.items() if key in person.compared]
                blocks += [
                    (own[key].seconds, runs) for key, runs in usable.items() if key not in person.compared
                ]
        least_s = _STRAY_BLOCK * median(seconds for seconds, _ in blocks) if blocks else 0
        patterns[name] = choose_pattern(
            need, conditions, [runs for seconds, runs in blocks if seconds >= least_s]
        )
    return patterns


def estimate_person(task: EstimateJob) -> Outcome:
    """Return the person's outcome with the whole-stage estimates added."""
    return guarded(task.job, lambda: _estimate(task.job, copy.deepcopy(task.outcome), task.patterns))


def _estimate(job: PersonJob, outcome: Outcome, patterns: Patterns) -> Outcome:
    matched, signals = matched_stages(outcome, [open_file(job, file) for file in job.person.files])
    blocks = {key: names for key in outcome.stages if (names := outcome.block_names(key))}
    estimates = matched.estimate(patterns, blocks, unmatched=set(outcome.stages) - set(outcome.compared))
    outcome.columns |= {name: column.info for name, column in estimates.columns.items()}
    outcome.columns |= {column.name: column for column in _CONTEXT_COLUMNS}
    outcome.origins, outcome.supplies = estimates.origins, {}
    outcome.notices += estimates.notices
    # The estimates replace the means of the live band powers, which sink where blinks shorten a window.
    replaced = {
        *estimates.origins,
        *(name for name, each in outcome.columns.items() if each.quantity in BANDS_HZ),
    }
    pairs = {name for name, column in outcome.columns.items() if len(column.electrodes) == 2}
    for name, section in outcome.sections().items():
        if name in estimates.values:
            section.values = {key: value for key, value in section.values.items() if key not in replaced}
            section.read = {key: used for key, used in section.read.items() if key not in replaced}
            section.values |= estimates.values[name]
            section.estimated = estimates.used[name]
            if name not in outcome.compared:  # The thousands of pairs are only ever tested, and not listed.
                section.values = {key: value for key, value in section.values.items() if key not in pairs}
            _add_electrode_share(section, estimates)
    _add_frontal_wavelet_power(outcome)
    epochs.add_paper_series(outcome, signals)
    return outcome


def _add_electrode_share(section: StageValues, estimates: StageEstimates) -> None:
    origins = (origin for origin in estimates.origins.values() if origin.estimator == BAND_POWERS)
    if electrodes := {name for origin in origins for name in origin.electrodes}:
        section.values["electrode_share"] = len(section.estimated[BAND_POWERS].electrodes) / len(electrodes)


def _add_frontal_wavelet_power(outcome: Outcome) -> None:
    """Add the measure of Al-Shargie et al.: the mean over their electrodes, or else over the forehead's."""
    if not (whole_head := outcome.origins.get("wavelet_alpha_global")):
        return
    electrodes = epochs.frontal_electrodes(outcome)
    outcome.origins[FRONTAL_WAVELET] = ColumnOrigin(whole_head.estimator, electrodes)
    outcome.columns[FRONTAL_WAVELET] = replace(
        outcome.columns["wavelet_alpha_global"], name=FRONTAL_WAVELET, title="Wavelet power, alpha, frontal"
    )
    for section in outcome.sections().values():
        if powers := [value for name in electrodes if (value := section.values.get(f"wavelet_alpha_{name}"))]:
            section.values[FRONTAL_WAVELET] = fmean(powers)
