"""Damaged files either replay or are refused with a cause. Set FUZZ_CASES for a longer run."""

import gzip
import io
import os
import random
import zipfile

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from realtime_stress.errors import InputError
from realtime_stress.formats.detection import read_file, read_heart_file, read_skin_file
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.settings import SourceOptions
from tests.readers import making
from tests.readers import sensor_layouts as layouts
from tests.readers.making import FOREHEAD, UNIX_S, eeg, read, table, write

CASES = int(os.environ.get("FUZZ_CASES", "120"))
PIECES = [
    b"\0", b"\xff" * 8, b"\n", b"\r", b",", b";", b"\t", b'"', b" ", b"-", b"0", b"-1", b"9" * 8, b"9" * 400,
    b"1e308", b"-1e308", b"1e-320", b"nan", b"inf", b"\x14", b"\x15", b"+", b"<", b"\x08", b"\xf0\x7f",
    b"\xef\x7f", b"\xc2\xb2",
    b"EDF+D", b"time", b"Fp1", b"marker", b"12:00:00", b"baseline", b"%OpenBCI", b"fs=0",
]  # fmt: skip
KINDS = [
    "edf", "bdf", "xdf", "table", "openbci", "brainflow", "emotiv", "unicorn", "sd", "opensignals", "direct",
    "zip", "gz", "mat", "npy", "npz",
]  # fmt: skip

pytestmark = [pytest.mark.slow, pytest.mark.timeout(max(300, CASES))]


def original(kind):
    values = eeg(150, 8)
    if kind in ("edf", "bdf"):
        file, signal = (edfio.Edf, edfio.EdfSignal) if kind == "edf" else (edfio.Bdf, edfio.BdfSignal)
        signals = making.edf_signals(eeg(300), 100, signal=signal)
        signals += making.edf_signals(eeg(150), 50, ("ECG", "Status"), signal)
        content = file(signals, annotations=[edfio.EdfAnnotation(1, 1, "baseline")]).to_bytes()
        return content.replace(b"EDF+C", b"EDF+D")
    if kind == "xdf":
        stamps = [None if n % 50 > 30 else 100 + n / 250 for n in range(150)]
        chunks = [
            making.XDF_START,
            making.xdf_header(1),
            making.xdf_markers(2, [(100.1, "baseline"), (None, "b")]),
        ]
        for number, samples in enumerate(making.xdf_eeg(values[:, :2], stamps, each=25)):
            chunks += [samples, making.xdf_offset(1, 100 + number, 0.01), making.XDF_BOUNDARY]
        return b"".join(chunks)
    if kind in ("zip", "gz", "mat", "npy", "npz"):
        return packed(kind, values)
    rows = list(enumerate(values))
    texts = {
        "table": table(([n * 4, *row[:2], "ab"[n // 99]] for n, row in rows), "time;Fp1;Fp2;stage", ";"),
        "openbci": table(
            ([n, *row[:4], 0, 0, 1, f"10:00:0{n / 200:.3f}"] for n, row in rows),
            titles=["%OpenBCI Raw EEG Data", "%Number of channels = 4", "%Sample Rate = 200 Hz"],
        ),
        "brainflow": table(([n, *row[:4], 0, UNIX_S + n / 256, 0] for n, row in rows), delimiter="\t"),
        "emotiv": table(
            ([n, 0, *row[:2], 0] for n, row in rows),
            titles=["title:a, sampling:128, labels:COUNTER INTERPOLATED AF3 AF4 MARKER"],
        ),
        "unicorn": table([*row, *[0] * 7, n, 1] for n, row in rows),
        "sd": f"%STOP AT\n00001388\n{making.sd_card_text(values)}%SamplingFreq:\n00FA\n",
        "opensignals": making.opensignals_text(values[:, 0] / 4),
        "direct": table(
            ([UNIX_S + n / 256, *row[:6], *([0, 0, 1, 90] if n % 5 else [""] * 4)] for n, row in rows),
            "timestamps,eeg_1,eeg_2,eeg_3,eeg_4,eeg_5,eeg_6,acc_1,acc_2,acc_3,batt_1",
        ),
    }
    return texts[kind].encode()


def packed(kind, values):
    file = io.BytesIO()
    if kind == "gz":
        return gzip.compress(original("table"), mtime=0)
    if kind == "zip":
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a.csv"), original("table"), zipfile.ZIP_DEFLATED)
    elif kind == "mat":
        savemat(file, {"fs": 250, "EEG": {"labels": list("abcdefgh"), "data": values}})
        # The first bytes hold the time of writing.
        return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]
    elif kind == "npy":
        np.save(file, np.column_stack((np.arange(len(values)) / 250, values)))
    else:
        np.savez(file, fs=250, data=values)
    return file.getvalue()


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 4, 30])):
        # Headers decide the most, so they get most of the damage.
        at = chance.randrange(min(len(content), chance.choice([150, 1600, 10**6])) + 1)
        piece = chance.choice([chance.choice(PIECES), chance.choice(PIECES), chance.randbytes(1)])
        match chance.randrange(8):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + chance.randrange(40)]
            case 2:
                content[at:at] = piece
            case 3:
                content = content.replace(content[at : at + 2] or b"x", piece[:8])
            case _:
                content[at : at + len(piece)] = piece
    return bytes(content)


def assert_damage_is_survived(damaged_path, path, **options):
    """Damage one file over and over, and each time open the recording at `path`."""
    content, outcomes = damaged_path.read_bytes(), set()
    for case in range(CASES):
        write(damaged_path, damaged(content, random.Random(case)))
        try:
            found = read(path, rate_hz=250 if case % 5 == 0 else None, **options)
        except InputError as error:
            assert path.name in str(error) or damaged_path.stem in str(error), case
            outcomes.add("refused")
        except Exception as error:
            error.add_note(f"in case {case}")
            raise
        else:
            assert len(found.values) and found.info.duration_s > 0, case
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("kind", KINDS)
def test_damage_never_crashes_a_reader(tmp_path, kind):
    path = write(tmp_path / f"case.{kind}", original(kind))
    assert_damage_is_survived(path, path, channels={"Fp1": "1"} if kind == "opensignals" else FOREHEAD)


@pytest.mark.parametrize("ending", ["events.tsv", "channels.tsv", "eeg.json"])
def test_a_damaged_bids_sidecar_never_crashes_the_reader(tmp_path, ending):
    path = making.write_bids(tmp_path, eeg(500), events=[(0, 1, "baseline"), (1, 0.5, "BAD_x")], bad=["Fp2"])
    assert_damage_is_survived(path.with_name(path.name.replace("eeg.edf", ending)), path)


@pytest.mark.parametrize("suffix", [".easy", ".info"])
def test_damage_never_crashes_the_enobio_reader(tmp_path, suffix):
    path = making.write_enobio(tmp_path / "a.easy", eeg(150), ["Fp1", "Fp2"])
    assert_damage_is_survived(path.with_suffix(suffix), path)


def sensor_file_contents():
    """Short versions of every layout, so that the damage often hits what matters."""
    waves = {name: content for name, (_, content) in layouts.WAVES.items()}
    files = {**{f"skin_{name}": text for name, text in layouts.SKINS.items()}, **waves, **layouts.INTERVALS}
    return {name: "".join(text.splitlines(keepends=True)[:150]) for name, text in files.items()}


SENSOR_FILES = sensor_file_contents()


@pytest.mark.parametrize("name", SENSOR_FILES)
def test_a_damaged_heart_or_skin_file_never_crashes_the_reader(tmp_path, name):
    path, content = tmp_path / name, SENSOR_FILES[name].encode()
    beside = read_skin_file if name.startswith("skin") else read_heart_file
    for case in range(CASES // 6):
        write(path, damaged(content, random.Random(f"{name} {case}")))
        try:
            found = (beside if case % 2 else read_file)(path, SourceOptions())
        except InputError:
            continue
        except Exception as error:
            error.add_note(f"in case {case}")
            raise
        for track in found.tracks if isinstance(found, SensorFile) else ():
            assert len(track.values) == len(track.stamps) > 0 and (np.diff(track.stamps) >= 0).all(), case
            assert np.isfinite(found.duration_s) and not np.isinf(track.values).any(), case


@pytest.mark.parametrize("name", ["IBI.csv", "packet_lists.csv", "ecg.csv"])
def test_a_damaged_heart_file_replays_alone_and_beside_the_eeg_or_is_refused(tmp_path, name):
    heart = write(tmp_path / name, SENSOR_FILES[name])
    assert_damage_is_survived(heart, making.write_edf(tmp_path / "a.edf", eeg(500)), heart=str(heart))
    assert_damage_is_survived(write(heart, SENSOR_FILES[name]), heart)


@pytest.mark.parametrize("ending", [".json", ".tsv.gz"])
def test_a_damaged_physio_file_never_crashes_the_reader(tmp_path, ending):
    physio = layouts.write_physio(tmp_path / "sub-01_task-a")
    write(physio, gzip.compress(gzip.decompress(physio.read_bytes())[:9000], mtime=0))
    assert_damage_is_survived(tmp_path / f"sub-01_task-a_physio{ending}", physio)
