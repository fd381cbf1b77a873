"""Lets an entry point convert a NamedTuple of arrays once, instead of on every call.

Numba converts each array of each argument on each call, and a subframe passes hundreds. This
extension leaves other compiled code as it is.
"""

from typing import Any

from llvmlite import ir
from numba.core import (
    boxing,  # noqa: F401 (it registers the converter below)
    cgutils,
    pythonapi,
)
from numba.core.types import containers
from numba.extending import NativeValue, unbox

unbox_tuple = pythonapi._unboxers.lookup(containers.NamedTuple)


def memo(argument: Any) -> Any:
    """Return what to pass to one entry point, again and again, in place of `argument`."""
    return [bytearray(), argument] if hasattr(argument, "_fields") else argument


@unbox(containers.NamedTuple)
@unbox(containers.NamedUniTuple)
def _unbox_tuple_or_memo(kind: Any, given: Any, c: Any) -> NativeValue:
    """The first call fills the memo's bytearray with the native struct; later calls load that."""
    if c.context.enable_nrt:  # not one of our kernels: it counts references to its arrays
        return unbox_tuple(kind, given, c)
    builder, api = c.builder, c.pyapi
    struct = c.context.get_value_type(kind)
    result = cgutils.alloca_once(builder, struct)
    failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
    source = cgutils.alloca_once_value(builder, given)
    filled = cgutils.alloca_once_value(builder, cgutils.false_bit)

    def on_bytearray(function: str, returns: Any, *args: Any) -> Any:
        args = (api.list_getitem(given, api.py_ssize_t(0)), *args)
        signature = ir.FunctionType(returns, [arg.type for arg in args])
        name = f"PyByteArray_{function}"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)

    def stored_struct() -> Any:
        return builder.bitcast(on_bytearray("AsString", api.cstring), struct.as_pointer())

    is_memo = builder.icmp_unsigned("==", api.get_type(given), api.get_c_object("PyList_Type"))
    with builder.if_then(is_memo):
        builder.store(api.list_getitem(given, api.py_ssize_t(1)), source)
        builder.store(cgutils.is_not_null(builder, on_bytearray("Size", api.py_ssize_t)), filled)
    with builder.if_else(builder.load(filled), likely=True) as (recall, convert):
        with recall:
            builder.store(builder.load(stored_struct()), result)
        with convert:
            native = unbox_tuple(kind, builder.load(source), c)
            builder.store(native.value, result)
            builder.store(native.is_error, failed)
            with builder.if_then(builder.and_(is_memo, builder.not_(native.is_error))):
                size = api.py_ssize_t(c.context.get_abi_sizeof(struct))
                status = on_bytearray("Resize", ir.IntType(32), size)
                builder.store(cgutils.is_not_null(builder, status), failed)
                with builder.if_then(cgutils.is_null(builder, status)):
                    builder.store(native.value, stored_struct())
    return NativeValue(builder.load(result), is_error=builder.load(failed))
