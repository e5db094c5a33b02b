"""One simulated signal, with lost packets, jitter, a pause and sensors, gives the same by every route."""

import threading
import time
import uuid
from contextlib import closing
from functools import cache

import numpy as np
import pytest

from realtime_stress.formats import open_recording
from realtime_stress.formats.edf.writer import export_edf
from realtime_stress.ingest.live import LiveFeed, joined
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.open import open_source
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, SensorChunk, SensorKind
from tests.readers import making
from tests.readers.making import UNIX_S, table, write
from tests.sources.sender import Sender
from tests.sources.signals import chunks, count, notices, read_until, readings_of

RATE, SECONDS, PACKET = 256, 90, 12
LABELS = ("Fp1", "Fp2", "PPG", "EDA")
UNITS = ("uV", "uV", "", "uS")
COMPARED = {"alpha": 0.01, "rg": 0.01, "pulse": 0.01}
"""The relative tolerance for each column's median."""


@cache
def rows():
    """Return the number, the stamp and the values of each sample that arrives."""
    sensors = (SensorKind.PPG, SensorKind.SKIN)
    person = Simulator(3, LABELS[:2], RATE, (("rest", SECONDS),), clenches_per_minute=0, sensors=sensors)
    numbers, columns = np.arange(SECONDS * RATE), [person.samples()]
    for kind, column in zip(sensors, (1, 0), strict=True):
        found = [e for e in person.events() if isinstance(e, SensorChunk) and e.sensor.kind == kind]
        stamps, values = np.concatenate([c.stamps for c in found]), np.concatenate([c.values for c in found])
        columns.append(np.interp(numbers / RATE, stamps, values[:, column]))
    random = np.random.default_rng(0)
    is_lost = random.random(len(numbers) // PACKET) < 0.025
    is_lost[:50] = is_lost[-50:] = False
    is_lost[1000:1064] = True  # A pause of 3 s.
    numbers = numbers[~is_lost[numbers // PACKET]]
    stamps = numbers / RATE + random.normal(0, 0.003, len(is_lost))[numbers // PACKET]
    return numbers, stamps, np.column_stack(columns).round(3)[numbers]


def outcome(info, events):
    events = list(events)
    readings = readings_of(info, events, baseline_s=20, measures=("pulse",))
    return {
        "seconds": sum(chunk.length for chunk in chunks(events)) / info.rate_hz,
        "rate": info.rate_hz,
        "sensors": {event.sensor.kind for event in events if isinstance(event, SensorChunk)},
        "notices": " ".join([*info.notices, notices(events)]),
        "usable": np.mean([reading["quality"] for reading in readings]),
        **{name: np.nanmedian([reading[name] for reading in readings]) for name in COMPARED},
    }


def of_file(path):
    recording = open_recording(path, SourceOptions())
    return outcome(recording.info, recording.events())


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    """What the same samples give when each is stamped with its exact time."""
    numbers, _, values = rows()
    return of_file(write_table(tmp_path_factory.mktemp("exact"), numbers / RATE, values))


def write_table(folder, stamps, values):
    return write(
        folder / "a.csv", table(np.column_stack((UNIX_S + stamps, values)), f"time,{','.join(LABELS)}")
    )


def write_dated_table(folder, stamps, values):
    times = np.datetime64("2024-03-04T23:59:30") + (stamps * 1e6).astype("timedelta64[us]")
    lines = ([str(at), *row] for at, row in zip(times, values, strict=True))
    return write(folder / "a.csv", table(lines, f"time,{','.join(LABELS)}"))


def write_counted_table(folder, stamps, values):
    columns = np.column_stack((UNIX_S + stamps, rows()[0] % 256, values))
    return write(folder / "a.csv", table(columns, f"time,counter,{','.join(LABELS)}"))


def write_matrix(folder, stamps, values):
    columns = np.rec.fromarrays([UNIX_S + stamps, *values.T], names=["time", *LABELS])
    np.save(folder / "a.npy", columns)
    return folder / "a.npy"


def write_xdf(folder, stamps, values, rate_hz=RATE):
    header = making.xdf_header(1, labels=LABELS, rate_hz=rate_hz, form="double64")
    samples = making.xdf_eeg(values, 100 + stamps, dtype="<f8")
    return write(folder / "a.xdf", b"".join([making.XDF_START, header, *samples]))


def write_xdf_without_rate(folder, stamps, values):
    return write_xdf(folder, stamps, values, 0)


def write_edf(folder, stamps, values):
    export_edf(open_recording(write_xdf(folder, stamps, values), SourceOptions()), folder / "a.edf")
    return folder / "a.edf"


def assert_agrees(found, truth):
    assert found["rate"] == RATE
    assert found["seconds"] == pytest.approx(SECONDS, abs=0.15)
    assert found["sensors"] == {SensorKind.PPG, SensorKind.SKIN}
    assert found["usable"] == pytest.approx(truth["usable"], abs=0.02)
    for name, tolerance in COMPARED.items():
        assert found[name] == pytest.approx(truth[name], rel=tolerance), name
    assert "give --rate" not in found["notices"]


@pytest.mark.parametrize(
    "writer",
    [
        write_table,
        write_dated_table,
        write_counted_table,
        write_matrix,
        write_xdf,
        write_xdf_without_rate,
        write_edf,
    ],
)
def test_every_format_gives_the_same(tmp_path, writer, truth):
    found = of_file(writer(tmp_path, *rows()[1:]))
    assert_agrees(found, truth)
    assert "samples are missing" in found["notices"] or writer is write_edf


@pytest.mark.parametrize("block", [5, PACKET, 100])
def test_a_live_feed_gives_the_same(truth, block):
    numbers, stamps, values = rows()
    feed = LiveFeed(RawMetadata("live", LABELS, RATE, UNITS), SourceOptions(), joined([], len(LABELS)), 0.0)
    events = []
    for start in range(0, len(stamps), block):
        part = slice(start, start + block)
        now = numbers[part][-1] / RATE + 0.02
        feed.push((values[part], stamps[part]), now)
        events += feed.take(now)
    assert_agrees(outcome(feed.info, events + feed.take(now, everything=True)), truth)


@pytest.mark.slow
def test_an_lsl_stream_gives_the_same(truth):
    _, stamps, values = rows()
    name = f"headset-{uuid.uuid4().hex[:8]}"
    with closing(Sender(name, LABELS, rate=RATE)) as sender:

        def send():
            sender.outlet.wait_for_consumers(30)
            began = sender.now()
            for start in range(0, len(stamps), 10 * PACKET):
                sender.push(values[start : start + 10 * PACKET], began + stamps[start : start + 10 * PACKET])
                time.sleep(0.01)

        sending = threading.Thread(target=send)
        sending.start()
        with closing(open_source(f"lsl:{name}", SourceOptions())) as source:
            events = read_until(source, lambda events: count(events) == len(stamps))
        sending.join()
    assert_agrees(outcome(source.info, events), truth)


def two_sittings(folder, apart_s, dated):
    """Write 30 s of EEG twice, and a strap that was worn throughout: a pulse of 60, and of 100 at the end."""
    times_s = np.concatenate([start_s + np.arange(30 * 250) / 250 for start_s in (0, apart_s)])
    beats_s = np.concatenate((np.arange(1.0, 400), apart_s + np.arange(0.6, 30, 0.6)))

    def written(seconds):
        if dated:
            return (np.datetime64("2024-03-04T08:00:00") + (seconds * 1e3).round().astype("m8[ms]")).astype(
                str
            )
        return UNIX_S + seconds

    eeg = ([at, *row] for at, row in zip(written(times_s), making.tones(60), strict=True))
    strap = zip(written(beats_s), np.where(beats_s > apart_s, 600, 1000), strict=True)
    return write(folder / "a.csv", table(eeg, "time,Fp1,Fp2")), write(
        folder / "rr.csv", table(strap, "time,RR")
    )


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(("hours", "said"), [(7, "7 h"), (13, "13 h"), (24, "24 h")])
def test_a_pause_of_hours_is_named_and_keeps_the_heart_in_step(tmp_path, hours, said, dated):
    path, heart = two_sittings(tmp_path, hours * 3600, dated)
    recording = open_recording(path, SourceOptions(heart=str(heart)))
    found = outcome(recording.info, events := list(recording.events()))
    assert found["seconds"] == pytest.approx(hours * 3600 + 30, abs=0.1)
    assert f"{said}, at 30 s" in found["notices"]
    assert readings_of(recording.info, events, measures=("pulse",))[-1]["pulse"] == pytest.approx(100, abs=1)


def test_sittings_that_are_days_apart_are_joined_with_a_notice_and_get_no_wrong_heart(tmp_path):
    path, heart = two_sittings(tmp_path, 7 * 86_400, dated=False)
    recording = open_recording(path, SourceOptions(heart=str(heart)))
    found = outcome(recording.info, events := list(recording.events()))
    assert sum(event.length for event in events if isinstance(event, Chunk)) == 60 * 250
    assert "leap by 7 days at 30 s" in found["notices"] and "used only up to 30 s" in found["notices"]
    assert np.isnan(readings_of(recording.info, events, measures=("pulse",))[-1]["pulse"])
