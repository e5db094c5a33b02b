"""How every kernel is compiled."""

import inspect
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# These let sums be vectorised. NaN and infinities keep their meaning, which the kernels rely on.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
_PACKAGE = Path(__file__).parent.parent


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, releasing the GIL, and dividing by zero as numpy does."""
    # numba notices a change only in a kernel's own file. The name of the cache file covers its imports.
    sources = sorted(_with_imports(Path(inspect.getfile(function))))
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(_source, sources))):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner_kernel(function: Function) -> Function:
    """A part of a kernel, compiled and cached with it. It cannot allocate, and Python cannot call it."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def _with_imports(path: Path) -> frozenset[Path]:
    modules = re.findall(rb"^from realtime_stress\.([\w.]+) import", _source(path), re.MULTILINE)
    files = (_PACKAGE / (module.decode().replace(".", "/") + ".py") for module in modules)
    return frozenset([path]).union(*map(_with_imports, files))
