"""Each paper's main tables and figures, for a study whose people followed that paper's protocol."""

from collections.abc import Callable, Iterator

from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.layout import Block, Section, Table
from realtime_stress.analysis.study.papers import al_shargie, alonso, minguillon, prokhorov, sulaiman

_PAPERS: dict[str, tuple[str, Callable[[Findings, Design], Iterator[Block]]]] = {
    "minguillon": ("Minguillon et al. 2016", minguillon.analysis),
    "al_shargie": ("Al-Shargie et al. 2018", al_shargie.analysis),
    "alonso": ("Alonso et al. 2015", alonso.analysis),
    "prokhorov": ("Prokhorov et al. 2023", prokhorov.analysis),
    "sulaiman": ("Sulaiman et al. 2010", sulaiman.analysis),
}


def paper_section(findings: Findings) -> Iterator[Section]:
    if design := findings.paper:
        authors, analyse = _PAPERS[design.paper]
        blocks = [block for block in analyse(findings, design) if not isinstance(block, Table) or block.rows]
        yield Section(f"The analysis of {authors}", blocks)
