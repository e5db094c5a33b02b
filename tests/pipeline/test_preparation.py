"""The options for a lab's own preparation of the signal: a reference, further bands, and kept artifacts."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import InputError
from realtime_stress.index.baseline import Baseline
from tests.pipeline.signals import RATE, between, chunk, during, only, pipeline, read, rest, tone

LABELS = ("Fp1", "Fp2", "Cz", "M1", "M2")


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["average", ["M1", "M2"]])
def test_a_reference_gives_what_mne_gives(reference):
    import mne

    samples = rest(8, labels=LABELS)
    raw = mne.io.RawArray(samples.T.copy(), mne.create_info(list(LABELS), RATE, "eeg"), verbose=False)
    theirs = raw.set_eeg_reference(reference, verbose=False).get_data().T
    found, expected = read(samples, labels=LABELS, reference=reference), read(theirs, labels=LABELS)
    np.testing.assert_allclose(column(found, "values"), column(expected, "values"), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("reference", "others_go_on"), [("average", True), (["M1", "M2"], False)])
def test_a_dead_electrode_does_not_pass_for_eeg_under_another_reference(reference, others_go_on):
    samples = rest(8, labels=LABELS)
    samples[during(3, 8), 3] = 100
    last = read(samples, labels=LABELS, reference=reference)[-1]
    assert (last["quality_M1"], last["quality_Cz"] > 0) == (0, others_go_on)


def test_a_baseline_is_refused_under_another_reference():
    (baseline,) = only(
        Baseline, pipeline(LABELS, baseline_s=5, reference=("Cz",)).feed(chunk(rest(6, labels=LABELS)))
    )
    with pytest.raises(InputError, match="taken with --reference Cz"):
        pipeline(LABELS, saved_baseline=baseline.to_dict())


def test_further_bands_are_measured_like_the_usual_ones():
    samples = rest(6) + tone(13.5, 10, 6)
    last = read(samples, bands={"smr": (12, 15), "same": (8, 13), "fast": (40, 80)})[-1]
    hz, density = signal.periodogram(samples[during(4, 6), 1], RATE, "hann")
    assert last["smr_Fp2"] == pytest.approx(density[(hz >= 12) & (hz < 15)].sum() / 2, rel=0.02)
    assert last["same_Fp1"] == pytest.approx(last["alpha_Fp1"])
    assert last["fast_Fp1"] < 2 * last["gamma_Fp1"]  # The notch at the mains must not inflate it.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": {"alpha": (8, 12)}}, "column alpha_Fp1 already"),
        ({"bands": {"a b": (8, 12)}}, "cannot be the name"),
        ({"bands": {"smr": (15, 12)}}, "lower limit first"),
        ({"bands": {"high": (80, 120)}}, "ends at 90 Hz"),
        ({"bands": {"hum": (49.9, 50.1)}}, "no frequency"),
        ({"reference": "average"}, "3 EEG channels or more"),
        ({"reference": "Fp1"}, "would cancel"),
        ({"reference": "Oz"}, "not among the EEG channels"),
    ],
)
def test_what_cannot_work_is_refused_in_the_terms_of_python(settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(rest(3), **settings)
    assert "--" not in str(refusal.value)


def test_kept_artifacts_count_but_lost_samples_do_not():
    samples = rest(30) + contamination.blinks(30 * RATE, RATE, 0)
    samples[during(26, 27)] = np.nan
    kept, cleaned = (read(samples, keep_artifacts=keep) for keep in (True, False))
    assert (column(between(kept, 0, 25), "quality") == 1).all()
    assert np.nanmean(column(kept, "delta_Fp1")) > 3 * np.nanmean(column(cleaned, "delta_Fp1"))
    assert between(kept, 27.5)[0].flags == "gap"
    np.testing.assert_array_equal(column(kept, "blink_rate"), column(cleaned, "blink_rate"))
