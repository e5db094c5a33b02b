from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from benchmarks import contamination, false_findings
from benchmarks.false_findings import RATE_HZ, Person, changes, p_values
from realtime_stress.analysis.stages.signals import ArtifactLog, StageSignals, choose_excerpts
from realtime_stress.analysis.stages.whole_stage import BAND_POWERS, estimate_stages
from realtime_stress.estimators.catalogue import live_only
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stages import Span
from realtime_stress.stream import Channel, Chunk, StreamInfo

FOUR = ("Fp1", "Fp2", "O1", "O2")


def recording_of(values, labels=FOUR, missing=0):
    info = StreamInfo("test", RATE_HZ, tuple(map(Channel, labels)), highpass_hz=0.0)
    events = [Chunk(part, np.zeros(len(part))) for part in np.array_split(values, 7)]
    events[3] = replace(events[3], missing=missing)
    return SimpleNamespace(info=info, events=lambda: events)


def background(seconds, seed=0):
    return Person("nothing", seed, seconds, FOUR).samples()[: seconds * RATE_HZ]


def estimates(recording, measures, *spans, **settings):
    signals = StageSignals(recording, Settings(baseline_s=10, measures=measures, **settings), spans)
    return estimate_stages({span.name: [(signals, [span])] for span in spans})


def test_powers_agree_with_scipy_over_the_stage_in_spite_of_offset_and_hum():
    values = background(80)
    hum = 60 * np.sin(2 * np.pi * 50 * np.arange(len(values)) / RATE_HZ)[:, None]
    found = estimates(recording_of(values + 20_000 + hum), ("abs", "wavelet"), Span("a", 10, 80)).values["a"]
    hz, density = signal.welch(values[10 * RATE_HZ :, 2], RATE_HZ, nperseg=10 * RATE_HZ)
    for column, low, high in (("abs_alpha_O1", 7.5, 13), ("abs_high_beta_O1", 23, 36), ("gamma_O1", 25, 45)):
        assert found[column] == pytest.approx(density[(hz >= low) & (hz < high)].sum() * hz[1], rel=0.08)
    assert found["wavelet_gamma_O1"] < 2 * found["gamma_O1"]


def test_real_changes_are_found_also_late_in_a_longer_stage():
    values = background(140)
    values[110 * RATE_HZ :, 3] = 0.3 * values[110 * RATE_HZ :, 3] + values[110 * RATE_HZ :, 2]
    spans = Span("short", 10, 50), Span("long", 50, 140)
    short, long = estimates(
        recording_of(values), ("coherence_pairs", "phase_coherence_pairs"), *spans
    ).values.values()
    for column in ("coherence_alpha_O1_O2", "phase_coherence_theta_O1_O2"):
        assert long[column] > short[column] + 0.1


@pytest.mark.slow
def test_a_stage_of_prokhorovs_length_has_infraslow_values_and_a_short_one_does_not_spoil_them():
    values = background(400)
    values += 20 * np.sin(2 * np.pi * 0.1 * np.arange(len(values)) / RATE_HZ)[:, None]
    spans = Span("brief", 10, 40), Span("task", 40, 400)
    found = estimates(recording_of(values), ("prokhorov",), *spans, infraslow_window_s=360)
    assert found.values["task"]["infraslow_delta1_O1"] == pytest.approx(200, rel=0.15)
    assert found.values["task"]["phase_coherence_delta1_global"] > 0.9
    assert "coupling_delta1_global" in found.values["task"]
    assert "infraslow_delta1_O1" not in found.values["brief"]
    assert any("too little clean signal in “brief” for infraslow_delta1" in each for each in found.notices)


def test_a_channel_that_fails_in_one_stage_is_left_out_of_both():
    values = background(70)
    values[45 * RATE_HZ :, 2] = 0
    found = estimates(recording_of(values), ("abs_alpha",), Span("a", 10, 40), Span("b", 40, 70))
    for stage in found.values.values():
        assert "abs_alpha_O1" not in stage
        others = [stage[f"abs_alpha_{name}"] for name in ("Fp1", "Fp2", "O2")]
        assert stage["abs_alpha_global"] == pytest.approx(np.mean(others))


def test_stages_may_lie_in_different_files_across_a_long_gap_or_beyond_the_end():
    settings = Settings(baseline_s=10, measures=("abs_alpha",))
    whole, beyond = Span("a", 10, 700), Span("c", 900, 950)
    first = StageSignals(recording_of(background(70), missing=600 * RATE_HZ), settings, [whole, beyond])
    second = StageSignals(recording_of(2 * background(70)[:, :3], FOUR[:3]), settings, [whole])
    found = estimate_stages({"a": [(first, [whole])], "b": [(second, [whole])], "c": [(first, [beyond])]})
    assert found.values["b"]["abs_alpha_Fp1"] == pytest.approx(
        4 * found.values["a"]["abs_alpha_Fp1"], rel=0.15
    )
    assert "abs_alpha_O2" not in found.values["a"]
    assert found.values["c"] == {}
    assert 50 < found.used["a"][BAND_POWERS].seconds <= 60 and found.used["c"][BAND_POWERS].shortfall
    assert found.used["a"][BAND_POWERS].electrodes == FOUR[:3]


@pytest.mark.slow
def test_sobi_takes_the_blinks_out_of_the_further_measures():
    blinking = Simulator(stages=(("baseline", 60), ("rest", 60)), blinks_per_minute=25, clenches_per_minute=0)
    rest = Span("rest", 60, 120)
    cleaned = estimates(blinking, ("abs_delta",), rest, sobi=True)
    true = estimates(replace(blinking, blinks_per_minute=0), ("abs_delta",), rest).values["rest"]
    assert not any("SOBI" in notice for notice in cleaned.notices)
    assert cleaned.values["rest"]["abs_delta_Fp1"] < 1.3 * true["abs_delta_Fp1"]


def test_only_the_heart_needs_live_windows():
    assert {"pulse", "heart_rate"} <= set(live_only(["all"]))
    assert live_only(["alonso", "prokhorov", "sulaiman", "al_shargie", "rg", "iaf"]) == ()


@pytest.mark.slow
@pytest.mark.parametrize("case", false_findings.COLUMNS[1:])
def test_artifacts_in_one_stage_make_no_findings(case):
    if case == false_findings.TWINS:
        found = p_values(false_findings.twin_differences(range(12), FOUR))
    else:
        found = p_values([changes(Person(case, seed, labels=FOUR)) for seed in range(12)])
    by_family = defaultdict(list)
    for (family, _), p in found.items():
        by_family[family].append(p)
    assert {"coherence", "cmif", "apen", "coupling", "phase_coherence", "infraslow", "wavelet"} <= set(
        by_family
    )
    assert np.mean(np.array(list(found.values())) < 0.05) < 0.12
    assert [family for family, p in by_family.items() if min(p) * len(p) < 0.002] == []


def test_a_night_is_sampled_evenly_within_the_limit():
    epochs = {Span(("N2", "N2", "N3", "REM")[n % 4], 30 * n, 30 * n + 30) for n in range(960)}
    rare, long = Span("wake", 28_800, 28_830), Span("morning", 28_830, 36_000)
    kept = [each for own in choose_excerpts({*epochs, rare, long}, 3000).values() for each in own]
    assert 2700 < sum(each.seconds for each in kept) < 3100 and rare in kept
    for name in ("N2", "N3", "REM"):
        starts_s = [each.start_s for each in kept if each.name == name]
        assert min(starts_s) < 1500 and max(starts_s) > 27_000
    first, *_, last = choose_excerpts([long], 3000)[long]
    assert first.start_s < 30_000 and last.end_s > 35_000


def test_the_marks_alone_tell_the_clean_signal_that_the_samples_have():
    blinking, settings = Person("blinks", 0, 30, FOUR), Settings(baseline_s=20)
    log = ArtifactLog(blinking.info, settings)
    for event in blinking.events():
        log.feed(event)
    log.close()
    spans = Span("a", 20.013, 50), Span("b", 50.5, 80)
    read, surveyed = (StageSignals(blinking, settings, spans, artifacts=each) for each in (None, log))
    assert read.by_span[spans[1]][0].marks.any()
    for span in spans:
        np.testing.assert_array_equal(read.by_span[span][0].marks, surveyed.by_span[span][0].marks)


@pytest.mark.slow
def test_sobi_with_an_eog_channel_keeps_more_of_the_foreheads_own_delta():
    labels = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
    brain = Person("nothing", 0, 70, labels).samples()
    eyes = contamination.blinks(len(brain), RATE_HZ, 0)[:, :1]
    eeg = brain + eyes * [1, 0.9, 0.4, 0.4, 0.15, 0.15, 0.02, 0.02]
    volts = 1e-6 * (3 * eyes + np.random.default_rng(1).normal(size=eyes.shape))
    with_eog = recording_of(np.hstack([eeg, volts]), labels)
    with_eog.info = replace(
        with_eog.info, channels=(*with_eog.info.channels, Channel("VEOG", ChannelKind.OTHER))
    )
    rest = Span("rest", 70, 160)
    true, alone, helped = (
        estimates(recording, ("abs_delta",), rest, sobi=sobi)
        for recording, sobi in (
            (recording_of(brain, labels), False),
            (recording_of(eeg, labels), True),
            (with_eog, True),
        )
    )
    errors = [
        abs(each.values["rest"]["abs_delta_Fp1"] / true.values["rest"]["abs_delta_Fp1"] - 1)
        for each in (alone, helped)
    ]
    assert errors[1] < errors[0] / 2, errors
    assert "SOBI used the EOG beside the EEG: VEOG." in helped.notices


def test_another_reference_reaches_the_estimates():
    values = background(60)
    common = 30 * np.sin(2 * np.pi * 10 * np.arange(len(values)) / RATE_HZ)[:, None]
    span = Span("a", 10, 60)
    found = estimates(recording_of(values + common), (), span, reference=("O2",)).values["a"]
    expected = estimates(recording_of(values - values[:, 3:]), (), span).values["a"]
    assert found["alpha"] == pytest.approx(expected["alpha"], rel=0.05)
