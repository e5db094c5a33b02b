"""A wearer's own model of their stages: how it is stored, and how it is applied to each reading.

A model sets stages against each other. Each such contrast has a *margin*, which is -1 for typical signal of
one side, 0 at the boundary and 1 for the other side. The margins come from a linear discriminant on
tangent-space features together with the pulse, or from Al-Shargie's support vector machines on chosen
measures. Applying a model takes only NumPy.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.index import tangent
from realtime_stress.index.baseline import Baseline, Number
from realtime_stress.index.stress import HIGH_FROM, to_x
from realtime_stress.index.tangent import BandCovariances, Groups, SignalWindow, TangentSpace
from realtime_stress.montage import Montage
from realtime_stress.reading import QUALITY, STRESS, Layout
from realtime_stress.settings import Settings
from realtime_stress.storage import check_format, load_json, validated, write_atomically
from realtime_stress.stream import Floats

FORMAT = "realtime-stress model"
VERSION = 2
"""Version 2 added `tangent`, `scale`, `pulse`, `tested` and `learnt_until`."""
MOST_STAGES = 10
LONGEST_SMOOTHING_S = 60.0
MOST_DEVIATIONS = 4.0
"""A measure is clipped this far from its centre, so that one loose electrode cannot decide the stage."""
LEAST_KNOWN = 0.5
"""The share of its measures that a window must have. A missing measure is replaced by its centre."""
LEAST_CONTRAST = 0.15
"""The electrodes that still work must carry this share of the difference between two stages."""
FARTHEST_POSITIONS = (-1.0, 2.0)
"""A window's position between two stages, which lie at 0 and 1, is clipped to these. A burst of muscle
therefore cannot decide the mean of many windows."""
BOUNDARY = 0.6
"""Where the boundary lies on the way from rest to the task. A false alarm costs more than a late one."""
PULSE_SMOOTHING_S = 3.0
NOTICE_AFTER_S = 5.0
PULSE_NOTICE_AFTER_S = 20.0
"""A run's first pulse takes some ten seconds, which is no fault."""
X_PER_MARGIN = to_x(HIGH_FROM) / 2
"""With `--index model`, the margins -1, 0 and 1 read as a stress of 30, 50 and 70."""

PROVISIONAL = (
    "The personal model is provisional: it has not yet passed a test on three or more unseen rounds."
)
NO_REFERENCE = (
    "The personal model gives no value from the EEG, because this baseline has no reference for it. "
    "Take a new baseline."
)
WITHOUT_ELECTRODES = "Some electrodes of the personal model do not work, so it goes on without them."
TOO_FEW_ELECTRODES = "Too few electrodes of the personal model work. Check that they touch the skin."
WITHOUT_PULSE = "The personal model was trained with a pulse and has none now, so it goes on without it."
NO_PULSE = "The personal model reads only the pulse, and there is none. Check the heart sensor."

Positive = Annotated[float, Meta(gt=1e-30, le=1e30)]


def is_reliable(row: Floats, layout: Layout) -> bool:
    """Whether a reading's numeric columns have a stress value or, while calibrating, a usable window."""
    return row[QUALITY] > 0 if row[layout.index["calibration"]] < 1 else not math.isnan(row[STRESS])


def logarithms(values: Floats, chosen: NDArray[np.bool_]) -> Floats:
    """Return the values, with the chosen columns replaced by their logarithms."""
    return np.where(chosen, np.log(np.maximum(values, 1e-300)), values)


def pair_code(stages: int) -> Floats:
    """Return a code with a contrast for each pair of stages, which has the later one on its positive side."""
    return np.transpose([later - earlier for earlier, later in combinations(np.eye(stages), 2)])


class RunningMean:
    """The weighted mean of the newest row and those of the `smoothing_s` before it that are not NaN."""

    def __init__(self, smoothing_s: float, step_s: float, width: int) -> None:
        length = 1 + int(smoothing_s / step_s + 1e-6)
        self._rows, self._weights = np.zeros((length, width)), np.zeros(length)
        self._count = 0

    def push(self, row: Floats, weight: float = 1.0) -> Floats:
        place, is_known = self._count % len(self._rows), not math.isnan(row[0])
        self._rows[place], self._weights[place] = (row, weight) if is_known else (0.0, 0.0)
        self._count += 1
        total = self._weights.sum()
        return self._weights @ self._rows / total if total else row


@dataclass(frozen=True, eq=False)
class Inputs:
    """The columns that support vector machines read, and how to bring them to a common scale."""

    columns: tuple[str, ...]
    logarithmic: NDArray[np.bool_]
    centres: Floats
    deviations: Floats

    def standardise(self, values: Floats) -> Floats:
        """Standardise one row or many. A row with too few values becomes NaN throughout."""
        standard = (logarithms(values, self.logarithmic) - self.centres) / self.deviations
        known = ~np.isnan(standard)
        standard = np.where(known, standard.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS), 0.0)
        return np.where(known.mean(axis=-1, keepdims=True) >= LEAST_KNOWN, standard, np.nan)


@dataclass(frozen=True, eq=False)
class Machines:
    """Al-Shargie's classifier: a linear support vector machine for each contrast of an output code."""

    measures: tuple[str, ...]
    """The names, as in --measures, that give the columns which it reads."""
    forehead: tuple[str, ...]
    sobi: bool
    inputs: Inputs
    code: Floats
    """Shape (stages, contrasts): the side, 1 or -1, on which each contrast has each stage; 0 for neither."""
    weights: Floats
    """Shape (contrasts, inputs)."""
    intercepts: Floats

    def outputs(self, values: NDArray[np.floating]) -> Floats:
        """Return each machine's decision value for one row of the columns, or for many."""
        return self.inputs.standardise(np.asarray(values, float)) @ self.weights.T + self.intercepts

    def to_dict(self) -> dict[str, Any]:
        entries = {name: value for name, value in vars(self).items() if name != "inputs"} | vars(self.inputs)
        return {name: np.asarray(value).tolist() for name, value in entries.items()}


@dataclass(frozen=True, eq=False)
class Discriminant:
    """A linear discriminant for each pair of stages, on the tangent-space features of these electrodes."""

    groups: Groups
    """They are empty if the model reads only the pulse."""
    means: Floats
    weights: Floats
    """These two have the shape (stages, features). A pair's weights are the difference of its two rows."""

    @cached_property
    def code(self) -> Floats:
        return pair_code(len(self.means))

    @cached_property
    def _contrasts(self) -> tuple[Floats, Floats, Floats]:
        """Each pair's weights, and what each feature adds to its first stage's sum and to the difference."""
        weights = self.code.T @ self.weights
        first = (self.code.T < 0) @ self.means
        return weights.T, (weights * first).T, (weights * (self.code.T @ self.means)).T

    def outputs(self, features: NDArray[np.floating]) -> Floats:
        """Return the position between the two stages of each pair, for one row of features or for many.

        The stages' means lie at 0 and 1, whichever features are missing. If too many are, the row is NaN.
        """
        weights, origins, spans = self._contrasts
        known = ~np.isnan(features)
        span = known @ spans
        is_enough = (span > LEAST_CONTRAST * self._whole_spans).all(axis=-1, keepdims=True)
        distance = np.where(known, features, 0.0) @ weights - known @ origins
        positions: Floats = (distance / np.where(is_enough, span, np.nan)).clip(*FARTHEST_POSITIONS)
        return positions

    @cached_property
    def _whole_spans(self) -> Floats:
        spans: Floats = np.maximum(self._contrasts[2].sum(axis=0), 1e-30)
        return spans

    def to_dict(self) -> dict[str, Any]:
        tables = {"means": tangent.rounded(self.means), "weights": tangent.rounded(self.weights)}
        return {"tangent": {"groups": [list(group) for group in self.groups]} | tables}


@dataclass(frozen=True)
class OutputScale:
    """Where the classifier's smoothed output lies on blocks that it has not seen, for each contrast."""

    starts: list[Number]
    """The typical output on the contrast's negative side."""
    gaps: list[Positive]
    """How much higher it is on the positive side."""
    deviations: list[Positive]
    """Its standard deviation within a side, as a share of the gap."""


@dataclass(frozen=True)
class PulseResponse:
    changes: list[Annotated[float, Meta(ge=-5, le=5)]]
    """For each stage, the mean logarithm of the pulse over the resting pulse."""
    deviation: Positive
    """The standard deviation of that logarithm within a stage."""


@dataclass(frozen=True, eq=False)
class Model:
    stages: tuple[str, ...]
    classifier: Discriminant | Machines
    smoothing_s: float
    scale: OutputScale | None = None
    """Machines have none if they come from a version 1 file, or tell more than two stages apart."""
    pulse: PulseResponse | None = None
    tested: bool = False
    """Whether it has passed a test on blocks that it had not seen."""
    learnt_until: datetime | None = None
    """When the newest recording that it was trained on began, if that is known."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The output columns: the number (from 1) of the best-scoring stage, then each stage's score."""
        return ("model_stage", *(f"model_score_{stage}" for stage in self.stages))

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that a run has to compute for it."""
        return self.classifier.measures if isinstance(self.classifier, Machines) else ()

    @property
    def electrodes(self) -> tuple[str, ...]:
        """The electrodes whose covariances it reads."""
        groups = self.classifier.groups if isinstance(self.classifier, Discriminant) else ()
        return tuple(name for group in groups for name in group)

    @property
    def needs_pulse(self) -> bool:
        return self.pulse is not None

    @property
    def reads_eeg(self) -> bool:
        return isinstance(self.classifier, Machines) or bool(self.classifier.groups)

    @property
    def is_provisional(self) -> bool:
        return not self.tested

    @property
    def notices(self) -> tuple[str, ...]:
        """What anyone who uses it has to be told."""
        return (PROVISIONAL,) if self.is_provisional else ()

    @property
    def fingerprint(self) -> str:
        """Identifies what the model has learnt. Passing a test later does not change it."""
        learnt = json.dumps([self.stages, self.classifier.to_dict(), self.pulse and self.pulse.changes])
        return hashlib.sha256(learnt.encode()).hexdigest()[:16]

    def margins(self, outputs: Floats, pulse_change: float) -> tuple[Floats, Floats, bool]:
        """Return each contrast's margin and standard deviation, and whether the pulse had a part in them.

        `outputs` are the classifier's, smoothed. Either argument may be NaN. The EEG and the pulse each give
        a position between the two sides, and the two are weighted by the inverse of their variances.
        """
        if self.scale is None:
            return outputs, np.full(len(outputs), _UNSCALED_DEVIATION), False
        starts, gaps, precision = self._scale_arrays
        position, has_eeg, uses_pulse = (outputs - starts) / gaps, not math.isnan(outputs[0]), False
        if self.pulse and not math.isnan(pulse_change):
            origins, spans, pulse_precision = self._pulse_arrays
            of_pulse = (pulse_change - origins) / spans
            if has_eeg:
                position = (precision * position + pulse_precision * of_pulse) / (precision + pulse_precision)
                precision, uses_pulse = precision + pulse_precision, True
            # The pulse stands in for the EEG only if it moves by more than it varies.
            elif pulse_precision.min() >= 1 or not self.reads_eeg:
                position, precision, uses_pulse = of_pulse, np.maximum(pulse_precision, 1), True
        boundary = BOUNDARY if len(self.stages) == 2 else 0.5
        margins = (position - boundary) / np.where(position < boundary, boundary, 1 - boundary)
        return margins, precision**-0.5 / boundary, uses_pulse

    @cached_property
    def _scale_arrays(self) -> tuple[Floats, Floats, Floats]:
        assert self.scale is not None
        return np.array(self.scale.starts), np.array(self.scale.gaps), np.array(self.scale.deviations) ** -2.0

    @cached_property
    def _pulse_arrays(self) -> tuple[Floats, Floats, Floats]:
        """The change of the pulse on each contrast's negative side, the way to the other, and its weight."""
        assert self.pulse is not None
        code, deviation = self.classifier.code.T, self.pulse.deviation
        spans = code @ self.pulse.changes
        # A pulse that hardly moved must not have its noise magnified into a whole response.
        floored = np.copysign(np.maximum(np.abs(spans), deviation), spans)
        return (code < 0) @ np.array(self.pulse.changes), floored, (spans / deviation) ** 2

    def scores(self, margins: Floats) -> Floats:
        """Return each stage's score from 0 to 1: one less the relative Hamming distance from its code word.

        Each bit is the tanh of a margin instead of its sign. An uncertain contrast thus counts less, and no
        two stages tie.
        """
        code = self.classifier.code
        return (1 + np.tanh(margins) @ code.T / np.abs(code).sum(axis=1)) / 2

    def x(self, margins: Floats) -> float:
        """Return the x of the stress index, as a model of two stages gives it."""
        sides = self.classifier.code[-1]
        margin = float(margins @ sides / np.abs(sides).sum())
        return X_PER_MARGIN * (1 + (margin if self.scale else _stretched(margin)))

    def check_fits(self, layout: Layout, montage: Montage, settings: Settings) -> None:
        """Raise an InputError unless the model can be applied to this run."""
        if settings.index == "model" and len(self.stages) != 2:
            raise InputError(
                f"only a model of two stages can drive the level, and this one has {len(self.stages)}.\n"
                "Train one on a calm stage and a task, or choose another index. "
                "For example, `train --stages rest task=stroop+arithmetic` joins two tasks into one stage."
            )
        machines = self.classifier if isinstance(self.classifier, Machines) else None
        missing = [name for name in self.electrodes if name not in montage.names]
        missing += [name for name in machines.inputs.columns if name not in layout.index] if machines else []
        if machines and machines.forehead != montage.forehead_names:
            here = "/".join(montage.forehead_names) or "a source without EEG"
            cause = f"was trained at {'/'.join(machines.forehead)}, not {here}"
        elif missing:
            more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
            cause = f"reads {', '.join(missing[:3])}{more}, which this source does not give"
        elif machines and machines.sobi != settings.sobi:
            way = "with" if machines.sobi else "without"
            raise InputError(f"the model was trained {way} --sobi.\nApply it {way} --sobi too.")
        else:
            return
        raise InputError(
            f"the model {cause}.\nUse the same electrodes (--channels names them), or train a model on these."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "stages": list(self.stages),
            "tested": self.tested,
            "learnt_until": self.learnt_until and self.learnt_until.isoformat(),
            "smoothing_s": self.smoothing_s,
            "scale": self.scale and dict(vars(self.scale)),
            "pulse": self.pulse and dict(vars(self.pulse)),
            **self.classifier.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Model":
        check_format(stored, FORMAT, VERSION)
        try:
            file = (
                validated(stored, _TangentFile) if "tangent" in stored else validated(stored, _MachinesFile)
            )
        except InputError as error:
            raise InputError(f"{error}\nTrain the model again.") from error
        return cls(
            file.stages,
            file.classifier(),
            file.smoothing_s,
            file.scale,
            file.pulse,
            file.tested,
            file.learnt_until,
        )

    def save(self, path: Path) -> None:
        write_atomically(path, json.dumps(self.to_dict(), indent=1) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Model":
        return load_json(path, "model", cls.from_dict)


_UNSCALED_DEVIATION = 0.7
_UNSCALED_BOUNDARY = 0.1
_UNSCALED_TYPICAL = 0.3


def _stretched(margin: float) -> float:
    """Scale the margin of machines whose file does not say where unseen blocks lie.

    Their typical margin is anything from 0.2 to 1, so the curve is steep at the boundary and levels off.
    """
    return math.tanh((margin - _UNSCALED_BOUNDARY) / _UNSCALED_TYPICAL) / math.tanh(1)


@dataclass(frozen=True, kw_only=True)
class _ModelFile:
    """The entries that every model's file has."""

    stages: Annotated[tuple[str, ...], Meta(min_length=2, max_length=MOST_STAGES)]
    smoothing_s: Annotated[float, Meta(ge=0, le=LONGEST_SMOOTHING_S)]
    scale: OutputScale | None = None
    pulse: PulseResponse | None = None
    tested: bool = False
    learnt_until: Annotated[datetime, Meta(tz=True)] | None = None

    def check(self, contrasts: int, names: dict[str, tuple[str, ...]], fitting: dict[str, bool]) -> None:
        for key, each in ({"stages": self.stages} | names).items():
            if len(set(each)) < len(each):
                raise InputError(f"{key} has a name twice.")
        shared = {
            "scale": not self.scale or {len(row) for row in vars(self.scale).values()} == {contrasts},
            "pulse": not self.pulse or len(self.pulse.changes) == len(self.stages),
        }
        for key, fits in (*fitting.items(), *shared.items()):
            if not fits:
                raise InputError(f"{key} does not fit the other entries.")


@dataclass(frozen=True, kw_only=True)
class _MachinesFile(_ModelFile):
    measures: tuple[str, ...]
    forehead: tuple[str, ...]
    sobi: bool
    columns: Annotated[tuple[str, ...], Meta(min_length=1)]
    logarithmic: list[bool]
    centres: list[Number]
    deviations: list[Positive]
    code: list[list[Annotated[float, Meta(ge=-1, le=1, multiple_of=1)]]]
    weights: list[list[Number]]
    intercepts: list[Number]

    def __post_init__(self) -> None:
        inputs, bits = len(self.columns), len(self.intercepts)
        fitting = {
            "logarithmic": len(self.logarithmic) == inputs,
            "centres": len(self.centres) == inputs,
            "deviations": len(self.deviations) == inputs,
            "weights": [len(row) for row in self.weights] == [inputs] * bits,
            "code": [len(row) for row in self.code] == [bits] * len(self.stages) and all(map(any, self.code)),
            "pulse": self.pulse is None,
        }
        self.check(bits, {key: getattr(self, key) for key in ("measures", "forehead", "columns")}, fitting)

    def classifier(self) -> Machines:
        inputs = Inputs(self.columns, *map(np.array, (self.logarithmic, self.centres, self.deviations)))
        tables = map(np.array, (self.code, self.weights, self.intercepts))
        return Machines(self.measures, self.forehead, self.sobi, inputs, *tables)


@dataclass(frozen=True)
class _TangentEntries:
    groups: tuple[Annotated[tuple[str, ...], Meta(min_length=1, max_length=tangent.LARGEST_GROUP)], ...]
    means: list[list[Number]]
    weights: list[list[Number]]


@dataclass(frozen=True, kw_only=True)
class _TangentFile(_ModelFile):
    tangent: _TangentEntries

    def __post_init__(self) -> None:
        entries, stages = self.tangent, len(self.stages)
        shape = [tangent.feature_count(entries.groups)] * stages
        fitting = {
            "groups": bool(entries.groups or self.pulse),
            "means": [len(row) for row in entries.means] == shape,
            "weights": [len(row) for row in entries.weights] == shape,
            "scale": self.scale is not None,
        }
        electrodes = tuple(name for group in entries.groups for name in group)
        self.check(math.comb(stages, 2), {"groups": electrodes}, fitting)

    def classifier(self) -> Discriminant:
        return Discriminant(self.tangent.groups, np.array(self.tangent.means), np.array(self.tangent.weights))


class Smoother:
    """Averages a classifier's outputs and the pulse over time, in a live run and in a model's test alike."""

    def __init__(self, model: Model, step_s: float) -> None:
        contrasts = model.classifier.code.shape[1]
        self._outputs = RunningMean(model.smoothing_s, step_s, contrasts)
        self._pulse = RunningMean(PULSE_SMOOTHING_S, step_s, 1) if model.pulse else None
        if model.scale and contrasts == 1:
            # It starts from rest, so that the first few windows cannot swing it.
            for _ in range(round(model.smoothing_s / step_s)):
                self._outputs.push(np.array(model.scale.starts))

    def push(self, outputs: Floats, pulse_change: float, weight: float = 1.0) -> tuple[Floats, float]:
        """Take the newest window's values, which may be NaN, and return their means."""
        mean = self._outputs.push(outputs, weight)
        pulse = float(self._pulse.push(np.array([pulse_change]))[0]) if self._pulse else math.nan
        return mean, pulse


class RunningModel:
    """Applies a model to the readings of one run, in order."""

    def __init__(self, model: Model, layout: Layout, montage: Montage, settings: Settings) -> None:
        model.check_fits(layout, montage, settings)
        self._model, self._layout, self._settings = model, layout, settings
        classifier = model.classifier
        columns = classifier.inputs.columns if isinstance(classifier, Machines) else ()
        self._input_columns = np.array([layout.index[column] for column in columns], int)
        groups = classifier.groups if isinstance(classifier, Discriminant) else ()
        self._covariances = BandCovariances(montage.names, groups)
        self._no_outputs = np.full(classifier.code.shape[1], np.nan)
        self._smoother = Smoother(model, settings.step_s)
        self._space: TangentSpace | None = None
        self._resting_pulse = math.nan
        self._limit, self._limit_s = "", 0.0
        self.x = self.deviation = math.nan
        """The x of the stress index at the last reading, and its standard deviation at rest."""
        self.uses_eeg = self.uses_pulse = False
        """What the last reading's value rests on."""
        self.notice = ""
        """What has limited the model for some time; empty if nothing has."""

    def use_baseline(self, baseline: Baseline | None) -> None:
        """Compare with this baseline from now on. Only a model of measures gives values without one."""
        if isinstance(classifier := self._model.classifier, Discriminant):
            self._smoother = Smoother(self._model, self._settings.step_s)
            self._space, self._resting_pulse = None, (baseline and baseline.pulse) or math.nan
            if baseline:
                reference = tangent.fitting(baseline.reference, self._settings.window_s)
                self._space = TangentSpace(classifier.groups, reference)

    def apply(self, row: Floats, window: SignalWindow) -> Floats:
        """Take the next reading's numeric columns and its signal, and return the model's columns."""
        model = self._model
        pulse_change = math.log(window.pulse / self._resting_pulse)
        if isinstance(model.classifier, Machines):
            reliable = is_reliable(row, self._layout)
            is_usable = reliable and row[QUALITY] > 0
            newest = model.classifier.outputs(row[self._input_columns]) if is_usable else self._no_outputs
            outputs = self._smoother.push(newest, math.nan)[0]
            outputs = outputs if reliable else self._no_outputs
        elif self._space:
            features = self._space.features(self._covariances.measure(window))
            newest = model.classifier.outputs(features)
            outputs, pulse_change = self._smoother.push(newest, pulse_change, window.weight)
            outputs = newest if math.isnan(newest[0]) else outputs
            self._follow_limit(self._limit_of(self._space, features, newest, pulse_change))
        else:
            outputs = self._no_outputs
        margins, deviations, self.uses_pulse = model.margins(outputs, pulse_change)
        self.uses_eeg = not math.isnan(outputs[0])
        self.x, self.deviation = model.x(margins), X_PER_MARGIN * float(deviations[0])
        if math.isnan(self.x):
            return np.full(len(model.stages) + 1, np.nan)
        scores = model.scores(margins)
        return np.concatenate([[scores.argmax() + 1], scores])

    def _limit_of(self, space: TangentSpace, features: Floats, outputs: Floats, pulse_change: float) -> str:
        if not self._model.reads_eeg:
            return NO_PULSE if math.isnan(pulse_change) else ""
        if math.isnan(outputs[0]):
            return TOO_FEW_ELECTRODES if space.has_reference else NO_REFERENCE
        if math.isnan(features.sum()):
            return WITHOUT_ELECTRODES
        return WITHOUT_PULSE if self._model.pulse and math.isnan(pulse_change) else ""

    def _follow_limit(self, limit: str) -> None:
        self._limit_s = self._limit_s + self._settings.step_s if limit == self._limit else 0.0
        self._limit = limit
        if self._limit_s >= (PULSE_NOTICE_AFTER_S if limit in (WITHOUT_PULSE, NO_PULSE) else NOTICE_AFTER_S):
            self.notice = limit
