"""Finds who is in a study, with their files, groups and scores: in a folder, a BIDS data set or a table."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from realtime_stress.analysis.study.user_tables import (
    TableRow,
    first_word,
    parse_number,
    parse_seconds,
    read_rows,
)
from realtime_stress.errors import InputError
from realtime_stress.formats import SUFFIXES
from realtime_stress.formats.bids import BidsPerson, is_bids_folder, list_bids
from realtime_stress.formats.corrections import Corrections
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.stages import Span
from realtime_stress.text import printable

log = logging.getLogger(__name__)

TABLE_NAME = "people.csv"
_EXAMPLE = "Its columns are person and file, and perhaps stage, start, end and group: p01,p01_rest.edf,rest"
_SCORES_EXAMPLE = "Its columns are person, perhaps stage, and one for each score, as in: p01,arithmetic,7"
_SCORE_WORDS = ("rating", "score")
_REPEAT_WORDS = ("trial", "round", "run", "block", "session")


@dataclass(frozen=True)
class PersonFile:
    path: Path
    spans: tuple[Span, ...] = ()
    """The stages that the user's table gives. If there are none, the file's own stages are used."""
    task: str = ""
    """The stage of the whole file, for a file that does not mark it."""
    visit: str = ""
    """The files of one visit share a baseline."""


@dataclass(frozen=True)
class Score:
    """A rating or score that the user's table gives."""

    title: str
    stage: str
    """Empty for a score of the person, such as that of a questionnaire."""
    value: float


@dataclass(frozen=True)
class Person:
    name: str
    files: tuple[PersonFile, ...]
    group: str = ""
    scores: tuple[Score, ...] = ()


def find_people(sources: Sequence[Path], ignored: frozenset[Path] = frozenset()) -> list[Person]:
    """Return the people in `sources`, which is one folder, one table, or several recordings.

    `ignored` holds the resolved paths of files that are not recordings, such as the study's own output.
    """
    for source in sources:
        if not source.exists():
            raise InputError(
                f"there is no {source}.\nGive a folder of recordings, or a table of people and files."
            )
    source, *others = sources
    if others:
        return _one_person_each([path for path in sources if path.resolve() not in ignored])
    if not source.is_dir():
        return read_table(source)
    files = sorted(path for path in source.iterdir() if not path.name.startswith(".") and not path.is_dir())
    for path in files:
        if path.name.lower() == TABLE_NAME:
            log.info("Taking the people from %s.", path)
            return read_table(path)
    if is_bids_folder(source):
        return [_person_of_bids(each) for each in list_bids(source)]
    files = [path for path in files if path.name.lower().endswith(SUFFIXES) and path.resolve() not in ignored]
    if not files:
        raise InputError(
            f"there is no recording in {source}.\n"
            f"Put one file a person there, or a {TABLE_NAME} that lists them. {_EXAMPLE}"
        )
    return _one_person_each(files)


def _person_of_bids(listed: BidsPerson) -> Person:
    files = (PersonFile(each.path.absolute(), (), each.task, each.session) for each in listed.recordings)
    return Person(f"sub-{listed.id}", tuple(files), listed.group)


def _one_person_each(paths: Sequence[Path]) -> list[Person]:
    """Name people after their files. Recordings that hold the same ID are one person, who counts once."""
    paths = _without_exports(paths)
    stems, names = Counter(map(_stem, paths)), Counter(path.name for path in paths)
    files = defaultdict(list)
    for path in paths:
        by_file = (
            _stem(path) if stems[_stem(path)] == 1 else path.name if names[path.name] == 1 else str(path)
        )
        files[_person_id(path) or by_file].append(PersonFile(path.absolute(), visit=path.name))
    return [Person(name, tuple(own)) for name, own in files.items()]


def _without_exports(paths: Sequence[Path]) -> list[Path]:
    """Leave out files that have the same stem as one of our recordings. They are probably exports of it."""
    own = {path.with_suffix(""): path for path in paths if _is_ours(path)}
    exports = [path for path in paths if own.get(path.with_suffix(""), path) != path]
    if exports:
        names = ", ".join(path.name for path in exports)
        log.warning("Left out as exports of the recordings with the same names: %s.", printable(names))
    return [path for path in paths if path not in exports]


def _is_ours(path: Path) -> bool:
    try:
        return is_own_recording(path)
    except OSError:
        return False  # The fault is reported when the file is measured.


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _person_id(path: Path) -> str:
    try:
        corrected = Corrections.load(path).person
        if corrected is not None:
            return corrected
        return read_header(path).person if is_own_recording(path) else ""
    except (InputError, OSError):
        return ""  # The fault is reported when the file is measured.


def read_table(table: Path) -> list[Person]:
    """Read a table of people. Paths in it are relative to the table's folder."""
    rows = defaultdict(list)
    try:
        for row in read_rows(table, ("person", "file"), _EXAMPLE):
            _require(row, "person", "file", *(("stage",) if row.known["start"] or row.known["end"] else ()))
            rows[row.known["person"]].append(row)
        if not rows:
            raise InputError(f"it lists nobody.\n{_EXAMPLE}")
        return [_person_of_rows(name, own, table.parent) for name, own in rows.items()]
    except (InputError, OSError) as error:
        raise InputError(f"{table} cannot be used as a table of people: {error}") from error


def _require(row: TableRow, *headings: str) -> None:
    for heading in headings:
        if not row.known[heading]:
            raise InputError(f"line {row.line} names no {heading}.\nFill it in, or remove the line.")


def _person_of_rows(name: str, rows: Sequence[TableRow], folder: Path) -> Person:
    spans: defaultdict[Path, list[Span | None]] = defaultdict(list)
    scores = []
    for row in rows:
        spans[(folder / row.known["file"].replace("\\", "/")).absolute()].append(_span(row))
        scores += _scores(row, [heading for heading in row.others if first_word(heading) in _SCORE_WORDS])
    groups = {row.known["group"].casefold(): row.known["group"] for row in rows if row.known["group"]}
    if len(groups) > 1:
        raise InputError(f"{name} is in the groups {' and '.join(groups.values())}.\nGive each person one.")
    files = tuple(_person_file(name, path, own) for path, own in spans.items())
    return Person(name, files, next(iter(groups.values()), ""), tuple(scores))


def _span(row: TableRow) -> Span | None:
    cells = row.known
    try:
        span = Span(cells["stage"], parse_seconds(cells["start"], 0), parse_seconds(cells["end"], math.inf))
        if span.seconds <= 0:
            raise InputError(f"ends at {cells['end']}, which is not after its start.\nCorrect the times.")
    except InputError as error:
        raise InputError(f"line {row.line} {error}") from error
    return span if span.name else None


def _person_file(person: str, path: Path, entries: list[Span | None]) -> PersonFile:
    spans = sorted((span for span in entries if span), key=lambda span: span.start_s)
    if (None in entries and len(entries) > 1) or any(b.start_s < a.end_s for a, b in pairwise(spans)):
        raise InputError(
            f"the lines for {path.name} of {person} overlap.\n"
            "List the file once, or give each line a stage with a start and an end of its own."
        )
    return PersonFile(path, tuple(spans))


def _scores(row: TableRow, headings: Iterable[str]) -> list[Score]:
    scores = []
    for heading in headings:
        value = parse_number(row.others[heading])
        if value is None:
            raise InputError(
                f"line {row.line} has {row.others[heading]!r} for {heading}.\n"
                "Write a plain number, such as 7 or 6.5, or leave the cell empty."
            )
        if math.isfinite(value):
            scores.append(Score(heading, row.known["stage"], value))
    return scores


def with_scores(people: Sequence[Person], table: Path) -> list[Person]:
    """Add the scores of a table, and its groups if it has them. Columns with no number are passed over."""
    try:
        rows = list(read_rows(table, ("person",), _SCORES_EXAMPLE))
        headings = [
            heading
            for heading in (rows[0].others if rows else ())
            if first_word(heading) not in _REPEAT_WORDS
            and any(parse_number(row.others[heading]) is not None for row in rows if row.others[heading])
        ]
        if not (headings or any(row.known["group"] for row in rows)):
            raise InputError(f"it has no column of numbers.\n{_SCORES_EXAMPLE}")
        by_name = {person.name: person for person in people}
        names = _match_names({row.known["person"] for row in rows}, by_name)
        for row in rows:
            _require(row, "person")
            if name := names.get(row.known["person"]):
                person = by_name[name]
                scores = (*person.scores, *_scores(row, headings))
                by_name[name] = replace(person, group=person.group or row.known["group"], scores=scores)
        if not names:
            raise InputError(
                f"it names none of the study's people.\nUse their names, such as {people[0].name}."
            )
    except (InputError, OSError) as error:
        raise InputError(f"{table} cannot be used as a table of scores: {error}") from error
    if lacking := [name for name in by_name if name not in names.values()]:
        log.warning("%s has no line for: %s.", table.name, ", ".join(lacking))
    return list(by_name.values())


def _match_names(given: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """Match a table's names to the study's. A bare number matches the only name that has just that number."""
    exact = {name.casefold(): name for name in names}
    numbered = defaultdict(list)
    for name in exact.values():
        if number := re.fullmatch(r"\D*0*(\d+)\D*", name):
            numbered[number[1]].append(name)
    matches = {}
    for text in given:
        by_number = numbered.get(text.lstrip("0") or "0", []) if text.isdecimal() else []
        found = exact.get(text.casefold()) or exact.get(f"sub-{text}".casefold())
        if found or len(by_number) == 1:
            matches[text] = found or by_number[0]
    return matches
