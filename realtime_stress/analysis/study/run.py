"""Runs a study: finds its people, measures them, and writes the results."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from realtime_stress.analysis.pages.html import counted
from realtime_stress.analysis.study import tables
from realtime_stress.analysis.study.design import Design, visit_of
from realtime_stress.analysis.study.estimates import EstimateJob, common_patterns, estimate_person
from realtime_stress.analysis.study.findings import Findings, commonest_paper
from realtime_stress.analysis.study.group import Group, describe_stages, shortfall
from realtime_stress.analysis.study.outcome import Outcome, PersonJob
from realtime_stress.analysis.study.page import StudyPage
from realtime_stress.analysis.study.people import Participant, PersonFile, find_people, with_scores
from realtime_stress.analysis.study.person import measure_person
from realtime_stress.analysis.study.progress import FinishedPeople
from realtime_stress.analysis.study.workers import Workers, dask_workers, local_workers
from realtime_stress.errors import InputError, cause_of
from realtime_stress.estimators import catalogue
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import BASELINE_STAGE, stage_key
from realtime_stress.storage import make_folder, write_atomically
from realtime_stress.text import printable

log = logging.getLogger(__name__)

PAGE = "report.html"
PROGRESS = "progress"
USUAL_MEASURES = ("all_pairs",)
_FIRST_PASS_SHARE = 0.25
"""About this share of a person's time goes into the first pass."""


class Study:
    """One study. The constructor checks everything that can be checked before the long work begins.

    `source` is a folder, a table of people, or several recordings. Without `compared`, the recordings have to
    follow the protocol of a paper, whose own conditions are then compared.
    """

    def __init__(
        self,
        source: Path | Sequence[Path],
        compared: Sequence[str],
        out: Path | None,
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
        if out:
            tables.check_replaceable(out)
        ignored = frozenset(
            path.resolve() for path in (*(out and out / name for name in tables.FILES), scores) if path
        )
        self.notes: list[str] = []
        first_stage = self.design.conditions[0].stage if self.design else "rest"
        self.people = [
            _baseline_first(person, first_stage) for person in find_people(sources, ignored, self._note)
        ]
        if scores:
            self.people = with_scores(self.people, scores, self._note)
        if len(compared) == 1 and len({person.group.casefold() for person in self.people} - {""}) < 2:
            raise InputError(
                "--compare names one stage, and the people are not in groups.\n"
                "Give two or more, as in: --compare rest arithmetic"
            )
        for name, given in (("heart", options.heart), ("skin", options.skin)):
            if given and len(self.people) > 1:
                raise InputError(
                    f"--{name} would give everyone the same {name} signal.\n"
                    f"Leave it out: a study uses the {name} sensor that is in each recording."
                )
        try:
            if out:
                make_folder(out / PROGRESS)
        except OSError as error:
            raise InputError(f"cannot write in {out}: {cause_of(error)}.\nChoose another --out.") from error
        self._progress = FinishedPeople(out and out / PROGRESS)

    def measure(
        self,
        processes: int | None = None,
        scheduler: str | None = None,
        on_progress: Callable[[float], object] = lambda people: None,
    ) -> Findings:
        """Measure everyone who is not yet finished, and test the group. `on_progress` gets their count."""
        conditions = self.design.conditions if self.design else ()
        jobs = {each.name: PersonJob(each, self.settings, self.options, conditions) for each in self.people}
        pool = dask_workers(scheduler) if scheduler else local_workers(processes, len(jobs), self.settings)
        with pool as workers:
            outcomes = self._first_pass(workers, jobs, lambda done: on_progress(_FIRST_PASS_SHARE * done))
            outcomes = {each.person: each for each in _without_copies([outcomes[name] for name in jobs])}
            design = self.design or _paper_design(list(outcomes.values()))
            included = [name for name, outcome in outcomes.items() if not shortfall(outcome, design)]

            unshared = _unshared_signals([outcomes[name] for name in included])
            settings = Settings.from_dict(
                self.settings.to_dict() | {f"use_{name}": False for name in unshared}
            )
            again = {
                name: replace(jobs[name], settings=settings)
                for name in included
                if unshared.keys() & outcomes[name].signals
            }
            jobs |= again
            outcomes |= self._first_pass(workers, again, lambda done: None)

            patterns = common_patterns([outcomes[name] for name in included])
            tasks = [
                EstimateJob(jobs[name], outcomes[name], patterns)
                for name in included
                if outcomes[name].has_eeg
            ]
            outcomes |= self._second_pass(
                workers, tasks, lambda left: on_progress(len(jobs) - (1 - _FIRST_PASS_SHARE) * left)
            )
        return Findings(
            Group(list(outcomes.values()), design, self.people), self.primary, self.notes, unshared, patterns
        )

    def write(self, findings: Findings) -> StudyPage:
        """Make the page. If the study has a folder, write it there with the tables, methods and figures."""
        page = StudyPage(self.name, findings, self.settings, self.options)
        if self.out:
            tables.write_tables(self.out, tables.all_tables(findings, page.paper_tables))
            write_atomically(self.out / tables.METHODS, page.methods.as_text().encode(errors="replace"))
            write_atomically(self.out / PAGE, page.html)
            tables.write_figures(self.out, page.figures)
        return page

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.warning("%s", printable(text))

    def _first_pass(
        self, workers: Workers, jobs: dict[str, PersonJob], on_done: Callable[[int], object]
    ) -> dict[str, Outcome]:
        finished = {name: outcome for name, job in jobs.items() if (outcome := self._progress.measured(job))}
        if finished:
            log.info("Resuming: %s already measured.", counted(len(finished), "person is", "people are"))
        for outcome in workers(measure_person, [job for name, job in jobs.items() if name not in finished]):
            finished[outcome.person] = outcome
            self._progress.save(jobs[outcome.person], outcome)
            on_done(len(finished))
        return finished

    def _second_pass(
        self, workers: Workers, tasks: Sequence[EstimateJob], on_left: Callable[[int], object]
    ) -> dict[str, Outcome]:
        by_name = {task.outcome.person: task for task in tasks}
        finished = {
            name: outcome for name, task in by_name.items() if (outcome := self._progress.estimated(task))
        }
        for outcome in workers(
            estimate_person, [task for name, task in by_name.items() if name not in finished]
        ):
            finished[outcome.person] = outcome
            self._progress.save(by_name[outcome.person].job, outcome, by_name[outcome.person].patterns)
            on_left(len(tasks) - len(finished))
        return finished


def _baseline_first(person: Participant, first_stage: str) -> Participant:
    """Begin each visit with the file that gives its baseline: that of `baseline`, or of the first stage."""
    visits = [file.visit for file in person.files]

    def rank(file: PersonFile) -> tuple[int, bool, bool]:
        stages = {stage_key(name) for name in (file.task, *(span.name for span in file.spans))}
        first = stage_key(visit_of(first_stage, visits)[1] or "rest")
        return visits.index(file.visit), BASELINE_STAGE not in stages, first not in stages

    return replace(person, files=tuple(sorted(person.files, key=rank)))


def _unshared_signals(people: Sequence[Outcome]) -> dict[str, list[str]]:
    """Return each signal that only some people's stress index rests on, with the people who lack it."""
    held = {}
    for person in people:
        stages = [person.stages[key] for key in person.compared if "stress" in person.stages[key].values]
        if stages:
            held[person.person] = set.intersection(*(set(stage.signals) for stage in stages))
            # One person's unusable EEG costs that person the index, and not the others their EEG.
            held[person.person] |= {"eeg"} if person.has_eeg else set()
    used = dict.fromkeys(signal for person in people for signal in person.signals)
    return {
        signal: lacking for signal in used if (lacking := [name for name in held if signal not in held[name]])
    }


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
