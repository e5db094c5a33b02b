"""Tangent-space features: how each band's covariance between the electrodes differs from that at rest.

    C = the real cross-spectrum of a Hann-tapered window, summed over one band, with the blinks left in
    D = the diagonal matrix of the square roots of each electrode's geometric mean power at rest
    x = the upper triangle of logm(D^-1 C D^-1 + RIDGE I), less its mean at rest

Entries off the diagonal are multiplied by the square root of 2, so that the length of x is the Frobenius norm
of the matrix. A covariance is kept as its upper triangle, and the features lie in the same order: by group of
electrodes, then by band, then row by row.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.reading import BANDS_HZ
from realtime_stress.stream import Artifact, Floats

Flags = NDArray[np.bool_]
Groups = tuple[tuple[str, ...], ...]

BANDS = len(BANDS_HZ)
RIDGE = 0.02
"""A window holds fewer independent values in a narrow band than there may be electrodes. This keeps the
logarithm finite, and keeps the weakest directions, which are noise, from dominating it."""
LARGEST_GROUP = 20
"""More electrodes are divided into groups, so that the work grows only in step with their number."""
REFERENCE_EVERY_S = 0.5
MOST_REFERENCE_WINDOWS = 128
BURST_SHARE = 0.25
BURST_WEIGHT = 0.05
"""A window with a burst of muscle on that share of the electrodes has this weight. It is above zero, so that
someone who is never free of bursts still gets a value."""
_EMPTY_UV2 = 1e-6

_MUSCLE = Artifact.MUSCLE.value
_BURSTS = (Artifact.MUSCLE | Artifact.MOTION).value
_FAULTS = sum(Artifact) & ~(_BURSTS | (Artifact.BLINK | Artifact.EYE | Artifact.MAINS).value)


class SignalWindow(NamedTuple):
    """The signal behind one reading. Its arrays are reused for the next reading."""

    time_s: float
    microvolts: NDArray[np.float32]
    """The filtered EEG, of shape (channels, samples)."""
    rate_hz: float
    artifacts: NDArray[np.int64]
    quality: Floats
    """These two have a value for each channel."""
    pulse: float
    """In beats a minute, or NaN."""

    @property
    def length_s(self) -> float:
        return float(self.microvolts.shape[1] / self.rate_hz)

    @property
    def weight(self) -> float:
        """How much the window counts in a mean. A clench of the jaw must not pass for the task."""
        tense = np.count_nonzero(self.artifacts & _MUSCLE)
        return BURST_WEIGHT if tense and tense >= BURST_SHARE * len(self.artifacts) else 1.0

    def usable(self) -> Flags:
        """Return which electrodes work. Blinks and brief bursts are part of what a model reads."""
        faults = np.where(self.quality > 0, _FAULTS, _FAULTS | _BURSTS)
        usable: Flags = self.artifacts & faults == 0
        return usable


def electrode_groups(names: Sequence[str]) -> Groups:
    """Deal the electrodes out in turn, so that each group spans the head whatever the channels' order."""
    count = math.ceil(len(names) / LARGEST_GROUP)
    return tuple(tuple(sorted(names)[first::count]) for first in range(count))


def feature_count(groups: Groups) -> int:
    return sum(BANDS * len(group) * (len(group) + 1) // 2 for group in groups)


@cache
def _triangle(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Return the rows and columns of a matrix's upper triangle, and the factor of each entry."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


@cache
def _places(size: int) -> NDArray[np.intp]:
    """Return, for each entry of a symmetric matrix, its place in the upper triangle."""
    rows, columns, _ = _triangle(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _upper_triangles(matrices: Floats) -> Floats:
    """Return the upper triangle of each band's matrix, in the shape (bands, triangle)."""
    size = matrices.shape[-1]
    rows, columns, _ = _triangle(size)
    return matrices.reshape(BANDS, -1).take(rows * size + columns, axis=1)


def _of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    result: Floats = (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return result


def _logm(matrices: Floats) -> Floats:
    # Rounding can push an eigenvalue below the ridge when one electrode is huge.
    return _of_eigenvalues(lambda values: np.log(np.maximum(values, RIDGE)), matrices)


@lru_cache(maxsize=4)
def _taper_and_bins(samples: int, rate_hz: float) -> tuple[Floats, list[int]]:
    """Return the taper, and the first bin of each band in the spectrum, followed by the last band's end."""
    taper = np.sin(np.pi * np.arange(samples) / samples) ** 2
    taper *= math.sqrt(2 / (samples * (taper @ taper)))  # A band's sum of squares is then its power.
    grid_hz = np.arange(samples // 2) * rate_hz / samples
    # A measured rate differs a little from the nominal one, which must not move a frequency's band.
    return taper, grid_hz.searchsorted(0.995 * np.unique(list(BANDS_HZ.values()))).tolist()


class BandCovariances:
    """Measures the covariances within groups of electrodes. `names` are those of the window's channels."""

    def __init__(self, names: Sequence[str], groups: Groups) -> None:
        self.groups = groups
        self._channels = [np.array([names.index(name) for name in group]) for group in groups]

    def measure(self, window: SignalWindow) -> Floats:
        """Return the covariances in square microvolts. Those of an electrode that has failed are NaN."""
        if not self.groups:
            return np.empty(0)
        taper, bins = _taper_and_bins(window.microvolts.shape[1], window.rate_hz)
        # The real and imaginary parts lie side by side, so a product of two rows is the real cross-spectrum.
        spectra = np.fft.rfft(window.microvolts * taper).view(float)[:, : 2 * bins[-1]]
        spectra[~window.usable()] = np.nan
        parts = []
        for channels in self._channels:
            own, matrices = spectra[channels], np.empty((BANDS, len(channels), len(channels)))
            for matrix, (first, end) in zip(matrices, pairwise(bins), strict=True):
                band = own[:, 2 * first : 2 * end]
                np.dot(band, band.T, out=matrix)
            parts.append(_upper_triangles(matrices).ravel())
        return np.concatenate(parts)


def _by_group(covariances: NDArray[np.floating], groups: Groups) -> list[NDArray[np.floating]]:
    """Split covariances of shape (..., features) into a view (..., bands, triangle) for each group."""
    parts, start = [], 0
    for group in groups:
        count = feature_count((group,))
        parts.append(covariances[..., start : start + count].reshape(*covariances.shape[:-1], BANDS, -1))
        start += count
    return parts


def working_electrodes(covariances: NDArray[np.floating], groups: Groups) -> Flags:
    """Return which electrodes have values, in the shape (..., electrodes) and in the order of the groups."""
    parts = zip(groups, _by_group(covariances, groups), strict=True)
    powers = [part[..., 0, _places(len(group)).diagonal()] for group, part in parts]
    return ~np.isnan(np.concatenate([covariances[..., :0], *powers], axis=-1))


def places_of(wanted: Groups, groups: Groups) -> NDArray[np.intp]:
    """Return where the covariances of `wanted` lie among those of `groups`, each of which holds one whole."""
    numbers = _by_group(np.arange(feature_count(groups), dtype=float), groups)
    found: list[NDArray[np.floating]] = [np.empty(0)]
    for subset in wanted:
        group, own = next(pair for pair in zip(groups, numbers, strict=True) if subset[0] in pair[0])
        members = np.array([group.index(name) for name in subset])
        rows, columns, _ = _triangle(len(subset))
        found.append(own[:, _places(len(group))[members[rows], members[columns]]].ravel())
    return np.concatenate(found).astype(np.intp)


@dataclass(frozen=True)
class GroupReference:
    """What a baseline keeps of one group of electrodes. Each table has a row for each band."""

    electrodes: Annotated[tuple[str, ...], Meta(min_length=1, max_length=LARGEST_GROUP)]
    window_s: float
    powers_uv2: list[list[Annotated[float, Meta(ge=_EMPTY_UV2 / 2, le=1e30)]]]
    """Each electrode's geometric mean power."""
    mean_logarithms: list[list[Annotated[float, Meta(ge=-100, le=100)]]]
    """The upper triangle of the mean of the matrix logarithms."""

    def __post_init__(self) -> None:
        size = len(self.electrodes)
        lengths = [len(row) for row in (*self.powers_uv2, *self.mean_logarithms)]
        if lengths != [size] * BANDS + [size * (size + 1) // 2] * BANDS:
            raise InputError("its reference for personal models does not fit its electrodes.")


Reference = tuple[GroupReference, ...]


def reference_of(covariances: NDArray[np.floating], groups: Groups, window_s: float) -> Reference:
    """Return the reference that windows of rest give. `covariances` has the shape (windows, features).

    Electrodes are left out, the worst first, until the rest have worked together for half of the time.
    """
    covariances = covariances[:: math.ceil(len(covariances) / MOST_REFERENCE_WINDOWS) or 1]
    references = []
    for group, part in zip(groups, _by_group(covariances, groups), strict=True):
        works = ~np.isnan(part[:, 0, _places(len(group)).diagonal()])
        kept, needed = list(range(len(group))), max(works.sum(axis=0).max() / 2, 1)
        while kept and works[:, kept].all(axis=1).sum() < needed:
            kept.remove(min(kept, key=lambda electrode: works[:, electrode].sum()))
        if not kept:
            continue
        matrices = part[works[:, kept].all(axis=1)][..., _places(len(group))[np.ix_(kept, kept)]].astype(
            float
        )
        powers = np.exp(np.log(np.maximum(matrices.diagonal(axis1=2, axis2=3), _EMPTY_UV2)).mean(axis=0))
        scaled = matrices / np.sqrt(powers[:, :, None] * powers[:, None, :])
        mean = _logm(scaled + RIDGE * np.eye(len(kept))).mean(axis=0)
        names = tuple(group[electrode] for electrode in kept)
        references.append(GroupReference(names, window_s, rounded(powers), rounded(_upper_triangles(mean))))
    return tuple(references)


def rounded(table: Floats) -> list[list[float]]:
    """Keep six significant digits, which more than halves the size of a file."""
    return [[float(f"{value:.6g}") for value in row] for row in table.tolist()]


class ReferenceCollector:
    """Gathers the windows of a baseline. However long that lasts, it keeps a bounded, even sample of them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._covariances = BandCovariances(names, electrode_groups(names))
        self._rows: list[Floats] = []
        self._every_s = REFERENCE_EVERY_S
        self._due_s = -math.inf
        self._window_s = 0.0

    def add(self, window: SignalWindow) -> None:
        if window.time_s < self._due_s or not window.usable().any():
            return
        self._rows.append(self._covariances.measure(window))
        self._due_s, self._window_s = window.time_s + self._every_s - 1e-6, round(window.length_s, 3)
        if len(self._rows) > MOST_REFERENCE_WINDOWS:
            self._rows, self._every_s = self._rows[::2], 2 * self._every_s

    def reference(self) -> Reference:
        if not self._rows:
            return ()
        return reference_of(np.array(self._rows), self._covariances.groups, self._window_s)


def fitting(reference: Reference, window_s: float) -> Reference:
    """Return the reference if it was taken with windows of this length, on which its mean depends."""
    return tuple(group for group in reference if abs(group.window_s - window_s) <= 0.02 * window_s)


class _Subset(NamedTuple):
    """What is needed to take the features of those electrodes of a group that work."""

    entries: NDArray[np.intp]
    """Shape (electrodes, electrodes): where each entry of their matrix lies in the group's triangle."""
    scale: Floats
    ridge: Floats
    resting: Floats
    """Shape (bands, triangle): the logarithm at rest."""


class _GroupSpace:
    def __init__(self, group: tuple[str, ...], reference: Reference) -> None:
        self._group = group
        self._diagonal = _places(len(group)).diagonal()
        self._reference = max(reference, key=lambda each: len({*each.electrodes} & {*group}), default=None)
        self.has_reference = np.isin(group, self._reference.electrodes if self._reference else ())
        self._subset = lru_cache(maxsize=32)(self._new_subset)

    def write_features(self, covariances: NDArray[np.floating], features: NDArray[np.floating]) -> None:
        """Both arrays have the shape (bands, triangle)."""
        works = self.has_reference & ~np.isnan(covariances[0, self._diagonal])
        if works.any():
            entries, scale, ridge, resting = self._subset(works.tobytes())
            rows, columns, factors = _triangle(len(entries))
            logarithms = _logm(covariances.take(entries, axis=1) * scale + ridge)
            features[:, entries[rows, columns]] = (_upper_triangles(logarithms) - resting) * factors

    def _new_subset(self, works: bytes) -> _Subset:
        assert self._reference is not None
        reference, members = self._reference, np.flatnonzero(np.frombuffer(works, bool))
        stored = [reference.electrodes.index(self._group[member]) for member in members]
        roots = np.sqrt(reference.powers_uv2)[:, stored]
        # The logarithm of a part of a matrix is not a part of its logarithm, so it is taken afresh.
        mean = np.array(reference.mean_logarithms)[:, _places(len(reference.electrodes))]
        resting = _logm(_of_eigenvalues(np.exp, mean)[:, stored][:, :, stored])
        return _Subset(
            _places(len(self._group))[np.ix_(members, members)],
            1 / (roots[:, :, None] * roots[:, None, :]),
            RIDGE * np.eye(len(members)),
            _upper_triangles(resting),
        )


class TangentSpace:
    """Turns the covariances of these groups into features, against one baseline's reference."""

    def __init__(self, groups: Groups, reference: Reference) -> None:
        self._groups = groups
        self._spaces = [_GroupSpace(group, reference) for group in groups]
        self.has_reference = any(space.has_reference.any() for space in self._spaces)

    def features(self, covariances: NDArray[np.floating]) -> Floats:
        """Return one window's features. They are NaN for an electrode that failed, now or in the baseline."""
        features = np.full(len(covariances), np.nan)
        parts = zip(_by_group(covariances, self._groups), _by_group(features, self._groups), strict=True)
        for space, (own, out) in zip(self._spaces, parts, strict=True):
            space.write_features(own, out)
        return features
