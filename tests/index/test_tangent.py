"""The tangent-space features, against pyRiemann, SciPy and scikit-learn."""

import numpy as np
import pytest
from scipy import signal
from sklearn.covariance import shrunk_covariance

from realtime_stress.analysis.training.data import tangent_features
from realtime_stress.analysis.training.fitting import DiscriminantFitter
from realtime_stress.index import tangent
from realtime_stress.index.tangent import BandCovariances, ReferenceCollector, SignalWindow, TangentSpace
from realtime_stress.reading import BANDS_HZ
from realtime_stress.stream import Artifact
from tests.analysis.training.support import collect

RATE_HZ = 128


def windows(channels, count, flat=()):
    random = np.random.default_rng(0)
    mixing = random.normal(size=(channels, channels)) * 5
    artifacts = np.where(np.isin(range(channels), flat), Artifact.FLAT.value, 0)
    return [
        SignalWindow(
            second,
            (mixing @ random.normal(size=(channels, 256))).astype("f4"),
            RATE_HZ,
            artifacts,
            np.ones(channels),
            np.nan,
        )
        for second in range(count)
    ]


def cross_spectra(microvolts):
    hz, density = signal.csd(microvolts[:, None], microvolts[None], RATE_HZ, "hann", 256, detrend=False)
    return np.array(
        [density[..., (hz >= low) & (hz < high)].real.sum(-1) / 2 for low, high in BANDS_HZ.values()]
    )


def features_against(rest, new, names):
    collector, groups = ReferenceCollector(names), tangent.electrode_groups(names)
    for window in rest:
        collector.add(window)
    return TangentSpace(groups, collector.reference()).features(BandCovariances(names, groups).measure(new))


@pytest.mark.slow
@pytest.mark.parametrize("channels", [2, 19])
def test_the_features_agree_with_pyriemann(channels):
    tangent_space = pytest.importorskip("pyriemann.utils.tangentspace").tangent_space
    *rest, new = windows(channels, 21)
    expected = []
    for band in np.array([cross_spectra(window.microvolts) for window in (*rest, new)], float).swapaxes(0, 1):
        powers = np.diag(np.exp(np.log(band[:-1].diagonal(axis1=1, axis2=2)).mean(axis=0)))
        vectors = tangent_space(band + tangent.RIDGE * powers, powers, metric="riemann")
        expected.append(vectors[-1] - vectors[:-1].mean(axis=0))
    found = features_against(rest, new, [f"E{number:02}" for number in range(channels)])
    np.testing.assert_allclose(found, np.concatenate(expected), atol=1e-3)


def test_an_electrode_that_failed_in_the_baseline_or_now_has_no_features_and_the_others_keep_theirs():
    names, (*rest, new), (*rest_without, new_without) = "abcd", windows(4, 31), windows(4, 31, flat=[3])
    exact = features_against(rest_without, new, names)
    approximate = features_against(rest, new_without, names)
    assert np.isnan(exact).sum() == tangent.BANDS * 4
    np.testing.assert_allclose(approximate, exact, atol=0.15)


def test_the_work_and_the_reference_grow_only_in_step_with_the_electrodes_and_not_with_time():
    groups = tangent.electrode_groups([f"E{number}" for number in range(256)])
    assert sorted(map(len, groups))[-1] == 20 and sum(map(len, groups)) == 256
    assert tangent.feature_count(groups) < 14_000
    collector = ReferenceCollector("ab")
    for window in windows(2, 1000):
        collector.add(window)
    assert 64 <= len(collector._rows) <= 128


def test_the_discriminant_is_that_of_a_covariance_shrunk_half_way():
    collection = collect()
    groups, blocks, _ = tangent_features(collection, collection.blocks, "rest", ["rest"])
    fitter, labels = DiscriminantFitter(groups, blocks), np.arange(6) % 2
    rows, is_task = fitter.values.astype(float), labels[fitter.block_of_row] == 1
    covariance = shrunk_covariance(np.cov(rows.T, bias=True), 0.5)
    expected = np.linalg.solve(2 * covariance, rows[is_task].mean(axis=0) - rows[~is_task].mean(axis=0))
    np.testing.assert_allclose(np.diff(fitter.fit(labels, 2).weights, axis=0)[0], expected, atol=1e-3)
