"""Reads a matrix of samples from a MATLAB or NumPy file, and treats its channels as a table's columns."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File, PackedFile, zip_members
from realtime_stress.formats.recording import Contents
from realtime_stress.formats.sensor_file import SensorFile, SensorSearch, kind_of_name
from realtime_stress.formats.text.dialect import Dialect, NumberRows
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.table import table_contents
from realtime_stress.formats.text.time_column import TIME_NAME
from realtime_stress.ingest.metadata import MAX_CHANNELS
from realtime_stress.montage import electrode

NPY_MAGIC = b"\x93NUMPY"
MAT_MAGIC = b"MATLAB "
MAX_VALUES = 2**28
"""The limit on values in a file that is loaded whole. An .npy file on disk is mapped, and has no limit."""

Variables = Mapping[str, Any]
"""A file's variables by name. A field of a MATLAB struct is named as in `EEG.data`."""

_HDF5_MAT_MAGIC = b"MATLAB 7.3"
_RATE_NAME = re.compile(r"f_?s|s_?r(ate)?|s_?freq|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?")
_LABELS_NAME = re.compile(r"(ch(an(nel)?)?|electrode)s?_?(names?|labels?)?|labels?|names")
_UNIT_NAME = re.compile(r"units?")
_EEG_NAME = re.compile(r"(raw_?)?(data|eeg|signals?|eeg_?data)|raw")
_LEAST_SAMPLES = 30
_BLOCK_VALUES = 2**19
_MOST_NESTING = 3


def read_npy(path: File, search: SensorSearch) -> Contents | SensorFile:
    return _contents(path, {path.stem: _load_npy(path)}, search)


def read_npz(path: Path, search: SensorSearch) -> Contents | SensorFile:
    variables = {}
    for member in zip_members(path)[:MAX_CHANNELS]:
        variables[member.removesuffix(".npy")] = _load_npy(PackedFile(path, member), skip_objects=True)
        _check_size(sum(array.size for array in variables.values()))
    return _contents(path, variables, search)


def read_mat(path: Path, search: SensorSearch) -> Contents | SensorFile:
    check_can_read_matlab(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = _load_hdf5_mat(path) if _is_hdf5_mat(path) else _load_older_mat(path)
    except InputError:
        raise
    except Exception as error:  # SciPy and h5py answer a damaged file with errors of every class.
        raise InputError(
            f"it cannot be read as a MATLAB file ({error!s:.100}).\nSave it again from MATLAB, with -v7."
        ) from error
    return _contents(path, dict(_flattened(loaded)), search)


def check_can_read_matlab(path: Path) -> None:
    """Refuse a file in MATLAB's format v7.3 if the optional library that reads it is not installed."""
    if _is_hdf5_mat(path) and not find_spec("pymatreader"):
        raise InputError(
            "it is in MATLAB's format v7.3, which needs the library pymatreader.\n"
            "Save it as version 7, or run: pip install pymatreader (it may need Python 3.14 or older)"
        )


def _is_hdf5_mat(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HDF5_MAT_MAGIC)) == _HDF5_MAT_MAGIC


def _load_older_mat(path: Path) -> Variables:
    from scipy.io import matlab

    # The values are counted before any are loaded, since a small compressed file can hold a huge matrix.
    _check_size(sum(math.prod(shape) for _, shape, _ in matlab.whosmat(path)))
    return dict(matlab.loadmat(path, simplify_cells=True))


def _load_hdf5_mat(path: Path) -> Variables:
    import h5py
    import pymatreader

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    _check_size(sum(sizes))
    return dict(pymatreader.read_mat(path))


def _load_npy(path: File, *, skip_objects: bool = False) -> np.ndarray:
    """Load or map an .npy array. Python objects are never loaded, because unpickling can run any code."""
    npy = np.lib.format
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            is_old = npy.read_magic(file)[0] == 1
            shape, is_fortran, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(
                file
            )
        except InputError:
            raise
        except Exception as error:  # The header is Python text, and its parser has errors of many classes.
            raise InputError(f"its NumPy header is damaged ({error!s:.100}).\nSave it again.") from error
        if dtype.hasobject and skip_objects:
            return np.empty(0)
        if dtype.hasobject:
            raise InputError(
                "it holds Python objects, which are unsafe to load.\nSave a plain array of numbers."
            )
        start, size = file.tell(), math.prod(shape) * dtype.itemsize
        if min(shape, default=1) < 0 or size > file.seek(0, 2) - start:
            raise InputError("it is cut off before the end of its array.\nCopy or save it again.")
        order: Any = "F" if is_fortran else "C"
        if not size or dtype.subdtype:
            return np.empty(0)
        if isinstance(path, Path) and shape:
            return np.memmap(path, dtype, "r", start, shape, order)
        _check_size(size // 8)
        file.seek(start)
        return np.frombuffer(file.read(size), dtype).reshape(shape, order=order)


def _check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"it holds more than the limit of {MAX_VALUES:,} values.\nSave it as EDF, or as .npy."
        )


def _flattened(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict) and prefix.count(".") < _MOST_NESTING:
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _contents(path: File, variables: Variables, search: SensorSearch) -> Contents | SensorFile:
    name, matrix, labels = _find_matrix(variables, search.options.stream if search.may_be_eeg else None)
    samples, width = matrix.shape
    if width > MAX_CHANNELS:
        raise InputError(
            f"{name} has {width} by {samples} values, and the limit is {MAX_CHANNELS} channels.\n"
            "Save one continuous recording, with a row or a column for each channel."
        )
    notices = []
    if width == 1 and not labels and kind_of_name(name):
        labels = [name.rpartition(".")[2]]
    for found, value in _named(variables, _LABELS_NAME):
        texts = np.ravel(np.array(value, object)).tolist() if not labels and len(np.shape(value)) else []
        if len(texts) == width and all(isinstance(text, str) for text in texts):
            labels = [text.strip() for text in texts]
            notices.append(f"The channels are named as in {found}.")
    times = [(found, value) for found, value in _named(variables, TIME_NAME) if _is_signal(value)]
    times = [(found, value.ravel()) for found, value in times if value.size == samples and found != name][:1]
    titles, rate_hz = [], _find_rate(variables)
    if rate_hz:
        titles.append(f"fs = {rate_hz[1]:.6f}")
        notices.append(f"The rate of {rate_hz[1]:g} Hz comes from {rate_hz[0]}.")
    if times:
        labels = [*(labels or [""] * width), times[0][0]]
    units = [str(value) for _, value in _named(variables, _UNIT_NAME) if isinstance(value, str)][:1] * width

    def sample_blocks() -> Iterator[NumberRows]:
        step = max(_BLOCK_VALUES // width, 5000)
        for start in range(0, samples, step):
            parts = [values[start : start + step] for values in (matrix, *(value for _, value in times))]
            with np.errstate(all="ignore"):
                rows = np.column_stack(parts).astype(np.float64)
            yield NumberRows(rows)

    total = width + len(times)
    head = Head(Dialect(","), tuple(titles), tuple(labels), tuple(units), total, frozenset(range(total)), 0)
    contents = table_contents(path, head, sample_blocks, search)
    what = "EEG" if isinstance(contents, Contents) else "signal"
    taken = f"The {what} is taken from {name}, as {width} channel{'s' * (width > 1)} of {samples} samples."
    return replace(contents, notices=[taken, *notices, *contents.notices])


def _named(variables: Variables, pattern: re.Pattern[str]) -> list[tuple[str, Any]]:
    return [item for item in variables.items() if pattern.fullmatch(item[0].rpartition(".")[2].lower())]


def _is_signal(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size >= _LEAST_SAMPLES


def _find_rate(variables: Variables) -> tuple[str, float] | None:
    for name, value in _named(variables, _RATE_NAME):
        number = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        if isinstance(number, int | float) and 0 < number < 1e6:
            return name, float(number)
    return None


def _find_matrix(variables: Variables, wanted: str | None) -> tuple[str, np.ndarray, list[str]]:
    """Return the name of the EEG, its values in the shape (samples, channels), and any names they have."""
    from numpy.lib.recfunctions import structured_to_unstructured

    for name, value in variables.items():
        fields = value.dtype.names if isinstance(value, np.ndarray) and value.ndim == 1 else None
        if numeric := [field for field in fields or () if value.dtype[field].kind in "iuf"]:
            return name, structured_to_unstructured(value[numeric], np.float64), numeric
    arrays = {name: np.squeeze(value) for name, value in variables.items() if _is_signal(value)}
    # Some files have a vector for each electrode.
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1 and electrode(name)}
    if not wanted and len({len(vector) for vector in vectors.values()}) == 1:
        return ", ".join(vectors), np.column_stack(list(vectors.values())), list(vectors)
    if wanted:
        names = [name for name in arrays if wanted in (name, name.rpartition(".")[2])]
    else:
        largest = max((array.size for array in arrays.values()), default=0)
        names = [name for name, _ in _named(arrays, _EEG_NAME)] or [
            name for name, array in arrays.items() if array.size == largest and not TIME_NAME.fullmatch(name)
        ]
        shapes = [array.shape for array in arrays.values() if array.ndim > 1 and 10 * array.size > largest]
        names = list(arrays) if len(shapes) > 1 and not _named(arrays, _EEG_NAME) else names
    if not arrays:
        raise InputError(
            f"it holds no matrix of at least {_LEAST_SAMPLES} numbers.\n"
            "Save the EEG as one matrix, with a row or a column for each channel."
        )
    if len(names) != 1:
        listed = "; ".join(f"{name} ({_shape(array)})" for name, array in list(arrays.items())[:16])
        raise InputError(f"it is not clear which matrix is the EEG.\nGive --stream one of: {listed}")
    matrix = arrays[names[0]]
    if matrix.ndim > 2:
        raise InputError(
            f"{names[0]} has {_shape(matrix)} values, so it holds epochs or several recordings.\n"
            "Save one continuous recording, with a row or a column for each channel."
        )
    matrix = matrix.reshape(len(matrix), -1)
    return names[0], matrix if len(matrix) >= matrix.shape[1] else matrix.T, []


def _shape(array: np.ndarray) -> str:
    return " by ".join(map(str, array.shape))
