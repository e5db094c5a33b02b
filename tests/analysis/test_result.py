"""`realtime_stress.replay`, as a lab with MNE and pandas uses it."""

import inspect
import re
from datetime import UTC, datetime

import matplotlib
import mne
import numpy as np
import pytest

import realtime_stress
from realtime_stress import InputError, replay
from realtime_stress.keywords import Keywords
from replay_data.make import write
from tests.analysis.support import person

SIMULATED = person(
    1, labels=("Fp1", "Fp2", "O1", "ECG"), stages=(("baseline", 30), ("rest", 20), ("task", 40))
)


@pytest.fixture
def raw():
    info = mne.create_info(list(SIMULATED.labels), 128, ["eeg", "eeg", "eeg", "ecg"])
    raw = mne.io.RawArray(SIMULATED.samples().T * 1e-6, info, first_samp=640, verbose="error")
    raw.set_meas_date(datetime(2026, 1, 2, tzinfo=UTC))
    return raw.set_annotations(mne.Annotations([0, 30, 50], [30, 20, 40], ["baseline", "rest", "task"]))


def test_a_raw_gives_the_readings_of_its_file(raw, tmp_path):
    write(SIMULATED, tmp_path / "same.edf")
    before = raw.get_data()
    of_raw, of_file = replay(raw), replay(str(tmp_path / "same.edf"))
    assert list(of_raw.readings["stage"]) == list(of_file.readings["stage"])
    np.testing.assert_allclose(of_raw.readings["alpha"], of_file.readings["alpha"], rtol=0.01)
    stages = of_raw.stages.set_index("stage")
    assert list(stages["seconds"]) == [30, 20, 40] and stages.loc["rest", "time_calm"] == 1
    assert stages.loc["task", "stress"] > 50 and stages.loc["task", "pulse"] > stages.loc["rest", "pulse"] + 8
    np.testing.assert_array_equal(raw.get_data(), before)


def test_a_bad_channel_is_not_used(raw):
    raw.info["bads"] = ["Fp2"]
    result = replay(raw, duration_s=10)
    assert result.readings["time"].iloc[-1] == 10 and result.readings["asymmetry"].isna().all()
    assert any("Fp2" in notice for notice in result.notices)
    assert any("baseline_s=SECONDS" in notice for notice in result.notices)


def test_the_levels_are_annotations_on_the_clock_of_the_raw(raw):
    result = replay(raw)
    raw.set_annotations(raw.annotations + result.annotations)
    events, codes = mne.events_from_annotations(raw, regexp="level:", verbose="error")
    first_calm = result.readings.query("level == 'calm'")["time"].iloc[0]
    assert events[events[:, 2] == codes["level:calm"]][0, 0] == raw.first_samp + 128 * first_calm
    assert result.annotations.duration.sum() == 88
    assert replay(raw).stages.equals(result.stages)  # The levels are not taken for stages.


def test_the_plot_is_a_pyplot_figure_of_the_stress(raw):
    matplotlib.use("agg")
    from matplotlib import pyplot

    result = replay(raw)
    figure = result.plot()
    assert pyplot.gcf() is figure and matplotlib.get_backend() == "agg"
    drawn = figure.axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, result.readings["stress"], rtol=1e-5)
    pyplot.close(figure)


def test_errors_name_arguments(tmp_path):
    write(person(0, labels=("EXG 1", "EXG 2"), stages=(("", 3),)), tmp_path / "unnamed.edf")
    with pytest.raises(InputError, match="channels=") as caught:
        replay(tmp_path / "unnamed.edf")
    assert "--" not in str(caught.value)
    assert len(replay(tmp_path / "unnamed.edf", channels={"Fp1": 1, "Fp2": 2}).readings) == 5
    with pytest.raises(InputError, match="Raw"):
        replay(np.zeros((2, 1000)))


def test_every_parameter_is_documented():
    documented = set(re.findall(r"^    (\w+):", inspect.getdoc(realtime_stress.replay), re.MULTILINE))
    assert documented == {"source", "duration_s", "InputError", *Keywords.__optional_keys__}
