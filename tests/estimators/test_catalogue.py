"""Choosing measures, and what is left out."""

import re
import sys

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue, families
from realtime_stress.estimators.places import TEN_TWENTY
from realtime_stress.settings import Settings
from tests.estimators.signals import PAIR, last, stream, tone
from tests.support import ROOT

PREFIXES = (
    "rg_", "heart_rate", "esd", "centroid", "wavelet", "lateral_index", "rel_high_alpha", "rel_high_beta",
    "apen", "coherence", "cmif", "infraslow", "phase_coherence", "coupling",
)  # fmt: skip
FULL = (*TEN_TWENTY, "ECG")
MANUAL = (ROOT / "docs/reference/measures.md").read_text(encoding="utf-8")


def plan(names, labels=FULL, **fields):
    return catalogue.plan(*stream(labels, **fields), Settings(measures=tuple(names.split(","))))


@pytest.mark.parametrize("prefix", PREFIXES)
def test_a_name_gives_the_columns_that_start_with_it(prefix):
    chosen = plan(prefix)
    assert list(chosen.columns) == [name for name in plan("all").columns if name.startswith(prefix)] != []
    assert any(column.headline for column in chosen.columns.values())
    assert not chosen.notices


def test_the_papers_make_up_all_whatever_the_order_or_spelling():
    names = "Prokhorov,Al-Shargie,alonso,sulaiman,minguillon,apen,hrv,breathing,iaf,aperiodic_slope"
    assert plan(names).columns == plan("all").columns


@pytest.mark.parametrize(
    ("name", "hint"), [("coherance", "Did you mean coherence?"), ("_", ""), ("wave", "")]
)
def test_an_unknown_name_lists_the_names(name, hint):
    with pytest.raises(InputError, match=f"no measure '{name}'") as raised:
        plan(name)
    assert all(known.strip("_") in str(raised.value) for known in (*PREFIXES, hint))


def test_pairs_come_only_when_asked_for_and_say_whose_they_are():
    assert not any(column.kind == "pair" for column in plan("all").columns.values())
    columns = plan("cmif_linear_pairs,coupling_theta_pairs,cmif").columns
    assert sum(column.kind == "pair" for column in columns.values()) == 171 + 342
    link = columns["coupling_theta_O2_to_F3"]
    assert (link.quantity, link.channels) == ("coupling_theta", ("O2", "F3"))
    assert link.title == "Directional coupling, theta, O2 to F3"


@pytest.mark.parametrize(
    ("names", "labels", "fields", "reason"),
    [
        ("heart_rate", PAIR, {}, "no ECG channel"),
        ("coherence,cmif,coupling,phase_coherence", ("Fpz",), {}, "2 or more EEG channels"),
        ("lateral_index,asymmetry,esd_asymmetry", ("Fp1", "O2"), {}, "no pair of a left and a right"),
        ("wavelet_gamma", PAIR, {"rate_hz": 100}, "cannot carry 32-64 Hz"),
        (
            "infraslow,coupling_delta1",
            PAIR,
            {"highpass_hz": 0.5},
            "0.5 Hz high-pass has filtered the band out",
        ),
        ("infraslow", PAIR, {"duration_s": 100}, "lasts 100 s.*180 s window.*--infraslow-window"),
        ("heart_rate", FULL, {"duration_s": 91}, "lasts 91 s.*90 s window"),
    ],
)
def test_what_cannot_be_had_is_left_out_with_the_reason(names, labels, fields, reason):
    chosen = plan(names, labels, **fields)
    (notice,) = chosen.notices
    assert re.match(f"Left out .*{reason}", notice)
    assert all(name in notice for name in names.split(","))
    assert not chosen.columns


def test_a_high_pass_that_takes_part_of_a_band_or_is_unknown_gives_a_warning():
    partly = plan("infraslow", highpass_hz=0.2)
    assert {column.band for column in partly.columns.values()} == {"delta2"}
    assert "part of 0.15-0.5 Hz" in partly.notices[1]
    assert "high-pass is not known" in plan("infraslow", highpass_hz=None).notices[0]


def test_phases_are_left_out_of_a_window_with_too_few_cycles():
    chosen = catalogue.plan(*stream(PAIR), Settings(measures=("coupling",), infraslow_window_s=40))
    assert {column.band for column in chosen.columns.values()} == {"delta2", "delta", "theta"}
    assert "--infraslow-window 60 or more" in chosen.notices[0]


def test_absent_areas_are_named():
    chosen = plan("rg", ("TP9", "AF7", "AF8", "TP10"))
    assert chosen.columns["rg_prefrontal"].channels == ("AF7", "AF8")
    assert "central (Cz, C3, C4)" in chosen.notices[0]


def test_a_short_recording_of_our_own_keeps_the_columns_that_it_had_live():
    stored = Settings(measures=("infraslow",))
    chosen = plan("infraslow,heart_rate", duration_s=30, stored_settings=stored)
    assert chosen.columns == plan("infraslow").columns


def test_a_dense_cap_has_a_bounded_number_of_columns_and_keeps_the_10_20_channels():
    chosen = plan("all_pairs", (*(f"E{number}" for number in range(236)), "A1", *TEN_TWENTY))
    singles = {column.channels[0] for column in chosen.columns.values() if column.kind == "channel"}
    paired = {name for column in chosen.columns.values() if column.kind == "pair" for name in column.channels}
    assert len(singles) == 64
    assert paired == set(TEN_TWENTY) < singles
    assert all(any(f"{count} of the 255 channels" in text for text in chosen.notices) for count in (19, 64))


def test_a_channel_labelled_like_a_region_keeps_its_own_column():
    assert len(plan("apen", ("Fp1", "global")).columns) == 4


def test_the_manual_names_every_measure():
    assert [name for name in catalogue.measures() if f"`{name}`" not in MANUAL] == []


def test_the_manuals_example_is_found_by_being_there(tmp_path, monkeypatch, request):
    (tmp_path / "line_length.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], "utf-8")
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    catalogue.estimators.cache_clear()
    request.addfinalizer(catalogue.estimators.cache_clear)
    found = last("line_length", np.outer(tone(5, 10, 8, 250), [1, 3]))
    del sys.modules[f"{families.__name__}.line_length"]
    assert found["line_length_Fp1"] == pytest.approx(4 * 10 * 5, rel=0.01)
    assert found["line_length_global"] == pytest.approx(400, rel=0.01)
