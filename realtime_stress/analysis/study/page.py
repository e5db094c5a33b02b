"""Lays out a study's findings as one HTML page."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from realtime_stress.analysis.pages.html import described, render
from realtime_stress.analysis.pages.plotting import Picture
from realtime_stress.analysis.study import main_sections
from realtime_stress.analysis.study.exploratory import exploratory_sections
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.layout import Illustration, Section, Table
from realtime_stress.analysis.study.methods import Methods
from realtime_stress.analysis.study.papers import paper_section
from realtime_stress.analysis.study.story import tell
from realtime_stress.settings import Settings, SourceOptions


class StudyPage:
    """The page, and those of its parts that are also saved as files."""

    def __init__(self, name: str, findings: Findings, settings: Settings, options: SourceOptions) -> None:
        group = findings.group
        of_paper = list(paper_section(findings))
        main = [
            main_sections.primary_section(findings),
            *main_sections.groups_section(findings),
            *main_sections.covariates_section(findings),
            *main_sections.scores_section(findings),
            *of_paper,
            main_sections.left_out_section(findings),
            main_sections.signal_section(findings),
        ]
        exploratory = list(exploratory_sections(findings))
        self.sentences = tell(findings)
        self.notices = [*findings.notes, *_notices(group)]
        self.methods = Methods.of(findings, settings)
        self.paper_tables = [block for each in of_paper for block in each.blocks if isinstance(block, Table)]
        self.figures = dict(_named_figures([*main, *exploratory]))
        self.html = render(
            "study.html",
            name=name,
            group=group,
            sentences=self.sentences,
            main=main,
            methods=self.methods,
            exploratory=exploratory,
            notices=self.notices,
            settings=described(settings, options),
        )


def _named_figures(sections: list[Section]) -> Iterator[tuple[str, Picture]]:
    """Yield the figures under their names, with a number where several share one."""
    found = [block for section in sections for block in section.blocks if isinstance(block, Illustration)]
    uses, seen = Counter(each.name for each in found), Counter[str]()
    for each in found:
        seen[each.name] += 1
        yield f"{each.name}-{seen[each.name]}" if uses[each.name] > 1 else each.name, each.picture


def _notices(group: Group) -> list[str]:
    """Return each notice once, after the people whom it concerns."""
    people = defaultdict(list)
    for outcome in group.people:
        for notice in dict.fromkeys(outcome.notices):
            people[notice].append(outcome.person)
    return [
        f"{'Everyone' if len(names) == len(group.people) else ', '.join(names)}: {notice}"
        for notice, names in people.items()
    ]
