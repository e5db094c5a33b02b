"""All the code that relies on numba's private parts. It halves the time to compile, and to run an update.

`dsp.jit` imports this module only under a version of numba that it has been tested with, and otherwise does
the same work with public numba alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

NO_ALLOCATION: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
"""The options for a kernel that allocates no arrays, and so needs no reference counts."""


def compile_inner(function: Any, options: dict[str, Any]) -> Any:
    """Return a dispatcher that only other kernels can call, and that is optimised only within them."""
    options = options | NO_ALLOCATION | {"no_cpython_wrapper": True}
    compiled = numba.njit(pipeline_class=_InnerCompiler, **options)(function)
    # numba would otherwise compile the function again for each constant that it is called with.
    find_template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: find_template(tuple(map(types.unliteral, args)), kws)
    return compiled


@contextmanager
def quick_typing() -> Iterator[None]:
    """Within this context, compiling is quicker, and no other thread compiles."""
    with global_compiler_lock, _remembered_signatures(cpu_target.typing_context):
        yield


@contextmanager
def _remembered_signatures(typing_context: Any) -> Iterator[None]:
    """Within this context, numba works out the signature of a call only once for the same argument types.

    Otherwise it tries all its templates again for every `+` and every index, which is a third of its work.
    The caller must hold the compiler lock, so that no other function is compiled in the meantime.
    """
    resolve, signatures = typing_context.resolve_function_type, {}

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        call = function, tuple(arguments), tuple(dict(keywords).items())
        if call not in signatures:
            signatures[call] = resolve(function, arguments, keywords)
        return signatures[call]

    typing_context.resolve_function_type = resolve_once
    try:
        yield
    finally:
        del typing_context.resolve_function_type


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Holds an inner kernel's LLVM code for its callers, without optimising it or making machine code of it.

    Otherwise numba does both for every kernel, and again in each caller above it. A process that has just
    compiled would also run other machine code than one that loads the cache, with other rounding errors.
    The methods are private to numba. If it stops calling them, compiling is only slower.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # numba needs the module's global variables in its engine, so it gets a copy that emits no functions.
        code = self._final_module
        self._final_module = self._copy_in_engine = code.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = code


class _InnerCompiler(compiler.Compiler):
    """numba's usual compiler, writing into a `_LinkOnlyLibrary`."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class StatePointer:
    """Stands for a named tuple in calls to kernels, which see the same fields.

    numba passes a named tuple by value, so every call copies the description of every array in it. This
    class writes the descriptions into a table once, and a kernel reads `state.name` from that table.

    A field may be an int, a float, an array, another named tuple, or a structured array without dimensions,
    which kernels see as a record. Kernels change the original arrays, and this object keeps them alive.
    """

    def __init__(self, state: Any) -> None:
        self._values = [StatePointer(value) if isinstance(value, tuple) else value for value in state]
        words: list[int] = []
        fields = []
        for name, value in zip(state._fields, self._values, strict=True):
            numba_type, description = _describe(value)
            fields.append((name, numba_type, len(words)))
            words += description
        self._table = np.array(words, np.int64)
        self.address = self._table.ctypes.data
        self._numba_type_ = _PointerType(type(state).__name__, tuple(fields))


def _describe(value: Any) -> tuple[types.Type, list[int]]:
    """Return a field's numba type, and the 64-bit words in which numba holds a value of that type."""
    if isinstance(value, StatePointer):
        return value._numba_type_, [value.address]
    if isinstance(value, float):
        return types.float64, [np.float64(value).view(np.int64).item()]
    if not isinstance(value, np.ndarray):
        return types.int64, [int(value)]
    if value.ndim == 0:
        return numba.from_dtype(value.dtype), [value.ctypes.data]
    # The layout is that of numba's `arystruct_t`. Its first two words would name an owner, and stay empty.
    words = [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    return numba.typeof(value), words


class _PointerType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, types.Type, int], ...]) -> None:
        """`fields` has each field's name and type, and its offset in the table."""
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.fields


register_model(_PointerType)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _PointerType

    def generic_resolve(self, pointer_type: _PointerType, name: str) -> Any:  # type: ignore[override]
        return next((field_type for field, field_type, _ in pointer_type.fields if field == name), None)


@lower_getattr_generic(_PointerType)
def _load_field(context: Any, builder: Any, pointer_type: _PointerType, pointer: Any, name: str) -> Any:
    field_type, offset = next(field[1:] for field in pointer_type.fields if field[0] == name)
    address = builder.gep(pointer, [context.get_constant(types.intp, 8 * offset)])
    value = builder.load(builder.bitcast(address, context.get_value_type(field_type).as_pointer()))
    # The table never changes, so the compiler may move this load out of loops.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@unbox(_PointerType)
def _unbox_pointer(_: _PointerType, state_pointer: Any, unboxer: Any) -> NativeValue:
    address = unboxer.pyapi.object_getattr_string(state_pointer, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)
