from dataclasses import replace

import numpy as np

from realtime_stress.analysis.training.data import Collection
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, MarkerKind

PERSON = Simulator(seed=3, labels=("Fp1", "Fp2"), rate_hz=256, stages=[("rest", 25), ("stress", 25)] * 3)


def collect(measures=(), **changes):
    collection = Collection(measures)
    collection.add(replace(PERSON, **changes), Settings(baseline_s=20))
    return collection


def readings_of(model, person, samples=None, **settings):
    """Apply a model as the index to a simulated person, or to other samples from their headset."""
    pipeline = Pipeline(
        person.info, Settings(baseline_s=20, index="model", model=model.to_dict(), **settings)
    )
    events = (
        person.events() if samples is None else [Chunk(samples, np.arange(len(samples)) / person.rate_hz)]
    )
    outputs = [output for event in events for output in pipeline.feed(event)]
    notices = [each.text for each in outputs if isinstance(each, Marker) and each.kind == MarkerKind.NOTICE]
    return [output for output in outputs if isinstance(output, Reading)], [*pipeline.notices, *notices]


def between(readings, start_s, end_s):
    """Return the median stress between two times, and the share of the readings with a raised level."""
    own = [reading for reading in readings if start_s <= reading.time <= end_s]
    return np.median([r.stress for r in own]), np.mean([r.level in ("elevated", "high") for r in own])
