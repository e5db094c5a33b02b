"""Simulated signals, and ways to look at the events that come of them."""

import time

import numpy as np

from realtime_stress.ingest.metadata import RawMetadata, describe
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import is_stage_marker
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorChunk

RATE = 250
PATIENCE_S = 60


def eeg(seconds, channels=2, rate=RATE, seed=0):
    """Noise of 10 uV, in values that float32 holds exactly."""
    noise = np.random.default_rng(seed).normal(0, 10, (round(seconds * rate), channels))
    return noise.astype(np.float32).astype(np.float64)


def described(labels=("Fp1", "Fp2"), values=None, stamps=None, rate=RATE, options=None, **declared):
    values = eeg(2, len(labels)) if values is None else values
    declared.setdefault("units", ["uV"] * len(labels))
    return describe(RawMetadata("test", labels, rate, **declared), options or SourceOptions(), values, stamps)


def chunks(events):
    return [event for event in events if isinstance(event, Chunk)]


def sensor_chunks(events, kind):
    return [event for event in events if isinstance(event, SensorChunk) and event.sensor.kind == kind]


def sensor_values(events, kind):
    found = sensor_chunks(events, kind)
    return np.concatenate([chunk.values for chunk in found]) if found else np.empty((0, 0))


def values_of(events):
    return np.concatenate([chunk.values for chunk in chunks(events)])


def stamps_of(events):
    return np.concatenate([chunk.stamps for chunk in chunks(events)])


def count(events):
    return sum(len(chunk.values) for chunk in chunks(events))


def gaps(events):
    """Return each gap as the number of samples received before it and the number lost."""
    found, received = [], 0
    for chunk in chunks(events):
        if chunk.missing:
            found.append((received, chunk.missing))
        received += len(chunk.values)
    return found


def stages(events):
    """Return each stage as the number of its first sample and its name."""
    found, sample = [], 0
    for event in events:
        if isinstance(event, Chunk):
            sample += event.missing + len(event.values)
        elif is_stage_marker(event):
            found.append((sample, event.text))
    return found


def notices(events):
    return " ".join(e.text for e in events if isinstance(e, Marker) and e.kind == MarkerKind.NOTICE)


def readings_of(info, events, **settings):
    pipeline = Pipeline(info, Settings(**settings))
    return [out for event in events for out in pipeline.feed(event) if isinstance(out, Reading)]


def read_until(source, done, *, reconnecting=False):
    """Read until the events so far satisfy `done`. With `reconnecting`, reconnect at each silence."""
    events, deadline = [], time.monotonic() + PATIENCE_S
    while not done(events):
        assert time.monotonic() < deadline, f"{count(events)} samples came, and: {notices(events)}"
        new = source.read(0.2)
        events += new
        if reconnecting and not new:
            source.reconnect()
    return events


def read_samples(source, samples, **options):
    return read_until(source, lambda events: count(events) >= samples, **options)
