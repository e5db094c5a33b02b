"""Finds who is in a study, with their files, groups and scores: in a folder, a BIDS data set or a table."""

import logging
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from realtime_stress.analysis.study.user_tables import (
    Note,
    TableRow,
    is_missing,
    parse_number,
    parse_seconds,
    read_rows,
    words_of,
)
from realtime_stress.errors import InputError
from realtime_stress.formats import SUFFIXES
from realtime_stress.formats.bids import BidsPerson, is_bids_folder, list_bids
from realtime_stress.formats.corrections import Corrections
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.stages import Span, stage_key

log = logging.getLogger(__name__)

TABLE_NAME = "people.csv"
_EXAMPLE = "Its columns are person and file, and perhaps stage, start, end and group: p01,p01_rest.edf,rest"
_SCORES_EXAMPLE = "Its columns are person, perhaps stage, and one for each score, as in: p01,arithmetic,7"
_SCORE_WORDS = {"rating", "score"}
_PEOPLE_ROLES = ("person", "file", "stage", "start", "end", "group", "visit")
_SCORES_ROLES = ("person", "stage", "group", "visit", "block")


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
    block: str = ""
    """Which of the stage's blocks it is for, if the table says so."""
    visit: str = ""


@dataclass(frozen=True)
class Participant:
    name: str
    files: tuple[PersonFile, ...]
    group: str = ""
    scores: tuple[Score, ...] = ()


def find_people(
    sources: Sequence[Path], ignored: frozenset[Path] = frozenset(), note: Note = log.warning
) -> list[Participant]:
    """Return the people in `sources`, which is one folder, one table, or several recordings.

    `ignored` holds the resolved paths of files that are not recordings, such as the study's own output.
    `note` is told of all that is not used.
    """
    for source in sources:
        if not source.exists():
            raise InputError(
                f"there is no {source}.\nGive a folder of recordings, or a table of people and files."
            )
    source, *others = sources
    if others:
        return _one_person_each([path for path in sources if path.resolve() not in ignored], note)
    if not source.is_dir():
        return read_table(source, note)
    files = sorted(path for path in source.iterdir() if not path.name.startswith(".") and not path.is_dir())
    for path in files:
        if path.name.lower() == TABLE_NAME:
            log.info("Taking the people from %s.", path)
            return read_table(path, note)
    if is_bids_folder(source):
        return [_person_of_bids(each) for each in list_bids(source)]
    files = [path for path in files if path.name.lower().endswith(SUFFIXES) and path.resolve() not in ignored]
    if not files:
        raise InputError(
            f"there is no recording in {source}.\n"
            f"Put one file a person there, or a {TABLE_NAME} that lists them. {_EXAMPLE}"
        )
    return _one_person_each(files, note)


def _person_of_bids(listed: BidsPerson) -> Participant:
    files = (
        PersonFile(each.path.absolute(), (), each.task, each.session and f"ses-{each.session}")
        for each in listed.recordings
    )
    return Participant(f"sub-{listed.id}", tuple(files), listed.group)


def _one_person_each(paths: Sequence[Path], note: Note) -> list[Participant]:
    """Name people after their files. Recordings that hold the same ID are the visits of one person."""
    paths = _without_exports(paths, note)
    stems, names = Counter(map(_stem, paths)), Counter(path.name for path in paths)
    files = defaultdict(list)
    for path in paths:
        by_file = (
            _stem(path) if stems[_stem(path)] == 1 else path.name if names[path.name] == 1 else str(path)
        )
        files[_person_id(path) or by_file].append(path.absolute())
    return [Participant(name, _visits(own)) for name, own in files.items()]


def _visits(paths: Sequence[Path]) -> tuple[PersonFile, ...]:
    """Number one person's recordings by their dates.

    Without dates, the order is unknown and they keep their names.
    """
    starts = {path: started for path in paths if (started := _started(path))}
    if len(starts) < len(paths):
        return tuple(PersonFile(path, visit=path.name) for path in paths)
    in_order = sorted(paths, key=lambda path: starts[path].timestamp())
    return tuple(PersonFile(path, visit=f"visit-{number}") for number, path in enumerate(in_order, 1))


def _started(path: Path) -> datetime | None:
    try:
        return read_header(path).started if is_own_recording(path) else None
    except (InputError, OSError):
        return None  # The fault is reported when the file is measured.


def _without_exports(paths: Sequence[Path], note: Note) -> list[Path]:
    """Leave out files that have the same stem as one of our recordings. They are probably exports of it."""
    own = {path.with_suffix(""): path for path in paths if _is_ours(path)}
    exports = [path for path in paths if own.get(path.with_suffix(""), path) != path]
    if exports:
        names = ", ".join(path.name for path in exports)
        note(f"Left out as exports of the recordings with the same names: {names}.")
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


def read_table(table: Path, note: Note = log.warning) -> list[Participant]:
    """Read a table of people. Paths in it are relative to the table's folder."""
    by_person = defaultdict(list)
    try:
        rows = read_rows(table, _PEOPLE_ROLES, ("person", "file"), _EXAMPLE, note)
        for row in rows:
            _require(row, "person", "file", *(("stage",) if row.known["start"] or row.known["end"] else ()))
            by_person[row.known["person"]].append(row)
        if not rows:
            raise InputError(f"it lists nobody.\n{_EXAMPLE}")
        scored = [heading for heading in rows[0].others if _SCORE_WORDS.intersection(words_of(heading))]
        _check_distinct(scored)
        people = [_person_of_rows(name, own, table.parent, scored) for name, own in by_person.items()]
    except (InputError, OSError) as error:
        raise InputError(f"{table} cannot be used as a table of people: {error}") from error
    if unused := [repr(heading) for heading in rows[0].others if heading not in scored]:
        note(
            f"These columns of {table.name} are not used: {', '.join(unused)}. "
            "A column of scores has the word rating or score in its heading."
        )
    return people


def _require(row: TableRow, *headings: str) -> None:
    for heading in headings:
        if not row.known[heading]:
            raise InputError(f"line {row.line} names no {heading}.\nFill it in, or remove the line.")


def _person_of_rows(name: str, rows: Sequence[TableRow], folder: Path, scored: Sequence[str]) -> Participant:
    by_file = defaultdict(list)
    for row in rows:
        by_file[(folder / row.known["file"].replace("\\", "/")).absolute()].append(row)
    files = tuple(_person_file(name, path, own) for path, own in by_file.items())
    # A line of this table is one block, so the scores of a repeated stage are numbered in the order of time.
    scores: list[Score] = []
    seen: Counter[tuple[str, str]] = Counter()
    for own in by_file.values():
        for row in sorted(own, key=lambda row: parse_seconds(row.known["start"], 0)):
            seen[key := (stage_key(row.known["visit"]), stage_key(row.known["stage"]))] += 1
            scores += (
                replace(each, block=str(seen[key])) if each.stage else each for each in _scores(row, scored)
            )
    return Participant(name, files, _one_group(name, (row.known["group"] for row in rows)), tuple(scores))


def _span(row: TableRow) -> Span | None:
    cells = row.known
    try:
        span = Span(cells["stage"], parse_seconds(cells["start"], 0), parse_seconds(cells["end"], math.inf))
        if span.seconds <= 0:
            raise InputError(f"ends at {cells['end']}, which is not after its start.\nCorrect the times.")
    except InputError as error:
        raise InputError(f"line {row.line} {error}") from error
    return span if span.name else None


def _person_file(person: str, path: Path, rows: Sequence[TableRow]) -> PersonFile:
    entries = [_span(row) for row in rows]
    if len({stage_key(row.known["visit"]) for row in rows}) > 1:
        raise InputError(f"the lines for {path.name} of {person} name several visits.\nGive each file one.")
    spans = sorted((span for span in entries if span), key=lambda span: span.start_s)
    if (None in entries and len(entries) > 1) or any(b.start_s < a.end_s for a, b in pairwise(spans)):
        raise InputError(
            f"the lines for {path.name} of {person} overlap.\n"
            "List the file once, or give each line a stage with a start and an end of its own."
        )
    return PersonFile(path, tuple(spans), visit=rows[0].known["visit"])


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
            scores.append(Score(heading, row.known["stage"], value, row.known["block"], row.known["visit"]))
    return scores


def _check_distinct(headings: Iterable[str]) -> None:
    by_column: dict[str, str] = {}
    for heading in headings:
        if (other := by_column.setdefault(score_column(heading), heading)) != heading:
            raise InputError(
                f"the headings {other!r} and {heading!r} would both give the column "
                f"{score_column(heading)}.\n"
                "Rename one of them."
            )


def score_column(title: str) -> str:
    """Return the name that a score has in a study's tables."""
    return "score_" + re.sub(r"\W+", "_", title.lower()).strip("_").removeprefix("score_")


def _one_group(person: str, groups: Iterable[str]) -> str:
    distinct = {name.casefold(): name for name in groups if name.lower() not in ("", "na", "n/a")}
    if len(distinct) > 1:
        raise InputError(
            f"{person} is in the groups {' and '.join(distinct.values())}.\nGive each person one."
        )
    return next(iter(distinct.values()), "")


def with_scores(people: Sequence[Participant], table: Path, note: Note = log.warning) -> list[Participant]:
    """Add the scores of a table, and its groups if it has them. `note` is told of all that is not used."""
    try:
        rows = read_rows(table, _SCORES_ROLES, ("person",), _SCORES_EXAMPLE, note)
        for row in rows:
            _require(row, "person")
        headings = list(rows[0].others) if rows else []
        numeric = [name for name in headings if any(_is_number(row.others[name]) for row in rows)]
        if not (numeric or any(row.known["group"] for row in rows)):
            raise InputError(f"it has no column of numbers.\n{_SCORES_EXAMPLE}")
        _check_distinct([*numeric, *(score.title for person in people for score in person.scores)])
        names = match_names({row.known["person"] for row in rows}, [person.name for person in people])
        if not names:
            raise InputError(
                f"it names none of the study's people.\nUse their names, such as {people[0].name}."
            )
        scored = []
        for person in people:
            own = [row for row in rows if names.get(row.known["person"]) == person.name]
            group = _one_group(person.name, (person.group, *(row.known["group"] for row in own)))
            scores = (*person.scores, *(score for row in own for score in _scores(row, numeric)))
            scored.append(replace(person, group=group, scores=scores))
    except (InputError, OSError) as error:
        raise InputError(f"{table} cannot be used as a table of scores: {error}") from error
    if unused := [repr(name) for name in headings if name not in numeric]:
        note(f"These columns of {table.name} are not used, since they hold no number: {', '.join(unused)}.")
    if strangers := dict.fromkeys(row.known["person"] for row in rows if row.known["person"] not in names):
        note(f"These people of {table.name} are not in the study: {', '.join(strangers)}.")
    if lacking := [person.name for person in people if person.name not in names.values()]:
        note(f"{table.name} has no line for: {', '.join(lacking)}.")
    return scored


def _is_number(text: str) -> bool:
    """Whether a cell has a number, even one that is refused because its comma may mark thousands."""
    return not is_missing(text) and any(
        parse_number(each) is not None for each in (text, text.replace(",", ""))
    )


def match_names(given: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """Match a table's names to the study's. A bare number matches the only name that has just that number."""
    exact = {_folded(name): name for name in names}
    numbered = defaultdict(list)
    for name in exact.values():
        if number := re.fullmatch(r"\D*0*(\d+)\D*", name):
            numbered[number[1]].append(name)
    matches = {}
    for text in given:
        by_number = numbered.get(text.lstrip("0") or "0", []) if text.isdecimal() else []
        found = exact.get(_folded(text)) or exact.get(_folded(f"sub-{text}"))
        if found or len(by_number) == 1:
            matches[text] = found or by_number[0]
    return matches


def _folded(name: str) -> str:
    """Return the form in which names are compared. macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", name).casefold()
