from dataclasses import dataclass

import edfio
import mne
import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.formats.edf.writer import export_edf
from realtime_stress.montage import guess_kind
from realtime_stress.settings import Settings
from realtime_stress.stream import Channel, Chunk, Marker, MarkerKind, StreamInfo
from tests.session.support import LABELS, RATE_HZ, Headset, Watched
from tests.support import run, shared


@dataclass
class Listed:
    info: StreamInfo
    items: list

    def events(self):
        return iter(self.items)


def listed(*items, rate_hz=250.0, labels=("Fp1", "Fp2")):
    info = StreamInfo("test", rate_hz, tuple(Channel(label, guess_kind(label)) for label in labels))
    return Listed(info, [chunk(item) if isinstance(item, np.ndarray) else item for item in items])


def chunk(values, missing=0):
    return Chunk(values, np.zeros(len(values)), missing)


def noise(samples, channels=2):
    return np.random.default_rng(samples).normal(0, 30, (samples, channels))


def read(path):
    raw = mne.io.read_raw(path, preload=True, verbose="warning")
    return raw, raw.get_data().T * 1e6


def spans(raw):
    return [(a["description"], round(a["onset"], 3), round(a["duration"], 3)) for a in raw.annotations]


@pytest.mark.parametrize("rate_hz", [100, 250, 256, 540, 454.37, 1000 / 3, 16_384])
@pytest.mark.parametrize("samples", [1, 5000, 10_007])
def test_mne_and_edfio_read_every_sample_at_its_rate(tmp_path, rate_hz, samples):
    values = noise(samples) + np.array([187_000, -4200.5])
    export_edf(listed(*np.array_split(values, 7), rate_hz=rate_hz), tmp_path / "a.edf")
    raw, found = read(tmp_path / "a.edf")
    assert raw.info["sfreq"] == pytest.approx(rate_hz, rel=1e-7)
    np.testing.assert_allclose(found[:samples], values, atol=0.01, rtol=0)
    padding = [(onset, length) for text, onset, length in spans(raw) if text == "BAD_ACQ_SKIP"]
    expected = [(round(samples / rate_hz, 3), round((len(found) - samples) / rate_hz, 3))]
    assert padding == expected * (len(found) > samples)
    np.testing.assert_allclose(edfio.read_edf(tmp_path / "a.edf").signals[0].data, found[:, 0])


def test_gaps_keep_their_length_and_are_annotated(tmp_path):
    first, second = noise(500), noise(1000)
    first[:5] = np.nan
    second[250:275, 1] = np.inf
    export_edf(listed(first, chunk(second, missing=750)), tmp_path / "a.edf")
    raw, found = read(tmp_path / "a.edf")
    assert spans(raw) == [("BAD_gap", 0, 0.02), ("BAD_gap", 2, 3), ("BAD_gap", 6, 0.1)]
    assert list(raw.annotations.ch_names) == [(), (), ("Fp2",)]
    expected = np.vstack([first, np.tile(first[-1], (750, 1)), second])
    expected[:5], expected[1500:1525, 1] = first[5], second[249, 1]
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_stages_and_a_crowd_of_markers_become_annotations(tmp_path):
    notes = [Marker(MarkerKind.NOTE, f"{n} é数\x14\n" + "x" * n, stamp=1.5) for n in range(300)]
    stages = [Marker(MarkerKind.STAGE, name) for name in ("rest", "", "Prüfung")]
    export_edf(
        listed(stages[0], noise(500), *notes, stages[1], noise(250), stages[2], noise(750)),
        tmp_path / "a.edf",
    )
    found = spans(read(tmp_path / "a.edf")[0])
    assert (found[0], found[-1]) == (("rest", 0, 2), ("Prüfung", 3, 3))
    assert set(found[1:-1]) == {(f"note:{n} é数  " + "x" * n, 1.5, 0) for n in range(300)}


def test_odd_channels_fit_the_header(tmp_path):
    labels = ("Fp1", "a very long label, 1", "a very long label, 2", "额", "counter", "time", "aux")
    values = noise(500, 7)
    values[:, 1], values[:, 2] = 0.25, np.nan
    values[:, 4], values[:, 5], values[7, 6] = np.arange(500) % 256, 1.79e9 + np.arange(500) / 250, -1e300
    export_edf(listed(values, labels=labels), tmp_path / "a.edf")
    signals = edfio.read_edf(tmp_path / "a.edf").signals
    assert len({signal.label for signal in signals}) == 7
    np.testing.assert_allclose(signals[1].data, 0.25)
    np.testing.assert_array_equal(signals[4].data, values[:, 4])
    np.testing.assert_allclose(signals[5].data, values[:, 5], rtol=1e-7)


def test_a_wide_range_is_named_and_bdf_keeps_it_fine(tmp_path):
    values = noise(1000) + np.linspace(-150_000, 150_000, 1000)[:, None]
    assert ".bdf" in export_edf(listed(values), tmp_path / "a.edf")[0]
    assert export_edf(listed(values), tmp_path / "a.bdf") == []
    np.testing.assert_allclose(read(tmp_path / "a.bdf")[1], values, atol=0.01, rtol=0)


def test_nothing_is_written_for_an_empty_recording(tmp_path):
    with pytest.raises(InputError, match="no samples"):
        export_edf(listed(), tmp_path / "a.edf")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_exports_our_own_recording_once(tmp_path):
    headset = Headset()
    with Watched(headset, Settings(), tmp_path / "a.xdf"):
        headset.mark(MarkerKind.STAGE, "rest")
        headset.send(3)
        headset.mark(MarkerKind.NOTE, "sneezed")
        headset.send(2)
    assert run("export", tmp_path / "a.xdf").returncode == 0
    raw, found = read(tmp_path / "a.edf")
    assert raw.ch_names == list(LABELS) and raw.info["meas_date"].year > 2020
    assert spans(raw) == [("rest", 0, 5), ("note:sneezed", 2.996, 0)]
    np.testing.assert_allclose(found, headset.signal[: 5 * RATE_HZ], atol=0.05)
    again = run("export", tmp_path / "a.xdf")
    assert again.returncode == 2 and "never overwritten" in again.stderr


@pytest.mark.slow
def test_a_public_recording_comes_out_as_it_went_in(tmp_path):
    original = shared("formats", "eegmat", "Subject01_2.edf")
    assert run("export", original, "--out", tmp_path / "a.edf").returncode == 0
    np.testing.assert_allclose(read(tmp_path / "a.edf")[1], read(original)[1], atol=0.05)
