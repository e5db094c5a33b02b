import subprocess
import sys

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import MarkerKind
from tests.readers.making import edf_signals, eeg, read, write, write_edf


@pytest.mark.parametrize(
    ("suffix", "file", "signal"), [("edf", edfio.Edf, edfio.EdfSignal), ("bdf", edfio.Bdf, edfio.BdfSignal)]
)
def test_the_values_are_those_that_mne_reads(tmp_path, suffix, file, signal):
    path = tmp_path / f"a.{suffix}"
    file(edf_signals(eeg(250 * 70), signal=signal), annotations=[edfio.EdfAnnotation(40, 2, "é")]).write(path)
    found = read(path)
    assert (found.info.rate_hz, found.info.duration_s, found.labels) == (250, 70, ["Fp1", "Fp2"])
    assert_allclose(found.eeg, mne.io.read_raw(path, verbose="error").get_data().T * 1e6, atol=1e-6)
    assert found.stages == [("é", 40), ("", 42)]
    assert not found.notices and not found.gaps


@pytest.mark.parametrize(
    ("annotations", "stages"),
    [
        ([(1, 2, "a"), (5, None, "b"), (7, None, "c")], [("a", 1), ("", 3), ("b", 5), ("c", 7)]),
        ([(0, 2, "a"), (2, 2, "b")], [("a", 0), ("b", 2), ("", 4)]),
        ([(1, 6, "outer"), (2, 1, "inner")], [("outer", 1), ("inner", 2), ("outer", 3), ("", 7)]),
        ([(1, 3, "a"), (2, 4, "b")], [("a", 1), ("b", 2), ("", 6)]),
        ([(1, None, "a"), (2, 1, "BAD_blink")], [("a", 1)]),
        ([(1, 0.004, "a")], [("a", 1)]),
        ([(1, 100, "a"), (500, None, "b")], [("a", 1)]),
    ],
)
def test_annotations_become_stages(tmp_path, annotations, stages):
    assert read(write_edf(tmp_path / "a.edf", eeg(2500), annotations)).stages == stages


def test_the_annotations_of_our_own_export_keep_their_kinds(tmp_path):
    texts = ["note:sneeze", "calibrate:8", 'task:{"a": 1}', "task: Stroop"]
    found = read(write_edf(tmp_path / "a.edf", eeg(2500), [(n, None, text) for n, text in enumerate(texts)]))
    assert found.markers == [
        ("note", "sneeze", 0), ("calibrate", "8", 1), ("task", '{"a": 1}', 2), ("stage", "task: Stroop", 3),
    ]  # fmt: skip


def test_a_remark_does_not_cut_the_baseline_short(tmp_path):
    found = read(write_edf(tmp_path / "a.edf", eeg(2500), [(1, 6, "Baseline"), (2, None, "cough")]))
    assert found.info.has_baseline_stage
    assert found.stages == [("Baseline", 1), ("", 7)]
    assert (MarkerKind.NOTE, "cough", 2) in found.markers


@pytest.mark.parametrize("annotations", [[], [(1, 2, "rest")], [(60, 5, "baseline")]])
def test_no_baseline_is_promised_that_does_not_come(tmp_path, annotations):
    assert not read(write_edf(tmp_path / "a.edf", eeg(2500), annotations)).info.has_baseline_stage


def test_of_other_rates_the_ecg_and_triggers_are_kept(tmp_path):
    pulses = np.zeros(10_000)
    pulses[4001] = 7
    others = [
        edfio.EdfSignal(np.sin(np.arange(1250) / 20), 125, label="ECG", physical_dimension="mV"),
        edfio.EdfSignal(pulses, 1000, label="Trigger"),
        *(edfio.EdfSignal(np.arange(10.0), 1, label=name) for name in ("Pulse", "Light", "Tilt")),
    ]
    found = read(write_edf(tmp_path / "a.edf", eeg(2500), others=others))
    assert found.info.rate_hz == 250
    (ecg,) = found.info.indices(ChannelKind.ECG)
    assert_allclose(found.values[:-1, ecg], 1000 * np.sin(np.arange(2499) / 40), atol=1)
    assert found.stages == [("7", 4)]
    assert "Pulse, Light, Tilt" in found.notices


def test_annotations_take_precedence_over_a_trigger_channel(tmp_path):
    trigger = edfio.EdfSignal((np.arange(2500) % 500 == 100) * 1.0, 250, label="Trigger")
    found = read(write_edf(tmp_path / "a.edf", eeg(2500), [(0, 8, "baseline")], [trigger]))
    assert found.stages == [("baseline", 0), ("", 8)]
    assert "not from Trigger" in found.notices


def test_the_pauses_of_a_discontinuous_file_are_gaps(tmp_path):
    content = write_edf(tmp_path / "a.edf", eeg(1000), [(7.5, None, "task")]).read_bytes()
    content = content.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+7\x14\x14")
    found = read(write(tmp_path / "d.edf", content.replace(b"+3\x14\x14", b"+8\x14\x14")))
    assert (found.gaps, found.info.duration_s, len(found.eeg)) == ([(2, 5)], 9, 1000)
    assert found.stages == [("task", 7.5)]


def test_a_cut_file_gives_its_whole_records(tmp_path):
    path = write_edf(tmp_path / "a.edf", eeg(1000))
    whole, content = read(path).eeg, path.read_bytes()
    record = (len(content) - 1024) // 4
    for size in range(0, len(content), 37):
        write(path, content[:size])
        if size < 1024 + record:
            with pytest.raises(InputError, match=r"a\.edf: it (is empty|ends within|is too short)"):
                read(path)
        else:
            found = read(path)
            assert np.array_equal(found.eeg, whole[: (size - 1024) // record * 250])
            assert "cut off" in found.notices


def test_a_file_that_was_never_closed_is_read_to_its_end(tmp_path):
    content = write_edf(tmp_path / "a.edf", eeg(1000)).read_bytes()
    found = read(write(tmp_path / "a.edf", content[:236] + b"-1\0\0\0\0\0\0" + content[244:]))
    assert len(found.eeg) == 1000 and "not closed" in found.notices


@pytest.mark.parametrize("first_byte", [b"", b"?", "ÿ".encode()])
def test_a_bdf_whose_first_byte_went_through_a_code_page(tmp_path, first_byte):
    content = edfio.Bdf(edf_signals(eeg(1000), signal=edfio.BdfSignal)).to_bytes()
    assert_allclose(read(write(tmp_path / "a.bdf", first_byte + content[1:])).eeg, eeg(1000), atol=1e-4)


def test_the_unicorn_recorder_is_known_by_its_labels_and_range(tmp_path):
    signals = [
        edfio.BdfSignal(column, 250, label=f"EEG {number}", physical_range=(-750_000, 750_000))
        for number, column in enumerate(eeg(1000, 8).T, 1)
    ]
    found = read(write(tmp_path / "a.bdf", edfio.Bdf(signals).to_bytes()))
    assert found.labels[0] == "Fz" and "unicorn profile" in found.notices


def test_a_record_beyond_the_limit_is_refused(tmp_path):
    content = write_edf(tmp_path / "a.edf", eeg(1000)).read_bytes()
    with pytest.raises(InputError, match="limit of 32,000,000 samples"):
        read(write(tmp_path / "a.edf", content.replace(b"250     ", b"99999999")))


def test_a_damaged_header_names_the_field(tmp_path):
    content = write_edf(tmp_path / "a.edf", eeg(1000)).read_bytes()
    with pytest.raises(InputError, match="number of signals is 'lots'"):
        read(write(tmp_path / "a.edf", content[:252] + b"lots" + content[256:]))


def test_another_rate_keeps_annotations_with_their_samples(tmp_path):
    found = read(write_edf(tmp_path / "a.edf", eeg(2500), [(4, None, "task")]), rate_hz=500)
    assert found.stages == [("task", 2)] and not found.gaps


def test_it_is_known_by_its_content_and_can_be_read_twice(tmp_path):
    recording = open_recording(write_edf(tmp_path / "night.rec", eeg(1000)), SourceOptions())
    first, second = ([len(chunk.values) for chunk in recording.events()] for _ in range(2))
    assert first == second == [1000]


def test_reading_imports_nothing_heavy(tmp_path):
    script = (
        "import sys, pathlib; from realtime_stress.settings import SourceOptions;"
        "from realtime_stress.formats import open_recording;"
        "list(open_recording(pathlib.Path(sys.argv[1]), SourceOptions()).events());"
        "print({'mne', 'pandas', 'scipy.signal', 'pyxdf', 'brainflow'} & set(sys.modules))"
    )
    call = [sys.executable, "-c", script, write_edf(tmp_path / "a.edf", eeg(1000))]
    assert subprocess.run(call, capture_output=True, text=True, check=True).stdout == "set()\n"
