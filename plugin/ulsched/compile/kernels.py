"""The decorator for code on the subframe path, and the quick way to call it."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ulsched.compile.cache import folder_of

Function = TypeVar("Function", bound=Callable[..., Any])

TESTED_NUMBA = (0, 60), (0, 68)  # the oldest and newest whose internals we rely on


def _load_internals() -> Any:
    if numba.config.DISABLE_JIT:
        return None
    (oldest, newest), found = TESTED_NUMBA, tuple(map(int, numba.__version__.split(".")[:2]))
    try:
        if not oldest <= found <= newest:
            raise RuntimeError("it is untested")
        from ulsched.compile import internals

        internals.check()
    except Exception as error:  # private code may fail in any way
        logging.getLogger(__name__).warning(
            f"ulsched cannot use the internals of Numba {numba.__version__} ({error}), and falls "
            "back to its public API: the same grants, but too slowly for a live cell. Run: pip "
            f"install 'numba>=0.{oldest[1]},<0.{newest[1] + 1}'"
        )
        return None
    return internals


_internals = _load_internals()


def kernel(function: Function) -> Function:
    """Compile `function` with Numba on first use, and cache the result on disk.

    A kernel cannot allocate or return arrays: the caller owns all memory. In exchange it does no
    reference counting, which would otherwise cost more than the arithmetic. Only a literal index
    may be negative.
    """
    if _internals:
        return cast(Function, _internals.Kernel(function))
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder_of(function) / "public")
    try:
        return cast(Function, numba.njit(error_model="numpy", cache=True)(function))
    finally:
        numba.config.CACHE_DIR = previous


def needs_compiling(function: Any) -> bool:
    """Return whether another process could spare this one the compiling of a kernel."""
    return bool(_internals) and not function.is_cached()


_BOUND: dict[Any, tuple[Any, Callable[..., Any]]] = {}


def bind(function: Any, *args: Any, then: tuple[Any, ...] = ()) -> Callable[..., Any]:
    """Return a kernel with its first arguments set. The rest must have the types of `then`.

    The result skips Numba's type check on each call, which takes longer than most kernels run.
    """
    types = _types((*args, *then))
    if function not in _BOUND:
        if not (_internals or numba.config.DISABLE_JIT):
            function.compile(tuple(map(numba.typeof, (*args, *then))))
        _BOUND[function] = types, function.entry_point(*args, *then) if _internals else function
    if types != _BOUND[function][0]:
        raise TypeError(f"the kernel {function.__name__} was bound with other types before")
    return partial(_BOUND[function][1], *(map(_internals.pack, args) if _internals else args))


def _types(argument: Any) -> Any:
    """Return what decides an argument's layout in memory, far more quickly than `numba.typeof`."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.c_contiguous
    if isinstance(argument, tuple):
        return type(argument), *map(_types, argument)
    return type(argument)
