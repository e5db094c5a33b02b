import numpy as np
import pytest
import pyxdf
from numpy.testing import assert_allclose

from realtime_stress.errors import InputError
from tests.readers.making import (
    XDF_BOUNDARY,
    XDF_START,
    eeg,
    read,
    write,
    xdf_chunk,
    xdf_eeg,
    xdf_header,
    xdf_markers,
    xdf_offset,
    xdf_samples,
)


def xdf(folder, *chunks):
    return write(folder / "a.xdf", XDF_START + b"".join(chunks))


@pytest.mark.parametrize(
    ("form", "dtype"),
    [("float32", "<f4"), ("double64", "<f8"), ("int8", "i1"), ("int16", "<i2"), ("int64", "<i8")],
)
@pytest.mark.parametrize("stamp_every", [1, 7, 10_000])
def test_the_values_are_those_that_pyxdf_reads(tmp_path, form, dtype, stamp_every):
    stamps = [None if sample % stamp_every else 100 + sample / 250 for sample in range(1000)]
    path = xdf(tmp_path, xdf_header(1, form=form), *xdf_eeg(eeg(1000), stamps, dtype=dtype))
    found = read(path)
    assert np.array_equal(found.eeg, pyxdf.load_xdf(path)[0][0]["time_series"])
    assert (found.info.rate_hz, found.info.duration_s, found.gaps) == (250, 4, [])


def test_markers_from_another_clock_are_placed_by_its_offsets(tmp_path):
    offsets = [xdf_offset(2, 9000 + second, -8900) for second in range(0, 20, 5)]
    markers = xdf_markers(2, [(9001, "baseline"), (9003, "tâche")])
    found = read(xdf(tmp_path, markers, xdf_header(1), *xdf_eeg(eeg(1000)), *offsets))
    assert found.stages == [("baseline", 1), ("tâche", 3)] and found.info.has_baseline_stage


def test_a_short_gap_is_not_smoothed_away(tmp_path):
    stamps = 100 + np.delete(np.arange(2000), range(500, 625)) / 250
    assert read(xdf(tmp_path, xdf_header(1), *xdf_eeg(eeg(1875), stamps))).gaps == [(2, 0.5)]


def test_a_rate_of_zero_is_measured(tmp_path):
    found = read(xdf(tmp_path, xdf_header(1, rate_hz=0), *xdf_eeg(eeg(1000))))
    assert found.info.rate_hz == 250 and "from the timestamps" in found.notices


@pytest.mark.slow
def test_a_file_cut_at_any_byte_gives_its_whole_chunks(tmp_path):
    values = eeg(9)
    first, *rest = xdf_eeg(values, each=3)
    chunks = [XDF_START, xdf_header(1), first, xdf_offset(1, 100, 0), rest[0], XDF_BOUNDARY, rest[1]]
    chunks.append(xdf_chunk(6, 1, b"<info><sample_count>9</sample_count></info>"))
    ends = np.cumsum([len(chunk) for chunk in chunks])
    for size in range(ends[-1] + 1):
        path = write(tmp_path / "a.xdf", b"".join(chunks)[:size])
        if samples := 3 * (ends[[2, 4, 6]] <= size).sum():
            found = read(path)
            assert_allclose(found.eeg, values[:samples], atol=1e-4)
            assert ("cut off" in found.notices) == (size not in ends)
        else:
            with pytest.raises(InputError):
                read(path)


def test_after_damage_it_goes_on_at_the_next_boundary(tmp_path):
    chunks = xdf_eeg(eeg(2000))
    found = read(xdf(tmp_path, xdf_header(1), *chunks[:4], b"\xff" + chunks[4], XDF_BOUNDARY, *chunks[5:]))
    assert found.gaps == [(2, 0.5)] and "damaged" in found.notices


def test_of_two_headsets_the_user_chooses(tmp_path):
    headers = xdf_header(1, "Left"), xdf_header(2, "Right")
    path = xdf(tmp_path, *headers, *xdf_eeg(eeg(500)), *xdf_eeg(eeg(750), stream=2))
    with pytest.raises(InputError, match=r"2 EEG streams.\nGive --stream.*Left.*Right"):
        read(path)
    assert [len(read(path, stream=stream).eeg) for stream in ("right", "1")] == [750, 500]
    with pytest.raises(InputError, match="are called Middle"):
        read(path, stream="Middle")


def test_several_streams_of_codes_give_stages_only_when_named(tmp_path):
    def codes(stream, name):
        header = xdf_header(stream, name, "Markers", ["Code"], 0, "int32")
        return header + xdf_samples(stream, [100 + stream], [[stream]], "<i4")

    signal = [xdf_header(1), *xdf_eeg(eeg(1000)), codes(2, "Task")]
    assert read(xdf(tmp_path, *signal)).stages == [("2", 2)]
    path = xdf(tmp_path, *signal, codes(3, "Blinks"))
    assert not read(path).stages and '--stream "Amp,Task"' in read(path).notices
    assert read(path, stream="Amp,Blinks").stages == [("3", 3)]


def test_our_own_markers_in_a_file_of_another_program_keep_their_meaning(tmp_path):
    marks = [(101, "stage:baseline"), (102, "level:calm"), (103, "stage:")]
    ours = xdf_markers(2, marks, more="<source_id>realtime-stress-12ab</source_id>")
    found = read(xdf(tmp_path, xdf_header(1), ours, *xdf_eeg(eeg(1000))))
    assert found.stages == [("baseline", 1), ("", 3)] and found.info.has_baseline_stage


@pytest.mark.parametrize(
    ("chunks", "cause"),
    [
        (lambda: xdf_header(1, more="<a>" * 100_000), "nested deeper than the limit of 64"),
        (lambda: xdf_header(1, more=" " * 5_000_000), "limit of 4 MB"),
        (lambda: xdf_chunk(2, 1, b'<!DOCTYPE a [<!ENTITY b "c">]><info>&b;</info>'), "DOCTYPE"),
        (lambda: xdf_chunk(2, 1, b"<info><name>"), "XML is damaged.*\nCopy the file again"),
        (lambda: xdf_header(1, form="complex"), "unknown format 'complex'"),
        (lambda: b"".join(map(xdf_header, range(300))), "limit of 256 streams"),
        (lambda: xdf_header(1, labels=["Fp1"] * 2000) + xdf_eeg(eeg(2, 2000))[0], "limit is 1024"),
        (lambda: xdf_header(1, rate_hz=44_100) + xdf_eeg(eeg(2))[0], "limit is 16384 Hz"),
        (lambda: xdf_markers(1, [(1, "start")]), "no EEG stream"),
    ],
)
def test_what_lies_beyond_the_limits_is_refused(tmp_path, chunks, cause):
    with pytest.raises(InputError, match=cause):
        read(xdf(tmp_path, chunks()))


@pytest.mark.parametrize("origin_s", [-1e4, 1.7e9])
def test_markers_on_an_unrelated_clock_are_left_out_aloud(tmp_path, origin_s):
    markers = xdf_markers(2, [(origin_s, "baseline"), (origin_s + 2, "task")])
    found = read(xdf(tmp_path, xdf_header(1), markers, *xdf_eeg(eeg(1000))))
    assert not found.stages and "markers of Task are left out" in found.notices
