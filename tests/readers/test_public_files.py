"""Real files, as headset software saved them, against the rate, length and amplitude in their index."""

import csv

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.montage import electrode
from tests.readers.making import FOREHEAD, read
from tests.support import shared

REFUSED = {
    "mindmonitor_csv/b_1hz.csv": "rows come at 1 Hz",
    "xdf/spec_minimal.xdf": "rate is 10 Hz",
    "xdf/spec_empty_streams.xdf": "no EEG stream",
}
KINDS = (
    "bdf", "brainflow_csv", "brainvision", "edfplus", "edfplus_d", "eeglab_set", "eegmat", "emotiv_csv",
    "emotiv_edf", "fif", "mindmonitor_csv", "muselsl_csv", "neurosity_csv", "openbci_txt", "openvibe_csv",
    "unicorn", "xdf",
)  # fmt: skip


def amplitude_uv(microvolts, rate_hz):
    """The median over seconds of the standard deviation at 1-45 Hz."""
    filtered = sosfiltfilt(butter(4, (1, 45), "bandpass", fs=rate_hz, output="sos"), microvolts)
    second = round(rate_hz)
    return np.median(filtered[: len(filtered) // second * second].reshape(-1, second).std(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_replays_as_its_index_says_or_is_refused(kind):
    with shared("formats", "INDEX.tsv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if row["kind"] == kind]
    assert rows
    for row in rows:
        path = shared("formats", row["path"])
        if row["path"] in REFUSED:
            with pytest.raises(InputError, match=REFUSED[row["path"]]):
                read(path)
            continue
        channel, _, remark = row["sd_channel"].partition(" (")
        try:
            found = read(path)
        except UnknownElectrodes:
            assert "position not given" in remark, path
            found = read(path, channels=FOREHEAD)
        assert found.info.rate_hz == float(row["sampling_rate_hz"]), path
        assert len(found.eeg) / found.info.rate_hz == pytest.approx(float(row["duration_s"]), abs=0.1), path
        if row["frontal_sd_uv"] != "n/a":
            places = row["eeg_channels"].split(",") if remark else list(map(electrode, found.labels))
            microvolts = found.eeg[:, places.index(channel if remark else electrode(channel))]
            expected_uv = float(row["frontal_sd_uv"])
            assert amplitude_uv(microvolts, found.info.rate_hz) == pytest.approx(expected_uv, rel=0.05), path
