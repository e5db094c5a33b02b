"""Runs a study: finds its people, measures them, and writes the results."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from realtime_stress.analysis.pages.html import counted
from realtime_stress.analysis.study import tables
from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.findings import Findings, commonest_paper
from realtime_stress.analysis.study.group import Group, describe_stages
from realtime_stress.analysis.study.page import StudyPage
from realtime_stress.analysis.study.people import Person, PersonFile, find_people, with_scores
from realtime_stress.analysis.study.person import Outcome, PersonJob, measure_person
from realtime_stress.analysis.study.progress import FinishedPeople
from realtime_stress.analysis.study.workers import run_here, run_on_dask
from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import BASELINE_STAGE, stage_key
from realtime_stress.storage import write_atomically

log = logging.getLogger(__name__)

PAGE = "report.html"
PROGRESS = "progress"
USUAL_MEASURES = ("all_pairs",)


class Study:
    """One study. The constructor checks everything that can be checked before the long work begins.

    `source` is a folder, a table of people, or several recordings. Without `compared`, the recordings have to
    follow the protocol of a paper, whose own conditions are then compared.
    """

    def __init__(
        self,
        source: Path | Sequence[Path],
        compared: Sequence[str],
        out: Path,
        settings: Settings,
        options: SourceOptions,
        *,
        primary: Sequence[str] = (),
        scores: Path | None = None,
    ) -> None:
        sources = [source] if isinstance(source, Path) else source
        self.design = Design.comparing(compared) if compared else None
        catalogue.choose(settings.measures)
        self.name = (sources[0].parent if sources[1:] else sources[0]).resolve().name
        self.out, self.options, self.primary = out, options, primary
        self.settings = replace(settings, measures=settings.measures or USUAL_MEASURES)
        tables.check_replaceable(out)
        ignored = frozenset(
            path.resolve() for path in (*(out / name for name in tables.FILES), scores) if path
        )
        first_stage = self.design.conditions[0].stage if self.design else "rest"
        self.people = [_baseline_first(person, first_stage) for person in find_people(sources, ignored)]
        if scores:
            self.people = with_scores(self.people, scores)
        if len(compared) == 1 and len({person.group.casefold() for person in self.people} - {""}) < 2:
            raise InputError(
                "--compare names one stage, and the people are not in groups.\n"
                "Give two or more, as in: --compare rest arithmetic"
            )
        if options.heart and len(self.people) > 1:
            raise InputError(
                "--heart would give everyone the same heart signal.\n"
                "Leave it out: a study uses the heart sensor that is in each recording."
            )
        try:
            (out / PROGRESS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {out}: {error.strerror}.\nChoose another --out.") from error

    def measure(
        self,
        processes: int | None = None,
        scheduler: str | None = None,
        on_progress: Callable[[float], None] | None = None,
    ) -> Findings:
        """Measure everyone who is not yet finished, and test the group. `on_progress` gets their count."""
        conditions = self.design.conditions if self.design else ()
        jobs = {each.name: PersonJob(each, self.settings, self.options, conditions) for each in self.people}
        progress = FinishedPeople(self.out / PROGRESS)
        finished = {name: outcome for name, job in jobs.items() if (outcome := progress.load(job))}
        if finished:
            log.info("Resuming: %s already measured.", counted(len(finished), "person is", "people are"))
        if waiting := [job for name, job in jobs.items() if name not in finished]:
            if scheduler:
                running = run_on_dask(measure_person, waiting, scheduler)
            else:
                running = run_here(measure_person, waiting, processes)
            with closing(running):
                for outcome in running:
                    finished[outcome.person] = outcome
                    # A problem may be temporary, such as an absent network drive, so it is not saved.
                    if not outcome.problem:
                        progress.save(jobs[outcome.person], outcome)
                    if on_progress:
                        on_progress(len(finished))
        outcomes = _without_copies([finished[name] for name in jobs])
        return Findings(Group(outcomes, self.design or _paper_design(outcomes), self.people), self.primary)

    def write(self, findings: Findings) -> StudyPage:
        """Write the page, the tables, the methods and the figures."""
        page = StudyPage(self.name, findings, self.settings, self.options)
        tables.write_tables(self.out, findings, page.paper_tables)
        write_atomically(self.out / tables.METHODS, page.methods.as_text().encode(errors="replace"))
        write_atomically(self.out / PAGE, page.html)
        tables.write_figures(self.out, page.figures)
        return page


def _baseline_first(person: Person, first_stage: str) -> Person:
    """Put first the file that gives the baseline: that of `baseline`, else that of the first stage."""

    def rank(file: PersonFile) -> tuple[bool, bool]:
        stages = {stage_key(name) for name in (file.task, *(span.name for span in file.spans))}
        return BASELINE_STAGE not in stages, stage_key(first_stage) not in stages

    return replace(person, files=tuple(sorted(person.files, key=rank)))


def _without_copies(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Leave out each person whose signal is a copy of an earlier person's, by giving them a `problem`."""
    owners: dict[str, str] = {}
    checked = []
    for outcome in outcomes:
        owner = (
            outcome.person if outcome.problem else owners.setdefault(outcome.fingerprint[0], outcome.person)
        )
        copy = Outcome(outcome.person, f"the same files as {owner}, sample for sample.")
        checked.append(outcome if owner == outcome.person else copy)
    return checked


def _paper_design(outcomes: Sequence[Outcome]) -> Design:
    if design := commonest_paper(outcomes):
        return design
    problems = "".join(f"\n  {each.person}: {each.problem}" for each in outcomes[:3] if each.problem)
    raise InputError(
        f"the recordings do not follow the protocol of one of the papers; {describe_stages(outcomes)}."
        f"{problems}\nSay which stages to compare, as in: --compare rest arithmetic"
    )
