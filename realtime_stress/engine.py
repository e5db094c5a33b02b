"""The engine as Python programs use it. docs/reference/python.md describes it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.keywords import FilePath, errors_in_python_terms, in_python_terms, settings_from
from realtime_stress.montage import ChannelKind, guess_kind
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Eyes
from realtime_stress.stream import (
    NO_EEG_RATE_HZ,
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
    "skin": SensorKind.SKIN,
    "motion": SensorKind.MOTION,
}
_SENSOR_WIDTHS = {SensorKind.RR: 1, SensorKind.SKIN: 1, SensorKind.MOTION: 3}
_WRONG_UNITS = ((0.002, "volts", "1e6"), (0.2, "millivolts", "1e3"))
"""EEG whose standard deviation is below each limit seems to be in that unit. Then comes its factor."""
_LONGEST_INTERVAL_S = 10.0


class Engine:
    """Turns samples into readings. The same samples give the same readings however they are chunked.

    Parameters
    ----------
    channels
        The label of each column that `push` will get, such as `Fp1`, `EEG Fp2-Ref` or `ECG`. It is empty
        if there are only `sensors`.
    rate
        The sampling rate of those channels in hertz. It is not needed without channels.
    baseline_s
        The baseline is taken from this many seconds at the start or, with None, from the stage `baseline`.
    window_s, step_s
        The seconds of signal behind a reading, and between two readings.
    mains_hz
        50 or 60. With None, both are removed.
    index
        `default`, `ratios`, `classic`, `rg` or `model`: what drives `stress` and `level`.
    eyes
        `open` or `closed` during the baseline. With None, `set_eyes` tells, or else they are inferred.
    use_blinks
        Whether to add blinking to an index other than the default. It turns `default` into `ratios`.
    use_heart
        Whether the index uses the pulse. With None, the default index does if there is a heart signal.
    use_skin
        Whether the default index uses the sensor `skin`, if there is one.
    measures
        The names of further measures, or `all`.
    bands
        Further bands and their limits in hertz. `{"smr": (12, 15)}` adds columns such as `smr_Cz`.
    reference
        `average`, or the electrodes whose mean is subtracted from every EEG channel.
    keep_artifacts
        Whether the signal is clean already, so that blinks, muscle and movement are not left out.
    infraslow_window_s
        The seconds of signal behind the infraslow measures.
    sobi
        Whether to remove eye artifacts from the further measures by SOBI. It needs 7 channels or more.
    load_baseline
        The path of a saved baseline, which is used in place of the first calibration.
    model
        The path of a personal model from `realtime-stress train`.
    rails_uv
        The lowest and the highest value that the amplifier can give, in microvolts.
    highpass_hz
        The amplifier's own high-pass filter: 0 for none, and None if it is not known.
    sensors
        The rate in hertz of each sensor that `push_sensor` will serve: `ecg`, `ppg`, `rr` (whose rate is
        ignored), `skin` or `motion`.
    """

    def __init__(
        self,
        channels: Sequence[str] = (),
        rate: float | None = None,
        *,
        baseline_s: float | None = 60.0,
        window_s: float = 2.0,
        step_s: float = 0.25,
        mains_hz: float | None = None,
        index: str = "default",
        eyes: Eyes | None = None,
        use_blinks: bool = False,
        use_heart: bool | None = None,
        use_skin: bool = True,
        measures: Sequence[str] = (),
        bands: Mapping[str, tuple[float, float]] | None = None,
        reference: Sequence[str] = (),
        keep_artifacts: bool = False,
        infraslow_window_s: float = 180.0,
        sobi: bool = False,
        load_baseline: FilePath | None = None,
        model: FilePath | None = None,
        rails_uv: tuple[float, float] | None = None,
        highpass_hz: float | None = None,
        sensors: Mapping[str, float] | None = None,
    ) -> None:
        if isinstance(channels, str) or not all(isinstance(label, str) for label in channels):
            raise InputError(f'channels must be a list of labels, such as ["Fp1", "Fp2"], not {channels!r}.')
        self._width = len(channels)
        if self._width and not isinstance(rate, Real):
            raise InputError(f"rate must be the sampling rate of the channels in hertz, not {rate!r}.")
        self._sensors = {name: _sensor(name, rate_hz) for name, rate_hz in (sensors or {}).items()}
        self._sensor_clocks_s = dict.fromkeys(self._sensors, 0.0)
        self._rate_hz = float(rate or 0) if self._width else NO_EEG_RATE_HZ
        info = StreamInfo(
            "",
            self._rate_hz,
            tuple(Channel(label, guess_kind(label)) for label in channels),
            rails_uv=None if rails_uv is None else _checked_rails(rails_uv),
            highpass_hz=highpass_hz,
            has_baseline_stage=baseline_s is None,
            sensors=tuple(self._sensors.values()),
        )
        options = {
            "baseline_s": baseline_s, "window_s": window_s, "step_s": step_s, "mains_hz": mains_hz,
            "index": index, "eyes": eyes, "use_blinks": bool(use_blinks), "use_skin": bool(use_skin),
            "use_heart": None if use_heart is None else bool(use_heart), "measures": _listed(measures),
            "bands": bands, "reference": _listed(reference), "keep_artifacts": bool(keep_artifacts),
            "infraslow_window_s": infraslow_window_s, "sobi": bool(sobi), "load_baseline": load_baseline,
            "model": model,
        }  # fmt: skip
        try:
            with errors_in_python_terms():
                self._pipeline = Pipeline(info, settings_from(options))
        except InputError as error:
            raise _in_engine_terms(error) from None
        self._eeg = info.indices(ChannelKind.EEG)
        self._first_samples: list[Floats] | None = [] if self._eeg else None
        """The EEG so far, until there is enough to judge its unit."""
        self._unit_notices: tuple[str, ...] = ()

    @property
    def notices(self) -> tuple[str, ...]:
        """What the user should know: what is left out or replaced, and what limits the index at present."""
        return self._unit_notices + tuple(
            map(in_python_terms, self._pipeline.notices + self._pipeline.caveats)
        )

    def push(self, microvolts: ArrayLike) -> list[Reading]:
        """Take the next samples, and return the readings that fall due among them.

        `microvolts` has the shape (samples, channels), with NaN where a sample was lost. EEG that seems to
        be in volts, as MNE gives it, causes a warning and a notice.
        """
        values = _as_numbers(microvolts)
        if values.ndim != 2 or values.shape[1] != self._width:
            if values.size == 0:
                return []
            raise InputError(f"the samples have the shape {values.shape}, not (samples, {self._width}).")
        if self._first_samples is not None:
            self._check_unit(values)
        return self._pipeline.process_samples(values)

    def _check_unit(self, values: Floats) -> None:
        """Judge the unit by the first second in which the EEG varies."""
        assert self._first_samples is not None
        second = round(self._rate_hz)
        joined = np.concatenate([*self._first_samples, values[:, self._eeg]])
        while len(joined) >= second:
            part, joined = joined[:second], joined[second:]
            with np.errstate(all="ignore"):
                spreads = (part - part[0]).std(axis=0)
            if len(spreads := spreads[spreads > 0]):
                self._first_samples = None
                for limit, unit, factor in _WRONG_UNITS:
                    if spreads.max() < limit and not self._unit_notices:
                        self._unit_notices = (
                            f"The EEG varies by only {spreads.max():.2g}, so it seems to be in {unit}. "
                            f"Engine takes microvolts: multiply the samples by {factor}.",
                        )
                        warnings.warn(self._unit_notices[0], stacklevel=3)
                return
        self._first_samples = [joined]

    def push_gap(self, samples: int) -> list[Reading]:
        """Report that this many `samples` were lost, and return the readings that fall due in the gap."""
        if not isinstance(samples, Integral) or samples < 0:
            raise InputError(f"a gap is a whole number of samples, 0 or more, not {samples!r}.")
        outputs = self._pipeline.feed(Chunk(np.empty((0, self._width)), np.empty(0), int(samples)))
        return [output for output in outputs if isinstance(output, Reading)]

    def push_sensor(self, name: str, samples: ArrayLike) -> list[Reading]:
        """Take the next `samples` of the sensor with this `name`, of shape (samples,) or (samples, channels).

        `ecg` is in microvolts, `rr` in seconds, `skin` in microsiemens, `motion` in g, and `ppg` in any unit.
        They count from the next reading on, so give them about as they arrive, between the calls of `push`.
        Without channels, the first of the `sensors` keeps the time, and its calls return the readings that
        fall due. Every other call returns an empty list.
        """
        if name not in self._sensors:
            raise InputError(f"there is no sensor {name!r}.\nDeclare it first, as in sensors={{'ppg': 64}}.")
        sensor, values = self._sensors[name], _as_numbers(samples)
        if values.size == 0:
            return []
        if values.ndim < 2:
            values = values.reshape(-1, 1)
        width = _SENSOR_WIDTHS.get(sensor.kind) or len(sensor.labels) or values.shape[1]
        if values.shape[1:] != (width,):
            raise InputError(f"the samples of {name} have the shape {values.shape}, not (samples, {width}).")
        if not sensor.labels:
            self._sensors[name] = sensor = replace(sensor, labels=tuple(map(str, range(1, width + 1))))
        keeps_time, start_s = (
            not self._width and name == next(iter(self._sensors)),
            self._sensor_clocks_s[name],
        )
        if sensor.kind != SensorKind.RR:
            stamps = start_s + np.arange(len(values)) / sensor.rate_hz
            self._sensor_clocks_s[name] += len(values) / sensor.rate_hz
        elif keeps_time:
            if (values > _LONGEST_INTERVAL_S).mean() > 0.5:
                raise InputError("the intervals of rr seem to be in milliseconds.\nDivide them by 1000.")
            lengths_s = np.where((values > 0) & (values <= _LONGEST_INTERVAL_S), values, 0)[:, 0]
            stamps = np.cumsum([start_s, *lengths_s])[1:]
            self._sensor_clocks_s[name] = stamps.item(-1)
        else:
            # Intervals have no clock of their own, so they are stamped as they arrive.
            stamps = np.full(len(values), self._pipeline.time_s)
        if keeps_time:
            return self._advance_with(SensorChunk(sensor, values.copy(), stamps))
        self._pipeline.feed(SensorChunk(sensor, values.copy(), stamps))
        return []

    def _advance_with(self, chunk: SensorChunk) -> list[Reading]:
        """Let the time pass up to the chunk's last sample. Each reading gets the samples before its time."""
        pipeline, given = self._pipeline, 0
        readings: list[Reading] = []
        while True:
            count = pipeline.samples_until_reading
            before = int(chunk.stamps.searchsorted((pipeline.samples + count) / self._rate_hz - 1e-6))
            if before > given:
                pipeline.feed(
                    SensorChunk(chunk.sensor, chunk.values[given:before], chunk.stamps[given:before])
                )
            if before == len(chunk.stamps):
                return readings
            readings += pipeline.process_samples(np.empty((count, 0)))
            given = before

    def set_eyes(self, eyes: str) -> None:
        """Say that the wearer is told to keep the `eyes` `open` or `closed`. The next baseline stores it."""
        if eyes not in ("open", "closed"):
            raise InputError(f'the eyes are "open" or "closed", not {eyes!r}.')
        self._pipeline.feed(Marker(MarkerKind.EYES, eyes))

    def begin_stage(self, name: str) -> None:
        """Begin the stage with this `name` at the next sample. An empty name ends the present stage."""
        if not isinstance(name, str):
            raise InputError(f"a stage's name is text, not {name!r}.")
        self._pipeline.feed(Marker(MarkerKind.STAGE, name))

    def recalibrate(self) -> None:
        """Take a new baseline from the next `baseline_s` of signal, or the next 60 s if that is None."""
        self._pipeline.feed(Marker(MarkerKind.CALIBRATE, ""))


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _in_engine_terms(error: InputError) -> InputError:
    """Reword the two options that `Engine` takes in another way than `replay` does."""
    cause, _, way_out = str(error).partition("\n")
    if isinstance(error, UnknownElectrodes):
        way_out = 'Label the channels by their electrodes, as in channels=["Fp1", "Fp2"].'
    error.args = ("\n".join(filter(None, (cause, way_out.replace("rate_hz", "rate")))),)
    return error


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
