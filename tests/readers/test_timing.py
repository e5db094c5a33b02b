"""Whatever a radio link and a logger do to a table's rows, it is read correctly or refused."""

import os

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from realtime_stress.analysis.replay import Replay
from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.formats.text.time_column import TimesOfDay
from realtime_stress.ingest.profiles import Profile
from realtime_stress.ingest.timing.gap_search import WINDOW_ROWS, place_gaps
from realtime_stress.ingest.timing.rate import choose_rate
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings, SourceOptions
from tests.readers.faulty_stamps import STYLES, Link
from tests.readers.making import assert_powers_of_tones, read, table, tones, write

LINKS = st.builds(
    Link,
    rate_hz=st.sampled_from([256, 128, 200, 250, 500]),
    seconds=st.just(14),
    packet=st.sampled_from([12, 1, 2, 16]),
    loss=st.sampled_from([0.08, 0, 0.01, 0.03, 0.2, 0.4]),
    pauses_s=st.lists(st.floats(0.3, 8), max_size=4).map(tuple),
    style=st.sampled_from(STYLES),
    burst_s=st.sampled_from([0, 0.05, 0.25, 1]),
    jitter_s=st.sampled_from([0, 0.001, 0.005, 0.03]),
    decimals=st.sampled_from([3, 6, 2]),
    seed=st.integers(0, 10_000),
)


def write_log(path, link, is_muse=False):
    numbers, stamps = link.rows()
    values = tones((numbers[-1] + 1) / link.rate_hz, link.rate_hz, 4 if is_muse else 2)[numbers]
    header = "timestamps,TP9,AF7,AF8,TP10" if is_muse else "timestamps,Fp1,Fp2"
    return write(path, table(np.column_stack((stamps, values)), header))


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("FUZZ_CASES", "40")), phases=(Phase.explicit, Phase.generate))
@given(LINKS, st.booleans())
@example(Link(200, packet=1, style="written", jitter_s=0.03, seed=314), False)
@example(Link(128, 12, style="packet", burst_s=0.25, decimals=2, seed=316), False)
@example(Link(200, packet=1, loss=0.2, style="packet", burst_s=0.25, jitter_s=0.001, seed=468), False)
@example(Link(250, 30, loss=0.2, pauses_s=(3,), style="written", burst_s=0.25, decimals=6, seed=493), False)
@example(Link(256, 25, loss=0.4, style="written", burst_s=1, decimals=2, seed=186), True)
@example(Link(256, 14, 16, loss=0.2, style="packet", burst_s=1, jitter_s=0.005, seed=200), True)
@example(Link(256, 14, 16, 0.02, (2.9,), "packet", burst_s=1, jitter_s=0.03, decimals=6, seed=1612), False)
@example(Link(128, 14, 1, loss=0.02, style="written", burst_s=0.05, seed=1659), False)
@example(Link(125, 30, 8, style="written", burst_s=0.05, seed=563), False)
def test_the_rate_and_the_powers_are_right_or_the_file_is_refused(tmp_path_factory, link, names_headset):
    path = write_log(tmp_path_factory.getbasetemp() / "log.csv", link, names_headset and link.rate_hz == 256)
    try:
        recording = open_recording(path, SourceOptions())
    except InputError as refusal:
        assert "timestamps" in str(refusal) and "--rate" in str(refusal)
        return
    assert recording.info.rate_hz == pytest.approx(link.rate_hz, rel=0.002)
    found = (output for output in Replay(recording, Settings()) if isinstance(output, Reading))
    if usable := [reading for reading in found if reading.level != "unreliable"]:
        assert_powers_of_tones(usable, within=0.2)


@pytest.mark.parametrize(
    "link",
    [
        Link(250, loss=0.08, pauses_s=(2, 5)),
        Link(256, loss=0.2, decimals=6),
        Link(512, 12, packet=1, pauses_s=(4.6, 7.6, 6.1, 3.9), seed=158),
        Link(200, packet=16, pauses_s=(4.2, 7.1, 2.3, 3.4), decimals=2, seed=151),
        Link(256, loss=0.03, style="packet", jitter_s=0.001),
        Link(250, style="packet", burst_s=1, jitter_s=0.005),
        Link(128, style="jittered", jitter_s=0.005, pauses_s=(3,)),
    ],
)
def test_the_usual_faults_are_read_and_not_refused(tmp_path, link):
    found = read(write_log(tmp_path / "a.csv", link))
    assert found.info.rate_hz == link.rate_hz
    assert found.info.duration_s == pytest.approx((link.rows()[0][-1] + 1) / link.rate_hz, abs=0.1)


def test_uneven_stamps_get_a_notice_that_names_the_next_higher_rate(tmp_path):
    hiding = Link(128, 30, 16, loss=0.03, pauses_s=(2.3,), style="written", jitter_s=0.03, seed=969)
    assert "higher rate, such as 128 Hz" in read(write_log(tmp_path / "a.csv", hiding)).notices
    assert "higher rate" not in read(write_log(tmp_path / "b.csv", Link(125, loss=0.03))).notices


def test_losses_inside_bursts_are_refused_unless_the_rate_is_given(tmp_path):
    path = write_log(tmp_path / "a.csv", Link(loss=0.15, style="packet", burst_s=1), is_muse=True)
    with pytest.raises(InputError, match=r"(?s)do not show where.*--rate 256"):
        read(path)
    assert "can raise the gamma power" in read(path, rate_hz=256).notices


def test_many_tiny_gaps_are_refused_unless_the_rate_is_given(tmp_path):
    path = write_log(tmp_path / "a.csv", Link(200, 8, packet=2, loss=0.2))
    with pytest.raises(InputError, match=r"(?s)a few at a time.*--rate 200"):
        read(path)
    assert "raises the gamma power" in read(path, rate_hz=200).notices


def test_a_headset_is_read_at_the_rate_of_its_older_model(tmp_path):
    assert (
        read(write_log(tmp_path / "a.csv", Link(220, style="packet", jitter_s=0.01), True)).info.rate_hz
        == 220
    )


def test_every_gap_of_a_long_file_is_found_once():
    numbers, stamps = Link(seconds=700, loss=0.01).rows()
    assert len(stamps) > 2 * WINDOW_ROWS
    choice = choose_rate(stamps, None, None, Profile())
    gaps, notices = place_gaps(
        np.array_split(stamps, 7), 256, choice.period_s, is_confirmed=True, may_refuse=True
    )
    steps = np.diff(numbers, prepend=-1)
    assert (gaps, notices) == ({row: steps[row] - 1 for row in np.flatnonzero(steps > 1)}, [])


@pytest.mark.parametrize(
    ("first", "second", "apart_s"),
    [
        ("2024-03-04 08:00:00.000", "2024-03-04 21:00:00.000", 13 * 3600),
        ("2024-03-04T08:00:00", "2024-03-05T08:00:01", 86_401),
        ("31.12.2023 23:59:59,5", "01.01.2024 00:00:00,5", 1),
        ("03/04/2024 11:59:59 PM", "03/05/2024 12:00:01 AM", 2),
        ("04/03/2024 23:59:59", "05/03/2024 00:00:01", 2),
        ("04-Mar-2024 10:00:00", "06-Mar-2024 10:00:00", 2 * 86_400),
        ("2024-03-04 12:59:59", "2024-03-04 01:00:00", 1),
        ("14 Mar 2024 10:00:00", "Friday March 15, 2024 10:00:00", 86_400),
        ("08:00:00", "21:00:00", 13 * 3600),
        ("23:59:59", "00:00:01", 2),
        ("12:59:59", "01:00:01", 2),
        ("00:00:00.1", "23:59:59.9", -0.2),
        ("59:59.0", "00:01.0", 2),
    ],
)
def test_times_of_day_honour_their_dates_from_block_to_block(first, second, apart_s):
    times = TimesOfDay()
    assert -times.seconds([first])[0] + times.seconds([second])[0] == pytest.approx(apart_s)


def test_a_date_gives_the_start_unless_its_day_and_month_could_be_swapped():
    clear, unclear = TimesOfDay(), TimesOfDay()
    clear.seconds(["time", "13/04/2024 10:00:01.5"])
    unclear.seconds(["03/04/2024 10:00:01.5"])
    assert clear.started.isoformat() == "2024-04-13T10:00:01.500000"
    assert unclear.started is None


@given(
    st.lists(
        st.from_regex(
            r"[0-9]{0,4}[-/.][0-9A-Za-z]{0,3}[-/.][0-9]{0,4}[ T][0-9:.+]{0,14}( PM)?", fullmatch=True
        )
    )
)
def test_any_cells_that_look_like_dates_give_times_or_none(cells):
    assert not np.isinf(TimesOfDay().seconds(cells)).any()
