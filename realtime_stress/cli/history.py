"""`history`: lists the recordings in a folder by person, and writes their trends as a page."""

import argparse
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from realtime_stress.cli import options
from realtime_stress.errors import InputError
from realtime_stress.text import printable

if TYPE_CHECKING:
    from realtime_stress.analysis.history.catalog import Catalog
    from realtime_stress.analysis.history.entry import Entry

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the folder that holds the recordings")
    parser.add_argument("--person", metavar="ID", help="only this person's recordings")
    parser.add_argument("--out", type=Path, metavar="PAGE.html", help="write the trends as a page")
    add = parser.add_argument_group("with --person").add_mutually_exclusive_group().add_argument
    add("--assign", type=Path, nargs="+", metavar="FILE", help="say that these recordings are this person's")
    add("--export", type=Path, metavar="FILE.zip", help="pack all of this person's files")
    add("--remove", action="store_true", help="delete all of this person's files, after a confirmation")


def run(args: argparse.Namespace) -> int:
    from realtime_stress.analysis.history.catalog import scan_and_score
    from realtime_stress.cli.terminal import progress_bar

    person = None if args.person is None else args.person.strip()
    if (args.assign or args.export or args.remove) and not person:
        raise InputError("--assign, --export and --remove act on one person.\nName them with --person ID.")
    if args.out:
        from realtime_stress.analysis.history import page
        from realtime_stress.analysis.pages.html import check_page_name

        check_page_name(args.out)
    if person and args.remove:
        return _remove(args.folder, person)
    if person and args.assign:
        _assign(args.folder, args.assign, person)
    with progress_bar("Reading new recordings", 1.0) as on_progress:
        catalog = scan_and_score(args.folder, lambda done, total: on_progress(done / total), person)
    for problem in catalog.problems:
        log.warning("%s", printable(problem))

    _list(catalog, person)
    if args.out:
        page.write_history(catalog, person, args.out)
        log.info("The trends are in %s", args.out)
    return _export(args.folder, person, args.export) if person and args.export else 0


def _list(catalog: "Catalog", person: str | None) -> None:
    """Print one line for each recording, with tabs between its fields so that other programs can read it."""
    from realtime_stress.analysis.history.trends import overall, setup_changes, trends
    from realtime_stress.people import PersonFiles

    entries = catalog.of(person)
    if not entries:
        whose = "" if person is None else f" of the person {person!r}"
        log.info("%s holds no recordings%s.", catalog.folder, whose)
    for entry in entries:
        print("\t".join(map(printable, _fields(entry))))
    if person and entries:
        for entry, change in setup_changes(entries):
            log.info("%s: %s", entry.started.strftime("%Y-%m-%d"), printable(change))
        findings = [finding.text for finding in PersonFiles(catalog.folder, person).findings()]
        for sentence in (*findings, overall(trends(entries))):
            log.info("%s", printable(sentence))


def _fields(entry: "Entry") -> tuple[str, ...]:
    minutes, seconds = divmod(round(entry.duration_s), 60)
    return (
        entry.name,
        entry.started.strftime("%Y-%m-%d %H:%M"),
        entry.person or "-",
        f"{minutes}:{seconds:02}",
        entry.protocol or ", ".join(entry.stages) or "-",
    )


def _assign(folder: Path, names: Sequence[Path], person: str) -> None:
    from realtime_stress.analysis.history.belongings import assign
    from realtime_stress.formats.xdf.own_recording import read_header

    for name in options.expand(names):
        path = folder / name if (folder / name).exists() else name  # It may be named as the listing names it.
        assign(path, person)
        with suppress(InputError, OSError):
            if (former := read_header(path).person) not in ("", person):
                text = "%s itself is unchanged, and holds the ID %s. An export of the person does not."
                log.info(text, printable(str(path)), printable(former))


def _export(folder: Path, person: str, archive: Path) -> int:
    from realtime_stress.analysis.history.belongings import export_person, find_belongings

    lacking = export_person(find_belongings(folder, person), archive)
    log.info("The files of %s are in %s", printable(person), archive)
    return _name("The export is not complete:", lacking)


def _remove(folder: Path, person: str) -> int:
    from realtime_stress.analysis.history import belongings

    found = belongings.find_belongings(folder, person)
    belongings.check_removable(found)
    print(*(printable(str(path)) for path in found.files), sep="\n", flush=True)
    log.info("These files will be deleted for good. Type the person's ID to confirm:")
    try:
        confirmed = input().strip() == person
    except EOFError:
        confirmed = False
    if not confirmed:
        raise InputError("that was not the person's ID, so nothing was deleted.")
    remaining = [*belongings.remove_person(found), *_forget_in_window(person)]
    if not remaining:
        log.info("They are deleted. Reports and exports in other folders are left for you to delete.")
    return _name("The person is not wholly removed. This remains:", remaining)


def _forget_in_window(person: str) -> list[str]:
    """Drop the ID from the choices that the window remembers."""
    from realtime_stress.dashboard.model.preferences import PreferencesFile

    file = PreferencesFile()
    if person == file.preferences.person or person in file.preferences.indices:
        file.preferences.indices.pop(person, None)
        file.preferences.person = "" if file.preferences.person == person else file.preferences.person
        file.save()
        if PreferencesFile().preferences != file.preferences:
            return [f"{file.path} still holds their ID."]
    return []


def _name(heading: str, sentences: Sequence[str]) -> int:
    """Warn of what is left to do, and return the exit status."""
    if sentences:
        log.warning("%s", "\n".join([heading, *map(printable, sentences)]))
    return 1 if sentences else 0
