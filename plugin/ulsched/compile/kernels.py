"""The decorator for code on the subframe path, and the quick way to call it."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ulsched.compile.bundles import pack
from ulsched.compile.internals import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` with Numba on first use, and cache the result on disk.

    A kernel cannot allocate or return arrays: the caller owns all memory. In exchange it does no
    reference counting, which would otherwise cost more than the arithmetic. Only a literal index
    may be negative.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function))


def needs_compiling(function: Any) -> bool:
    """Return whether another process could spare this one the compiling of a kernel."""
    return isinstance(function, Kernel) and not function.is_cached()


_BOUND: dict[Any, tuple[Any, Callable[..., Any]]] = {}


def bind(function: Any, *args: Any, then: tuple[Any, ...] = ()) -> Callable[..., Any]:
    """Return a kernel with its first arguments set. The rest must have the types of `then`.

    The result skips Numba's type check on each call, which takes longer than most kernels run.
    """
    if not isinstance(function, Kernel):  # under NUMBA_DISABLE_JIT
        return partial(function, *args)
    types = _types((*args, *then))
    if function not in _BOUND:
        _BOUND[function] = types, function.entry_point(*args, *then)
    if types != _BOUND[function][0]:
        raise TypeError(f"the kernel {function.__name__} was bound with other types before")
    return partial(_BOUND[function][1], *map(pack, args))


def _types(argument: Any) -> Any:
    """Return what decides an argument's layout in memory, far more quickly than `numba.typeof`."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.c_contiguous
    if isinstance(argument, tuple):
        return type(argument), *map(_types, argument)
    return type(argument)
