import gzip
import zipfile

import pytest
from numpy.testing import assert_array_equal

from realtime_stress.errors import InputError
from realtime_stress.formats import archives
from tests.readers import making
from tests.readers.making import assert_powers_of_tones, eeg, read, readings, table, tones, write

VALUES = eeg(2500)
TEXT = table(VALUES, "Fp1,Fp2", titles=["Sampling rate: 250 Hz"]).encode()


def write_zip(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("packing", ["zip", "gz"])
@pytest.mark.parametrize("suffix", ["csv", "edf", "xdf"])
def test_a_packed_recording_reads_as_the_plain_one(tmp_path, suffix, packing):
    plain = tmp_path / f"a.{suffix}"
    if suffix == "edf":
        making.write_edf(plain, VALUES, [(1, 2, "rest")])
    else:
        xdf = b"".join([making.XDF_START, making.xdf_header(1), *making.xdf_eeg(VALUES)])
        write(plain, TEXT if suffix == "csv" else xdf)
    packed = tmp_path / f"{plain.name}.{packing}"
    if packing == "zip":
        write_zip(packed, {plain.name: plain.read_bytes()})
    else:
        write(packed, gzip.compress(plain.read_bytes()))
    assert_array_equal(read(packed).eeg, read(plain).eeg)
    assert read(packed).stages == read(plain).stages


def test_a_zip_of_mind_monitor_is_a_muse(tmp_path):
    values = (800 + tones(14, 256, 4)).round(2)
    rows = ([f"2024-01-01 10:00:{n / 256:06.3f}", *row] for n, row in enumerate(values))
    text = table(rows, "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10")
    others = {"__MACOSX/._a.csv": "x", "readme.txt": "x", "a_intervalMarker.csv": "x"}
    found = read(path := write_zip(tmp_path / "a.zip", {"a.csv": text, **others}))
    assert (found.info.device, found.info.rate_hz, found.info.duration_s) == ("muse", 256, 14)
    assert_powers_of_tones(readings(path))


def test_no_name_inside_is_ever_written_to_disk(tmp_path, monkeypatch):
    (folder := tmp_path / "inner").mkdir()
    monkeypatch.chdir(folder)
    path = write_zip(folder / "a.zip", {"../escaped.csv": TEXT})
    assert_array_equal(read(path).eeg, VALUES)
    assert set(tmp_path.rglob("*")) == {folder, path}


def test_one_of_several_recordings_is_chosen_by_name(tmp_path):
    path = write_zip(
        tmp_path / "a.zip", {"day/a.csv": TEXT, "day/b.csv": TEXT[: TEXT.index(b"\n", 9000) + 1]}
    )
    with pytest.raises(InputError, match=r"(?s)2 recordings.*--stream.*day/b.csv"):
        read(path)
    assert len(read(path, stream="b.csv").eeg) < len(read(path, stream="day/a.csv").eeg) == len(VALUES)


@pytest.mark.parametrize(("limit", "value"), [("MAX_UNPACKED_BYTES", 2**16), ("SMALL_BYTES", 2**16)])
def test_an_archive_that_unpacks_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(archives, limit, value)
    text = b"1,2\n" * 10**6
    for path in write_zip(tmp_path / "a.zip", {"a.csv": text}), write(tmp_path / "a.gz", gzip.compress(text)):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(path)


def test_a_cut_gzip_file_is_read_as_far_as_it_goes(tmp_path):
    found = read(write(tmp_path / "a.csv.gz", gzip.compress(TEXT)[:-3000]))
    assert 1000 < len(found.eeg) < len(VALUES) and "cut off" in found.notices
    assert_array_equal(found.eeg, VALUES[: len(found.eeg)])


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"[Content_Types].xml": "", "xl/workbook.xml": ""}, "workbook"),
        ({"a.jpg": "x", "b.jpg": "x"}, "holds no recording"),
        ({"a.vhdr": "Brain Vision", "a.eeg": "x", "a.vmrk": "x"}, "Unpack it first"),
    ],
)
def test_an_archive_with_nothing_to_read_is_refused_with_the_cause(tmp_path, members, cause):
    with pytest.raises(InputError, match=cause):
        read(write_zip(tmp_path / "a.zip", members))
