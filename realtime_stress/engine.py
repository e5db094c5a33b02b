"""The engine as Python programs use it. docs/python.md describes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from realtime_stress.errors import InputError
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.model import Model
from realtime_stress.montage import guess_kind
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.stream import (
    Channel,
    Chunk,
    Floats,
    Marker,
    MarkerKind,
    Sensor,
    SensorChunk,
    SensorKind,
    StreamInfo,
)

_SENSOR_KINDS = {
    "ecg": SensorKind.ECG,
    "ppg": SensorKind.PPG,
    "rr": SensorKind.RR,
    "motion": SensorKind.MOTION,
}


class Engine:
    """Turns EEG samples into readings. The same samples give the same readings however they are chunked.

    `channels` are labels such as `Fp1`, `EEG Fp2-Ref` or `ECG`, and `rate` is in hertz. The baseline is taken
    from the first `baseline_s` or, if that is None, from the stage named `baseline`. `rails_uv` are the
    lowest and highest value that the amplifier can give, and `highpass_hz` is its own high-pass filter (0 for
    none). `sensors` maps the name of each sensor that `push_sensor` will serve to its rate. The other
    arguments are the command's options of the same names.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate: float,
        *,
        baseline_s: float | None = 60.0,
        window_s: float = 2.0,
        step_s: float = 0.25,
        mains_hz: float | None = None,
        index: str = "default",
        use_blinks: bool = False,
        measures: Sequence[str] = (),
        infraslow_window_s: float = 180.0,
        sobi: bool = False,
        load_baseline: str | PathLike[str] | None = None,
        model: str | PathLike[str] | None = None,
        rails_uv: tuple[float, float] | None = None,
        highpass_hz: float | None = None,
        use_heart: bool = False,
        sensors: Mapping[str, float] | None = None,
    ) -> None:
        if isinstance(channels, str) or not all(isinstance(label, str) for label in channels):
            raise InputError(f'channels must be a list of labels, such as ["Fp1", "Fp2"], not {channels!r}.')
        self._sensors = {name: _sensor(name, rate_hz) for name, rate_hz in (sensors or {}).items()}
        self._sensor_clocks_s = dict.fromkeys(self._sensors, 0.0)
        info = StreamInfo(
            "",
            float(rate),
            tuple(Channel(label, guess_kind(label)) for label in channels),
            rails_uv=None if rails_uv is None else _checked_rails(rails_uv),
            highpass_hz=highpass_hz,
            has_baseline_stage=baseline_s is None,
            sensors=tuple(self._sensors.values()),
        )
        settings = Settings(
            window_s=window_s,
            step_s=step_s,
            baseline_s=baseline_s,
            mains_hz=mains_hz,
            index=index,
            use_blinks=use_blinks,
            measures=(measures,) if isinstance(measures, str) else tuple(measures),
            infraslow_window_s=infraslow_window_s,
            sobi=sobi,
            saved_baseline=None if load_baseline is None else Baseline.load(Path(load_baseline)).to_dict(),
            model=None if model is None else Model.load(Path(model)).to_dict(),
            use_heart=use_heart,
        )
        self._pipeline = Pipeline(info, settings)
        self._width = len(channels)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the user should know: what is left out or replaced, and what limits the index at present."""
        return self._pipeline.notices + self._pipeline.caveats

    def push(self, microvolts: ArrayLike) -> list[Reading]:
        """Take samples of shape (samples, channels), NaN where lost, and return the readings now due."""
        values = _as_numbers(microvolts)
        if values.ndim != 2 or values.shape[1] != self._width:
            if values.size == 0:
                return []
            raise InputError(f"the samples have the shape {values.shape}, not (samples, {self._width}).")
        return self._pipeline.process_samples(values)

    def push_gap(self, samples: int) -> list[Reading]:
        """Report that this many samples were lost, and return the readings that fall due in the gap."""
        if not isinstance(samples, Integral) or samples < 0:
            raise InputError(f"a gap is a whole number of samples, 0 or more, not {samples!r}.")
        outputs = self._pipeline.feed(Chunk(np.empty((0, self._width)), np.empty(0), int(samples)))
        return [output for output in outputs if isinstance(output, Reading)]

    def push_sensor(self, name: str, samples: ArrayLike) -> None:
        """Take the next samples of one of the `sensors`, of shape (samples,) or (samples, channels).

        They count from the next reading on, so give them about as they arrive, between the calls of `push`.
        """
        if name not in self._sensors:
            raise InputError(f"there is no sensor {name!r}.\nDeclare it first, as in sensors={{'ppg': 64}}.")
        sensor, values = self._sensors[name], _as_numbers(samples)
        if values.size == 0:
            return
        if values.ndim < 2:
            values = values.reshape(-1, 1)
        width = (
            {SensorKind.RR: 1, SensorKind.MOTION: 3}.get(sensor.kind) or len(sensor.labels) or values.shape[1]
        )
        if values.shape[1:] != (width,):
            raise InputError(f"the samples of {name} have the shape {values.shape}, not (samples, {width}).")
        if not sensor.labels:
            self._sensors[name] = sensor = replace(sensor, labels=tuple(map(str, range(1, width + 1))))
        if sensor.kind == SensorKind.RR:
            # Intervals have no clock of their own, so they are stamped as they arrive.
            stamps = np.full(len(values), self._pipeline.time_s)
        else:
            stamps = self._sensor_clocks_s[name] + np.arange(len(values)) / sensor.rate_hz
            self._sensor_clocks_s[name] += len(values) / sensor.rate_hz
        self._pipeline.feed(SensorChunk(sensor, values.copy(), stamps))

    def set_eyes(self, eyes: str) -> None:
        """Say whether the wearer is told to keep the eyes `open` or `closed`. The next baseline stores it."""
        if eyes not in ("open", "closed"):
            raise InputError(f'the eyes are "open" or "closed", not {eyes!r}.')
        self._pipeline.feed(Marker(MarkerKind.EYES, eyes))

    def begin_stage(self, name: str) -> None:
        """Begin a stage at the next sample. An empty name ends the present stage."""
        if not isinstance(name, str):
            raise InputError(f"a stage's name is text, not {name!r}.")
        self._pipeline.feed(Marker(MarkerKind.STAGE, name))

    def recalibrate(self) -> None:
        """Take a new baseline from the next `baseline_s` of signal, or the next 60 s if that is None."""
        self._pipeline.feed(Marker(MarkerKind.CALIBRATE, ""))


def _sensor(name: str, rate_hz: float) -> Sensor:
    """Describe a sensor. Its number of channels is known only from its first samples."""
    if name not in _SENSOR_KINDS:
        raise InputError(f"there is no sensor {name!r}. Choose from: {', '.join(_SENSOR_KINDS)}.")
    kind = _SENSOR_KINDS[name]
    if kind != SensorKind.RR and not (isinstance(rate_hz, Real) and 0 < rate_hz < math.inf):
        raise InputError(f"the rate of {name} must be a number of hertz above 0, not {rate_hz!r}.")
    is_worn_on_head = kind in (SensorKind.PPG, SensorKind.MOTION)
    return Sensor(kind, name, 0.0 if kind == SensorKind.RR else float(rate_hz), (), is_worn_on_head)


def _checked_rails(rails_uv: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, rails_uv)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"rails_uv must be the lowest and the highest value, such as (-1000, 1000), not {rails_uv!r}."
        )
    return low, high


def _as_numbers(samples: ArrayLike) -> Floats:
    try:
        return np.asarray(samples, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the samples are not a table of numbers: {error}") from error
