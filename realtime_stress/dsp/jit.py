"""The decorators that compile kernels with numba, and that keep its disk cache from going stale.

numba compiles a cached function again only when the function's own file changes. A kernel also holds the
constants and the inner kernels that it imports, so the name of its cache file includes a checksum of every
module that it depends on.
"""

import ast
import gc
import importlib.util
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])

# These flags let sums be vectorised. NaN and infinities keep their meaning, which the kernels rely on.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}

TESTED_NUMBA = ((0, 61), (0, 68))
"""The first and the last version of numba with which `numba_internals` is known to work."""


def _load_internals() -> ModuleType | None:
    if not TESTED_NUMBA[0] <= numba.version_info.short <= TESTED_NUMBA[1]:
        return None
    from realtime_stress.dsp import numba_internals

    return numba_internals


_internals = _load_internals()
_NO_ALLOCATION: dict[str, Any] = _internals.NO_ALLOCATION if _internals else {}
_inner_kernels: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that is cached on disk, releases the GIL and divides by zero like NumPy."""
    return _cached(function, _OPTIONS)


def entry_kernel(function: Function) -> Function:
    """Compile a `kernel` that allocates no arrays. It needs no reference counts, so it is cheaper to call."""
    return _cached(function, _OPTIONS | _NO_ALLOCATION)


def brief_kernel(function: Function) -> Function:
    """Compile an `entry_kernel` that keeps the GIL, because a change of thread takes longer than its work."""
    return _cached(function, _OPTIONS | _NO_ALLOCATION | {"nogil": False})


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached with its caller, and cannot allocate arrays."""
    return _inner(function, _FAST_MATH)


def ordered_kernel(function: Function) -> Function:
    """Compile an `inner_kernel` whose result is fed back into it, and keep the order of its arithmetic.

    In an unrolled loop it would otherwise be rearranged, and the rounding would depend on the chunks' sizes.
    """
    return _inner(function, _FAST_MATH - {"reassoc"})


def _inner(function: Function, fast_math: set[str]) -> Function:
    options: dict[str, Any] = _OPTIONS | {"fastmath": fast_math}
    compiled = _internals.compile_inner(function, options) if _internals else numba.njit(**options)(function)
    _inner_kernels.append(compiled)
    return cast(Function, compiled)


def specialise(function: Function, *examples: object) -> Function:
    """Compile a kernel for the types of these arguments, and return a version that takes no others.

    It is quicker to call because it checks nothing, so the caller has to guarantee the types.
    """
    dispatcher, signature = cast(Any, function), tuple(map(numba.typeof, examples))
    with quick_compilation():
        entry_point = dispatcher.compile(signature)
    return cast(Function, entry_point) if _internals else function


@contextmanager
def quick_compilation() -> Iterator[None]:
    """Within this context, which must not be nested, kernels compile about a third faster."""
    with _internals.quick_typing() if _internals else nullcontext(), _no_garbage_collection():
        yield


def as_argument(state: Any) -> Any:
    """Return what to pass to kernels for a named tuple of numbers, arrays and further such tuples.

    Kernels change the original arrays. They see a structured array without dimensions as a record.
    """
    return _internals.StatePointer(state) if _internals else _with_records(state)


def _with_records(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_with_records, value))
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def is_compiling() -> bool:
    """Tell whether numba is compiling at this moment, in any thread."""
    return _compilations.open > 0


class _CompilationCount(event.Listener):
    open = 0

    def on_start(self, _: Any) -> None:
        self.open += 1

    def on_end(self, _: Any) -> None:
        self.open -= 1


_compilations = _CompilationCount()
event.register("numba:compile", _compilations)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for garbage adds a twentieth to its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        function.__qualname__ += (
            f"_{source_checksum(function.__module__):08x}{'' if _internals else '_public'}"
        )
        return cast(Function, numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError):
        # A source file is missing, so a change could not be noticed, or no cache folder can be written.
        return cast(Function, numba.njit(**options)(function))


class _ProgressListener(event.Listener):
    def __init__(self, on_progress: Callable[[float], None]) -> None:
        self._on_progress = on_progress

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, _: Any) -> None:
        # Their caller is compiled last, and takes about a fifth of the time.
        self._on_progress(0.8 * sum(bool(each.overloads) for each in _inner_kernels) / len(_inner_kernels))


def compilation_progress(on_progress: Callable[[float], None] | None) -> AbstractContextManager[Any]:
    """Within this context, report roughly what share of the inner kernels and their caller is compiled."""
    return (
        event.install_listener("numba:compile", _ProgressListener(on_progress))
        if on_progress
        else nullcontext()
    )


def source_checksum(module: str) -> int:
    """Return a checksum of a loaded module's source and of all that it imports, directly or not.

    Only imports from this package and from the module's own package are followed. Raises OSError if one of
    the source files cannot be read.
    """
    packages = {"realtime_stress", module.partition(".")[0]}
    found, pending = set(), [module, *([_internals.__name__] if _internals else [])]
    while pending:
        name = pending.pop()
        if name not in found and name.partition(".")[0] in packages:
            found.add(name)
            pending += _imported_modules(name)
    return zlib.crc32(b"".join(_source(name) for name in sorted(found)))


@cache
def _source(module: str) -> bytes:
    loaded = sys.modules.get(module)
    file = getattr(loaded, "__file__", None)
    if file is None and hasattr(loaded, "__path__"):
        return b""  # A namespace package has no code of its own.
    if file is None or not file.endswith(".py"):
        raise FileNotFoundError(f"the module {module} has no source file")
    return Path(file).read_bytes()


@cache
def _imported_modules(module: str) -> list[str]:
    names = []
    for statement in _top_level_imports(ast.parse(_source(module))):
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        else:
            relative_name = "." * statement.level + (statement.module or "")
            parent = importlib.util.resolve_name(relative_name, sys.modules[module].__package__)
            names += [parent, *(f"{parent}.{alias.name}" for alias in statement.names)]
    # In `from a import b`, the name `a.b` is among the loaded modules only if `b` is a module.
    return [name for name in names if name in sys.modules]


def _top_level_imports(node: ast.AST) -> Iterator[ast.Import | ast.ImportFrom]:
    """Yield the imports that run when the module loads. Only those can give a kernel a global name."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif isinstance(child, ast.If) and ast.unparse(child.test).endswith("TYPE_CHECKING"):
            yield from _top_level_imports(ast.Module(child.orelse, []))
        elif not isinstance(child, ast.FunctionDef | ast.expr):
            yield from _top_level_imports(child)
