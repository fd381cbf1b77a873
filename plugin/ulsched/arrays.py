"""The arrays that kernels take."""

import math
import mmap
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array that no kernel takes; see records.py for those

# In a kernel, int() keeps a narrow integer narrow. This widens it, and is an int to type checkers.
int64 = cast(Callable[[Any], int], np.int64)

NEVER = -(1 << 40)  # a subframe before every event


def record_type(**fields: Any) -> np.dtype[Any]:
    """Return a structured dtype whose fields read as attributes, in kernels and in Python."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Return zeros that cost time and memory only for the pages that are used.

    A cell has room for thousands of UEs. `np.zeros` may clear it all, or 2 MB at a touch.
    """
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    if (size_bytes := count * np.dtype(dtype).itemsize) < 16 * mmap.PAGESIZE:
        return np.zeros(shape, dtype)
    return np.frombuffer(mmap.mmap(-1, size_bytes, mmap.MAP_PRIVATE), dtype).reshape(shape)
