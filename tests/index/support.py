from dataclasses import replace

from realtime_stress.analysis.training.data import Collection
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator

PERSON = Simulator(seed=3, labels=("Fp1", "Fp2"), rate_hz=256, stages=[("rest", 25), ("stress", 25)] * 3)


def collect(measures=("wavelet",), **changes):
    collection = Collection(measures)
    collection.add(replace(PERSON, **changes), Settings(baseline_s=10))
    return collection
