"""The files of a study beside its page. The tables are UTF-8 CSV, with an empty cell for no value."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import NamedTuple

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.pages.plotting import Picture, save_pictures
from realtime_stress.analysis.stats.comparisons import Comparison
from realtime_stress.analysis.stats.effects import Effect, Omnibus
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.layout import Table
from realtime_stress.analysis.study.papers.sulaiman import asymmetry_groups
from realtime_stress.errors import InputError, RunError, cause_of
from realtime_stress.sinks.csv import safe_cell
from realtime_stress.storage import write_atomically

Row = Sequence[str | float]

METHODS = "methods.txt"
FIGURES = "figures"
_FIGURE_LIST = ".written"
_METHODS_STARTS = ("The EEG of ", "The recordings of ")
_TEST = tuple(item.name for item in fields(Comparison))
_CONTRAST = ("first", "second")
_EFFECT = ("n", "shift", "shift_low", "shift_high", "d", "d_low", "d_high", "p", "p_corrected")
HEADINGS = {
    "results.csv": ("measure", *_TEST),
    "by_person.csv": ("person", "stage", "seconds", "usable_seconds"),
    "by_block.csv": (
        "person", "group", "recording", "visit", "stage", "block", "start_s", "end_s",
        "measure", "value", "seconds", "electrodes", "why_missing",
    ),
    "signal_used.csv": ("person", "stage", "measure", "value", "seconds", "electrodes", "comparable"),
    "maps.csv": ("measure", "electrode", "other_electrode", *_TEST),
    "asymmetry_groups.csv": ("person", "stage", "band", "asymmetry", "group", "z", "index", "centroid_hz"),
    "left_out.csv": ("person", "reason"),
    "primary_outcomes.csv": ("measure", *_CONTRAST, *_EFFECT),
    "all_conditions.csv": ("measure", *(item.name for item in fields(Omnibus))),
    "between_groups.csv": ("measure", "quantity", "unit", "first_group", "second_group", *_EFFECT),
    "score_correlations.csv": (
        "measure", "score", "of_measure", "of_score", "n", "r", "r_low", "r_high", "p", "p_corrected",
    ),
    "what_else_differed.csv": (
        "measure", *_CONTRAST, "n", "first_median", "second_median", "p", "differs", "goes_with",
    ),
    "paper_tables.csv": ("table", "section", "row", "column", "value"),
}  # fmt: skip
"""The first columns of each table."""
FILES = (*HEADINGS, METHODS)


def check_replaceable(folder: Path) -> None:
    """Refuse to write over a file that has one of our names but is not from an earlier study."""
    for path in (folder / name for name in FILES):
        if path.exists() and not (path.is_file() and _is_ours(path)):
            raise InputError(
                f"{path} exists and is not from a study.\nChoose another --out, or move the file."
            )


def _is_ours(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        # A spreadsheet may have saved it again, with quotes or semicolons.
        first_line = file.readline(1000).replace('"', "").replace(";", ",")
    return first_line.startswith(_METHODS_STARTS if path.name == METHODS else ",".join(HEADINGS[path.name]))


class ResultTable(NamedTuple):
    headings: Sequence[str]
    rows: list[Row]


def all_tables(findings: Findings, paper_tables: Sequence[Table]) -> dict[str, ResultTable]:
    """Return every table of a study by its file's name. Those that do not apply have no rows."""
    group = findings.group
    measures = [name for name, column in group.columns.items() if len(column.electrodes) < 2]
    stage_scores = [name for name in measures if group.columns[name].group == SCORES]
    measured = [name for name in measures if name not in stage_scores]
    # A study with one comparison has no columns that name it.
    contrast = _CONTRAST if len(group.design.contrasts) > 1 else ()
    further = {
        "results.csv": contrast,
        "maps.csv": contrast,
        "by_person.csv": (*measures, *(["group"] if group.subgroups else [])),
        "by_block.csv": (*stage_scores, *(f"person_{column.name}" for column in group.person_scores)),
        "left_out.csv": ("measure", "stage"),
        "primary_outcomes.csv": ("percent", "percent_low", "percent_high", "caution"),
        "between_groups.csv": ("caution",),
        "score_correlations.csv": ("observations",),
        "what_else_differed.csv": ("between_groups_in",),
    }
    rows = _rows(findings, len(contrast)) | {
        "by_person.csv": _by_person(group, measures),
        "by_block.csv": _by_block(group, measured, stage_scores),
        "signal_used.csv": _signal_used(group, measured),
        "paper_tables.csv": _paper_cells(paper_tables),
    }
    return {
        name: ResultTable((*headings, *further.get(name, ())), list(rows[name]))
        for name, headings in HEADINGS.items()
    }


def write_tables(folder: Path, tables: Mapping[str, ResultTable]) -> None:
    """Write the tables that have rows, and remove an earlier study's files of the others."""
    for name, table in tables.items():
        if table.rows:
            text = io.StringIO()
            lines = (map(_cell, row) for row in (table.headings, *table.rows))
            csv.writer(text, lineterminator="\n").writerows(lines)
            write_atomically(folder / name, text.getvalue().encode(errors="replace"))
        else:
            try:
                (folder / name).unlink(missing_ok=True)
            except OSError as error:
                raise RunError(
                    f"cannot remove {folder / name}, which is from an earlier study: {cause_of(error)}.\n"
                    "Close the program that has it open, and run the same command again."
                ) from error


def _rows(findings: Findings, contrast_columns: int) -> dict[str, Iterable[Row]]:
    group = findings.group
    return {
        "results.csv": (
            (name, *vars(test).values(), *contrast[:contrast_columns])
            for contrast in group.design.contrasts
            for name, test in group.tests(contrast).items()
            if math.isfinite(test.p)
        ),
        "maps.csv": (
            (each.quantity, *(*place, "")[:2], *vars(test).values(), *each.contrast[:contrast_columns])
            for each in (*findings.scalp_maps, *findings.pair_maps)
            for place, test in each.tests.items()
        ),
        "asymmetry_groups.csv": (
            (m.person, each.stage, each.band, m.asymmetry, each.sign, m.z, m.index, m.centroid_hz)
            for each in asymmetry_groups(group, group.design.titles)
            for m in each.members
        ),
        "left_out.csv": (*((*each, "", "") for each in group.left_out.items()), *findings.missing),
        "primary_outcomes.csv": (
            (
                each.column.name,
                *contrast,
                *_effect(effect),
                *astuple(effect.percent),
                findings.doubt_of_change(each.column, contrast) if effect.is_finding else "",
            )
            for each in findings.primary
            for contrast, effect in each.effects.items()
        ),
        "all_conditions.csv": ((name, *astuple(test)) for name, test in findings.omnibus.items()),
        "between_groups.csv": (
            (
                each.column.name,
                each.quantity,
                "%" if each.in_percent else each.column.unit,
                *each.groups,
                *_effect(each.effect),
                findings.doubt_of_groups(each) if each.effect.is_finding else "",
            )
            for each in findings.group_differences
        ),
        "score_correlations.csv": (
            (
                *(each.column.name, each.score.name, each.of_outcome, each.of_score),
                *(found.n, *astuple(found.r), found.p, found.p_corrected, found.observations),
            )
            for each in findings.score_relations
            if (found := each.association)
        ),
        "what_else_differed.csv": _covariates(findings),
    }


def _covariates(findings: Findings) -> Iterator[Row]:
    for each in findings.covariates:
        test, related = each.test, " ".join(column.name for column in each.goes_with)
        tested = test.n, test.first_median, test.second_median, test.p
        yield each.covariate.column, *each.contrast, *tested, "yes" if each.differs else "no", related, ""
    for own in findings.group_covariates:
        differs = "yes" if own.differs else "no"
        yield own.covariate.column, *own.groups, own.n, *own.medians, own.p, differs, "", own.quantity


def _effect(effect: Effect) -> tuple[float, ...]:
    return effect.n, *astuple(effect.shift), *astuple(effect.standardised), effect.p, effect.p_corrected


def _by_person(group: Group, measures: list[str]) -> Iterator[Row]:
    for outcome, group_name in zip(group.people, group.group_names, strict=True):
        for stage in outcome.stages.values():
            values = (stage.values.get(name, math.nan) for name in measures)
            own_group = [group_name] if group.subgroups else []
            yield outcome.person, stage.name, stage.seconds, stage.usable_s, *values, *own_group


def _by_block(group: Group, measures: list[str], stage_scores: list[str]) -> Iterator[Row]:
    blocks = [block for outcome in group.people for *_, block in outcome.numbered_blocks()]
    measures = [name for name in measures if any(name in block.values for block in blocks)]
    for index, outcome in enumerate(group.people):
        of_person = [values.item(index) for values in group.person_scores.values()]
        for stage, recording, number, block in outcome.numbered_blocks():
            (spans,) = block.spans.values()
            place = (
                outcome.person,
                group.group_names[index],
                recording.name,
                recording.visit,
                stage.name,
                number,
            )
            scores = [
                (block if any(name in each.values for each in stage.blocks) else stage).values.get(
                    name, math.nan
                )
                for name in stage_scores
            ]
            for name in measures:
                used = outcome.signal_used(block, name)
                behind = used.seconds, " ".join(used.electrodes), used.shortfall
                value = block.values.get(name, math.nan)
                yield *place, spans[0].start_s, spans[-1].end_s, name, value, *behind, *scores, *of_person


def _signal_used(group: Group, measures: list[str]) -> Iterator[Row]:
    for outcome in group.people:
        for stage in outcome.stages.values():
            for name in (name for name in measures if name in stage.values):
                used = outcome.signal_used(stage, name)
                behind = used.seconds, " ".join(used.electrodes), "yes" if used.is_matched else "no"
                yield outcome.person, stage.name, name, stage.values[name], *behind


def _paper_cells(tables: Sequence[Table]) -> Iterator[Row]:
    for table in tables:
        section = ""
        for first, *cells in table.rows:
            section = section if cells else first
            yield from (
                (table.title, section, first, *each) for each in zip(table.headings[1:], cells, strict=False)
            )


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return safe_cell(value.replace("\0", "").replace("\r", "\n"))
    return f"{value:.8g}" if math.isfinite(value) else ""


def write_figures(out: Path, pictures: Mapping[str, Picture]) -> None:
    """Save the figures, and remove those that an earlier study wrote here and this one does not have."""
    folder = out / FIGURES
    listing = folder / _FIGURE_LIST
    earlier = listing.read_text(errors="replace").split() if listing.is_file() else []
    for path in (*folder.glob("*.svg"), *folder.glob("*.png")):
        if path.stem in earlier:
            path.unlink()
    write_atomically(listing, "\n".join(pictures))
    save_pictures(pictures, folder)
