"""Tests each direction that the five papers claim, on the two labelled sets.

    python -m benchmarks.paper_claims DATA [--out DIR]

DATA holds the folders eegmat and sam40. With --out, the two studies are kept there, and a rerun resumes.
"""

import argparse
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from realtime_stress.analysis.pages.html import fixed, probability
from realtime_stress.analysis.stats.comparisons import ALPHA, Comparison
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.run import Study
from realtime_stress.settings import Settings, SourceOptions

SETS = ("eegmat", "sam40")
STAGES = ("rest", "arithmetic")
MEASURES = (
    "rg_paper", "zscored_power", "wavelet_alpha", "lateral_index", "rel", "abs_high_alpha", "apen",
    "asymmetry", "coherence_high_beta_pairs", "cmif_nonlinear", "beta_alpha", "phase_coherence_delta",
    "phase_coherence_theta", "coupling_delta", "coupling_theta", "esd_asymmetry_alpha",
)  # fmt: skip
UP, DOWN = 1, -1
JOINED = "the files join separate recordings"


@dataclass(frozen=True)
class Claim:
    paper: str
    words: str
    column: str
    direction: int
    test: Literal["change", "sign", "heart", "map"] = "change"
    untestable: str = ""


CLAIMS = (
    Claim("Minguillon", "prefrontal relative gamma rises", "rg_paper_prefrontal", UP),
    Claim("Minguillon", "frontal relative gamma rises", "rg_paper_frontal", UP),
    Claim("Minguillon", "central relative gamma rises", "rg_paper_central", UP),
    Claim("Minguillon", "temporo-parietal relative gamma rises", "rg_paper_temporoparietal", UP),
    Claim("Minguillon", "prefrontal theta falls", "zscored_power_theta_prefrontal", DOWN),
    Claim("Minguillon", "prefrontal alpha falls", "zscored_power_alpha_prefrontal", DOWN),
    Claim("Minguillon", "prefrontal beta falls", "zscored_power_beta_prefrontal", DOWN),
    Claim("Minguillon", "prefrontal gamma rises", "zscored_power_gamma_prefrontal", UP),
    Claim("Minguillon", "heart rate rises", "pulse", UP),
    Claim("Minguillon", "relative gamma goes with heart rate", "rg", UP, "heart"),
    Claim("Al-Shargie", "wavelet alpha power falls", "wavelet_alpha_global", DOWN),
    Claim("Al-Shargie", "the lateral index turns negative", "lateral_index_frontal", DOWN, "sign"),
    Claim("Alonso", "anterior relative high alpha falls", "rel_high_alpha_anterior", DOWN),
    Claim("Alonso", "anterior relative high beta rises", "rel_high_beta_anterior", UP),
    Claim("Alonso", "relative alpha1 rises", "rel_alpha1_global", UP),
    Claim("Alonso", "anterior approximate entropy falls", "apen_anterior", DOWN),
    Claim("Alonso", "frontal ln asymmetry rises (a trend there)", "asymmetry_frontal", UP),
    Claim("Alonso", "high beta coherence rises over the head", "coherence_high_beta", UP, "map"),
    Claim("Alonso", "nonlinear CMIF between hemispheres rises", "cmif_nonlinear_interhemispheric", UP),
    Claim("Alonso", "alpha coherence and linear CMIF fall", "", DOWN, untestable="needs sleep deprivation"),
    Claim("Prokhorov", "power at 11-12 Hz falls", "abs_high_alpha_global", DOWN),
    Claim("Prokhorov", "beta over alpha rises", "beta_alpha_global", UP),
    Claim("Prokhorov", "delta phase coherence between hemispheres rises",
          "phase_coherence_delta_interhemispheric", UP),
    Claim("Prokhorov", "theta phase coherence between hemispheres rises",
          "phase_coherence_theta_interhemispheric", UP),
    Claim("Prokhorov", "delta phase coherence within hemispheres falls",
          "phase_coherence_delta_intrahemispheric", DOWN),
    Claim("Prokhorov", "delta coupling between hemispheres rises", "coupling_delta_interhemispheric", UP),
    Claim("Prokhorov", "theta coupling between hemispheres rises", "coupling_theta_interhemispheric", UP),
    Claim("Prokhorov", "delta coupling within hemispheres falls", "coupling_delta_intrahemispheric", DOWN),
    Claim("Prokhorov", "power at 0.05-0.15 and 0.15-0.5 Hz falls", "", DOWN, untestable=JOINED),
    Claim("Prokhorov", "coupling at 0.05-0.15 Hz falls", "", DOWN, untestable=JOINED),
    Claim("Prokhorov", "coupling at 0.15-0.5 Hz falls within hemispheres and rises between them", "", UP,
          untestable=JOINED),
    Claim("Sulaiman", "alpha ESD asymmetry turns negative", "esd_asymmetry_alpha", DOWN),
    Claim("Sulaiman", "the groups' centroids form patterns", "", UP, untestable="it gives no direction"),
)  # fmt: skip


def verdict(claim: Claim, findings: Findings) -> str:
    if claim.untestable:
        return f"cannot be tested: {claim.untestable}"
    if claim.test == "map":
        return _map_verdict(claim, findings)
    group = findings.group
    if claim.test == "heart" or claim.column == "pulse":
        if "pulse" not in group.columns:
            return "cannot be tested: no ECG"
        if claim.test == "heart":
            found = findings.curves.with_heart()[claim.column]
            own, curves = fixed(found.of_people.change, 2), fixed(found.of_curves.r, 2)
            return _judged(claim, found.of_people, f"median r {own}, r of the group curves {curves}")
    test = group.results[claim.column]
    size = fixed(test.change, 3, signed=True)
    if math.isfinite(test.percent_change):
        size = fixed(test.percent_change, signed=True, suffix="%")
    if claim.test == "sign":
        # A headset can be asymmetric by itself, so only a change from rest bears on the claim.
        rest, task = (fixed(each, 3, signed=True) for each in (test.first_median, test.second_median))
        size = f"{rest} at rest, {task} in the task"
    return _judged(claim, test, size)


def _judged(claim: Claim, test: Comparison, size: str) -> str:
    if math.isnan(test.p):
        return "cannot be tested: too little clean signal"
    word = _word(test.p < ALPHA, test.effect_size * claim.direction > 0)
    return f"{word} ({size}, p {probability(test.p)}, n {test.n})"


def _map_verdict(claim: Claim, findings: Findings) -> str:
    head = next((each.whole_head for each in findings.pair_maps if each.quantity == claim.column), None)
    if head is None:
        return "cannot be tested: too little clean signal"
    word = _word(head.p_shuffled < ALPHA, (head.rises - head.falls) * claim.direction > 0)
    return f"{word} ({head.rises} pairs up, {head.falls} down, shuffled p {probability(head.p_shuffled)})"


def _word(significant: bool, as_claimed: bool) -> str:
    return "fails" if not significant else "**holds**" if as_claimed else "fails, reversed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in SETS:
            out = (args.out or Path(scratch)) / name
            study = Study(args.data / name, STAGES, out, Settings(measures=MEASURES), SourceOptions())
            found.append(study.measure(args.jobs))
            if args.out:
                study.write(found[-1])
    sets = " | ".join(
        f"{name}, {len(each.group.people)} people" for name, each in zip(SETS, found, strict=True)
    )
    print(f"| paper | claim | {sets} |\n| --- | --- | --- | --- |")
    for claim in CLAIMS:
        print(f"| {claim.paper} | {claim.words} | {' | '.join(verdict(claim, each) for each in found)} |")


if __name__ == "__main__":
    main()
