"""Lets kernels pass a NamedTuple of arrays, a *bundle*, as one pointer.

Numba would convert each array on each call from Python, and copy all their fields on each call
within a kernel. A subframe passes hundreds, which costs time both to run and to compile.
The pointer leads to 64-bit words: each array's address and shape, and each integer or flag.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_WORD = ir.IntType(64)
_IS_TUPLE = 1 << 26  # Py_TPFLAGS_TUPLE_SUBCLASS


class Bundle(types.Type):
    """Numba's type for one."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields, self.words = {}, 0
        for field, kind in fields.items():
            self.fields[field] = kind, self.words
            self.words += kind.words if isinstance(kind, Bundle) else 1 + getattr(kind, "ndim", 0)
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


def type_of(argument: Any) -> Any:
    """Return Numba's type for a kernel's argument."""
    if not _is_bundle(argument):
        return numba.typeof(argument)
    fields = zip(argument._fields, map(type_of, argument), strict=True)
    return Bundle(type(argument).__name__, dict(fields))


def _is_bundle(argument: Any) -> bool:
    def is_dense(field: Any) -> bool:
        return field.flags.c_contiguous if isinstance(field, np.ndarray) else _is_bundle(field)

    if not hasattr(argument, "_fields"):
        return False
    memory = [field for field in argument if not isinstance(field, int)]
    return bool(memory) and all(map(is_dense, memory))


class _Packed(bytes):
    bundle: Any  # keeps the arrays alive


def pack(argument: Any) -> Any:
    """Return what to pass to an entry point, again and again, in place of `argument`."""
    if not _is_bundle(argument):
        return argument
    packed = _Packed(np.array(list(_words(argument)), np.int64).tobytes())
    packed.bundle = argument
    return packed


def _words(bundle: Any) -> Iterator[int]:
    for field in bundle:
        if isinstance(field, np.ndarray):
            yield from (field.ctypes.data, *field.shape)
        else:
            yield from [field] if isinstance(field, int) else _words(field)


@register_model(Bundle)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Bundle) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Bundle

    def generic_resolve(self, kind: Bundle, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


@lower_getattr_generic(Bundle)
def _read_field(context: Any, builder: Any, kind: Bundle, words: Any, name: str) -> Any:
    field, at = kind.fields[name]

    def word(index: int) -> Any:
        loaded = builder.load(builder.gep(words, [_WORD(at + index)]))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(field, Bundle):
        return builder.gep(words, [_WORD(at)])
    if not isinstance(field, types.Array):
        return context.cast(builder, word(0), types.int64, field)
    array = context.make_array(field)(context, builder)
    item = context.get_data_type(field.dtype)
    shape = [word(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), item.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@unbox(Bundle)
def _unbox(_kind: Bundle, given: Any, c: Any) -> NativeValue:
    """Take what `pack` made, or else call that now."""
    builder, api = c.builder, c.pyapi
    packed = cgutils.alloca_once_value(builder, given)
    api.incref(given)
    flags = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(api.ulong, [api.pyobj]), "PyType_GetFlags"
    )
    is_tuple = builder.and_(builder.call(flags, [api.get_type(given)]), api.ulong(_IS_TUPLE))
    with builder.if_then(cgutils.is_not_null(builder, is_tuple), likely=False):
        function = api.unserialize(api.serialize_object(pack))
        builder.store(api.call_function_objargs(function, [given]), packed)
        api.decref(function)
        api.decref(given)
    held, words = builder.load(packed), cgutils.alloca_once(builder, api.cstring)
    with builder.if_then(cgutils.is_not_null(builder, held), likely=True):
        builder.store(api.bytes_as_string(held), words)
    return NativeValue(
        builder.bitcast(builder.load(words), _WORD.as_pointer()),
        is_error=cgutils.is_null(builder, builder.load(words)),
        cleanup=lambda: api.decref(held),
    )
