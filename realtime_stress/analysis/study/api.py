"""`realtime_stress.study`: the command `study`, for programs in Python."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import pandas as pd

from realtime_stress.analysis.pages.html import check_page_name
from realtime_stress.analysis.study import tables
from realtime_stress.analysis.study.run import Study
from realtime_stress.errors import InputError
from realtime_stress.keywords import (
    FilePath,
    Keywords,
    check_keywords,
    errors_in_python_terms,
    in_python_terms,
    settings_from,
    source_options_from,
)
from realtime_stress.storage import write_atomically


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The results of a study. Each table is the command's CSV file of that name.

    docs/reference/studies.md describes their columns. A table that does not apply has no rows.
    """

    primary_outcomes: pd.DataFrame
    between_groups: pd.DataFrame
    score_correlations: pd.DataFrame
    what_else_differed: pd.DataFrame
    results: pd.DataFrame
    all_conditions: pd.DataFrame
    maps: pd.DataFrame
    by_person: pd.DataFrame
    by_block: pd.DataFrame
    signal_used: pd.DataFrame
    left_out: pd.DataFrame
    paper_tables: pd.DataFrame
    asymmetry_groups: pd.DataFrame
    summary: str
    """What the study found, in the sentences that open its page."""
    methods: str
    """The methods paragraphs, with their references."""
    notices: tuple[str, ...]
    """What was assumed, corrected or left unused, each with the people whom it concerns."""
    _page: bytes = field(repr=False)

    def write_page(self, path: FilePath) -> None:
        """Write the study's page, one HTML file that holds its figures.

        Args:
            path: The file to write. Its name has to end in `.html`.
        """
        check_page_name(Path(path))
        write_atomically(Path(path), self._page)

    def __repr__(self) -> str:
        return self.summary


def study(
    source: FilePath | Sequence[FilePath],
    compare: Sequence[str] = (),
    *,
    primary: Sequence[str] = (),
    scores: FilePath | None = None,
    out: FilePath | None = None,
    jobs: int = 1,
    **options: Unpack[Keywords],
) -> StudyResult:
    """Compare conditions across a group of people, as the command `study` does.

    Args:
        source: A folder of recordings, a BIDS folder, a CSV table of people, or a list of recordings.
        compare: The conditions, such as `["rest", "arithmetic"]`. Each is a stage, a part of one such as
            `"task@last:120"`, or a visit. By default they are those of the paper whose protocol was run.
        primary: The columns that are the primary outcomes. By default they are `stress`, `rg` and `alpha`, or
            the paper's own.
        scores: A CSV table of ratings, scores or groups.
        out: A folder for the page, the tables and the figures, from which a later call also resumes. By
            default nothing is written.
        jobs: How many people are measured at once. With more than one, a script has to call this function
            under `if __name__ == "__main__":`, because each process imports the script.
        **options: How the recordings are read and measured, such as `baseline_s=30` or `measures=["rel"]`.
            They are those of `realtime_stress.replay`, and hold for everyone.

    Returns:
        The study's tables as pandas tables, with its summary, methods and page.

    Raises:
        InputError: An argument or a table cannot be used, or fewer than two people have all the conditions.
            A person whose file cannot be used is listed in `left_out` instead.
    """
    check_keywords(options)
    if type(jobs) is not int or jobs < 1:
        raise InputError(f"jobs cannot be {jobs!r}.\nGive a whole number from 1.")
    is_one = isinstance(source, str | os.PathLike) or not isinstance(source, Iterable)
    sources = [_path("source", each) for each in ([source] if is_one else source)]  # type: ignore[union-attr]
    if not sources:
        raise InputError("source lists no recording.\nGive a folder, a table of people, or some recordings.")
    with errors_in_python_terms(), _lists_in_errors():
        run = Study(
            sources,
            _names("compare", compare),
            None if out is None else _path("out", out),
            settings_from(options),
            source_options_from(options),
            primary=_names("primary", primary),
            scores=None if scores is None else _path("scores", scores),
        )
        findings = run.measure(jobs)
        page = run.write(findings)
    frames = {
        Path(name).stem: pd.DataFrame(table.rows, columns=list(table.headings))
        for name, table in tables.all_tables(findings, page.paper_tables).items()
    }
    return StudyResult(
        **frames,
        summary=in_python_terms("\n".join(page.sentences)),
        methods=page.methods.as_text(),
        notices=tuple(map(in_python_terms, page.notices)),
        _page=page.html,
    )


@contextmanager
def _lists_in_errors() -> Iterator[None]:
    """Write the example of `--compare`, which takes several words, as the list that Python needs."""
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace("--compare rest arithmetic", 'compare=["rest", "arithmetic"]'),)
        raise


def _path(argument: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            f"{argument} cannot be a {type(value).__name__}.\nGive the path of a file or folder."
        )
    return Path(value).expanduser()


def _names(argument: str, value: object) -> list[str]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} cannot be {value!r}.\nGive a list of names.")
    return list(map(str, names))
