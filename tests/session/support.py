"""A headset that a test steers, and ways to see what a session made of it."""

import json
import queue
import re
import time
from dataclasses import replace

import numpy as np

from realtime_stress.formats.xdf.own_recording import OwnRecording
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.session import BlankReading, Session
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, Source
from tests.support import ROOT

RATE_HZ = 250
FIRST_STAMP = 5000.0
PATIENCE_S = 120
LABELS = ("Fp1", "Fp2", "O1", "ECG")


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


class Headset(Source):
    """A live source of simulated EEG, which sends when it is told to."""

    silent_s = 0.0

    def __init__(self, seconds=120, name="headset", labels=LABELS):
        simulator = Simulator(labels=labels, rate_hz=RATE_HZ, stages=(("rest", seconds),))
        self.info = replace(simulator.info, name=name, duration_s=None, notices=())
        self.signal = simulator.samples()
        self.position = self.reconnects = 0
        self.closed = False
        self._queue = queue.SimpleQueue()

    def send(self, seconds, *, after_gap_s=0.0, chunk=23):
        missing = round(after_gap_s * RATE_HZ)
        start = self.position + missing
        self.position = start + round(seconds * RATE_HZ)
        for first in range(start, self.position, chunk):
            numbers = np.arange(first, min(first + chunk, self.position))
            self.put(Chunk(self.signal[numbers], FIRST_STAMP + numbers / RATE_HZ, missing))
            missing = 0

    def mark(self, kind, text=""):
        self.put(Marker(kind, text))

    def put(self, item):
        """An event, an exception to raise, or None for the end."""
        self._queue.put(item)

    def read(self, timeout_s):
        try:
            item = self._queue.get(timeout=timeout_s)
        except queue.Empty:
            return []
        if isinstance(item, Exception):
            raise item
        return None if item is None else [item]

    def reconnect(self):
        self.reconnects += 1
        return False

    def close(self):
        self.closed = True


class Watched:
    """A session, and all that a subscriber has had from it."""

    def __init__(self, headset, settings, path=None, **options):
        self.headset = headset
        self.session = Session(headset, settings, **{"outlets": False, "stall_s": 600} | options)
        self.items = []
        self.session.subscribe(self.items.append)
        if path:
            self.session.start_recording(path)

    def __enter__(self):
        self.session.start()
        return self

    def __exit__(self, *_):
        self.headset.put(None)
        ended = self.session.wait(PATIENCE_S)
        self.session.stop()
        assert ended

    def catch_up(self):
        until(lambda: sum(c.missing + len(c.values) for c in self.of(Chunk)) == self.headset.position)

    def of(self, kind):
        return [item for item in self.items if isinstance(item, kind)]

    def texts(self, kind):
        return [marker.text for marker in self.of(Marker) if marker.kind == kind]

    @property
    def readings(self):
        return [reading for reading in self.of(Reading) if not isinstance(reading, BlankReading)]


def own(path, **options):
    return OwnRecording(path, SourceOptions(**options))


def samples_in(recording):
    return np.concatenate([event.values for event in recording.events() if isinstance(event, Chunk)])


def replayed(path, kind=Reading):
    recording = own(path)
    pipeline = Pipeline(recording.info, recording.info.stored_settings)
    return [
        output for event in recording.events() for output in pipeline.feed(event) if isinstance(output, kind)
    ]


def table(readings):
    return np.array([reading.values for reading in readings])


def assert_same_readings(found, expected):
    assert np.isfinite([reading.stress for reading in expected]).any()
    np.testing.assert_array_equal(table(found), table(expected))
    assert [(r.stage, r.level, r.flags) for r in found] == [(r.stage, r.level, r.flags) for r in expected]


def by_type(path):
    """As plain pyxdf gives the streams."""
    import pyxdf

    return {stream["info"]["type"][0]: stream for stream in pyxdf.load_xdf(path)[0]}


def logged_baselines(path):
    entries = (json.loads(text) for (text,) in by_type(path)["Log"]["time_series"])
    return [entry["baseline"] for entry in entries if "baseline" in entry]


def python_examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def labels_of(stream):
    return [channel["label"][0] for channel in stream["info"]["desc"][0]["channels"][0]["channel"]]
