"""Writes the report of one recording as one HTML page."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from realtime_stress.analysis.columns import GROUPS, live_settings, with_measures
from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import check_page_name, described, render
from realtime_stress.analysis.pages.plotting import Picture
from realtime_stress.analysis.report import figures
from realtime_stress.analysis.report.events import list_events, training_sentences
from realtime_stress.analysis.report.spectra import StageSpectra
from realtime_stress.analysis.report.stages import (
    BaselineTable,
    StageRow,
    measure_stages,
    with_whole_stage_estimates,
)
from realtime_stress.analysis.report.story import HeartAgreement, about_index, tell
from realtime_stress.analysis.stages.curves import smoothing_s
from realtime_stress.analysis.stages.hrv import HRV_MEASURES, StageHrv
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.columns import ColumnInfo
from realtime_stress.estimators import catalogue
from realtime_stress.index.advice import describe_eyes
from realtime_stress.index.dial import LEVEL_WORDS
from realtime_stress.protocols import is_abandoned, results_by_stage
from realtime_stress.reading import BANDS_HZ, CONFOUNDS
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.signal_check import name_flag
from realtime_stress.storage import write_atomically
from realtime_stress.stream import Recording

USUAL_MEASURES = (
    "rg", "wavelet_alpha", "lateral_index", "rel_high_alpha", "rel_high_beta", "apen", "coherence_high_beta",
    "beta_alpha", "centroid_alpha", "iaf", "aperiodic_slope",
)  # fmt: skip
"""The leading measures of each paper, without those that take long to compute."""
MAX_STAGES = 24
"""A trigger channel can make hundreds of stages. The longest are shown."""
MAX_EVENTS = 200
_STAGES_PER_MAP = 6


@dataclass(frozen=True)
class Report:
    sentences: list[str]
    notices: list[str]
    pictures: dict[str, Picture]
    """The figures, keyed by names that can serve as file names."""


def write_report(
    recording: Recording,
    path: Path,
    out: Path,
    settings: Settings,
    options: SourceOptions,
    on_progress: Callable[[float], None] | None = None,
) -> Report:
    """Write the page of the recording at `path`. `on_progress` is told the seconds that are done."""
    check_page_name(out)
    settings = with_measures(settings, recording.info, USUAL_MEASURES)
    spectra = StageSpectra(recording, settings.window_s)
    summary = RecordingSummary(spectra, live_settings(settings), on_progress, spectra.add)

    counted = {title: each for title, each in summary.stages.items() if not is_abandoned(each.name)}
    longest = sorted(counted, key=lambda title: -counted[title].seconds)[:MAX_STAGES]
    tables = measure_stages(summary, {title: each for title, each in counted.items() if title in longest})
    tables, whole_stage_columns, stage_notices = with_whole_stage_estimates(recording, settings, tables)
    stages = [stage for table in tables for stage in table.stages]
    columns = {name: each for name, each in summary.columns.items() if each.headline} | whole_stage_columns
    # The live variability looks back only a short time. The estimates over whole stages take its place.
    columns = {name: each for name, each in columns.items() if name not in HRV_MEASURES}
    heart = HeartAgreement.of(summary, tables)
    sentences = tell(summary, stages, heart)
    notices = list(dict.fromkeys([*summary.notices, *stage_notices]))
    warnings = about_index(path, recording.info.person, settings)

    pictures = {"stress": figures.timeline(summary)}
    densities = {
        stage.title: found for stage in stages if (found := spectra.density(stage.spans)) is not None
    }
    if densities:
        pictures["spectra"] = figures.spectra(summary, spectra.hertz, densities)
    body = [heart.rate] if heart else []
    body += [summary.columns[name] for name in ("hrv_rmssd", "skin_conductance") if summary.has_values(name)]
    if body:
        eeg = [summary.columns["rg"]] if summary.has_values("rg") else []
        pictures["heart"] = figures.signals(summary, [*eeg, *body])
    maps = {f"scalp-{number}": each for number, each in enumerate(_scalp_maps(summary, tables), 1)}

    page = render(
        "report.html",
        name=path.name,
        warnings=warnings,
        person=recording.info.person,
        summary=summary,
        sentences=sentences,
        tables=tables,
        stages=stages,
        hidden_stages=len(counted) - len(stages),
        confounds=[each for each in CONFOUNDS if summary.has_values(f"confound_{each}")],
        groups=_groups_with_values(columns, tables),
        heart=heart,
        variability=_variability(summary, stages),
        hrv_measures=HRV_MEASURES,
        sources=list(dict.fromkeys(source for stage in stages for source in stage.sources)),
        eyes=[describe_eyes(period.baseline, settings) for period in summary.periods if period.baseline],
        name_flag=name_flag,
        level_words=LEVEL_WORDS,
        tasks=results_by_stage(summary.markers),
        feedback=training_sentences(summary.markers),
        notices=[_with_titles(notice) for notice in notices if notice not in warnings],
        events=list_events(summary),
        max_events=MAX_EVENTS,
        pictures=pictures,
        maps=list(maps.values()),
        smoothing_s=smoothing_s(summary),
        min_electrodes=scalp.MIN_ELECTRODES,
        settings={
            what: text for what, text in described(settings, options).items() if what != "Further measures"
        },
    )
    write_atomically(out, page)
    return Report(sentences, notices, pictures | maps)


def _variability(summary: RecordingSummary, stages: Sequence[StageRow]) -> dict[str, StageHrv]:
    if not summary.beats:
        return {}
    return {each.title: summary.beats.estimate((s.start_s, s.end_s) for s in each.spans) for each in stages}


def _with_titles(notice: str) -> str:
    """Replace the names by which `--measures` knows the measures with their titles."""
    titles = {}
    for measure in catalogue.measures().values():
        title = (
            measure.title[0].lower() + measure.title[1:] if measure.title[1:2].islower() else measure.title
        )
        titles[measure.name] = title
        titles |= {
            measure.quantity(band): f"{title} ({band.replace('_', ' ')})" for band in measure.bands if band
        }
    # A name such as `pulse` is an ordinary word too, and is left as it is.
    internal = {name: title for name, title in titles.items() if name not in title.lower().split()}
    return re.sub(
        r"“[^”]*”|(?<![\w.-])\w+(?![\w-]|\.\w)", lambda word: internal.get(word[0], word[0]), notice
    )


def _groups_with_values(
    columns: Mapping[str, ColumnInfo], tables: Sequence[BaselineTable]
) -> dict[str, list[ColumnInfo]]:
    """Sort the columns into their groups, keeping only those that have a value in a baseline or a stage."""

    def has_value(name: str, table: BaselineTable) -> bool:
        values = [table.means.get(name, math.nan), *(stage.cells[name].value for stage in table.compared)]
        return any(map(math.isfinite, values))

    shown = [
        column
        for name, column in columns.items()
        if name != "quality" and any(has_value(name, table) for table in tables)
    ]
    return {group: found for group in GROUPS if (found := [each for each in shown if each.group == group])}


def _scalp_maps(summary: RecordingSummary, tables: Sequence[BaselineTable]) -> Iterator[Picture]:
    """Draw each baseline's power and each stage's change from it; without a baseline, each stage's power."""
    electrodes = scalp.placed(summary.montage.names)
    powers: dict[str, figures.BandPowers] = {}
    changes: dict[str, figures.BandPowers] = {}
    for table in tables:
        at_baseline = table.means if table.spans else None
        if at_baseline:
            powers[table.title.lower()] = _band_powers(at_baseline, electrodes)
        for stage in table.compared:
            rows = changes if at_baseline else powers
            rows[stage.title] = _band_powers(stage.means, electrodes, at_baseline)
    for rows in (powers, changes):
        drawable = [row for row in rows.items() if len(row[1]["alpha"]) >= scalp.MIN_ELECTRODES]
        for first in range(0, len(drawable), _STAGES_PER_MAP):
            yield figures.scalp_maps(dict(drawable[first : first + _STAGES_PER_MAP]), changes=rows is changes)


def _band_powers(
    means: Mapping[str, float], electrodes: Sequence[str], divisors: Mapping[str, float] | None = None
) -> figures.BandPowers:
    if divisors:
        means = {
            name: means[name] / divisor for name, divisor in divisors.items() if divisor and name in means
        }
    return {
        band: {name: means[f"{band}_{name}"] for name in electrodes if f"{band}_{name}" in means}
        for band in BANDS_HZ
    }
