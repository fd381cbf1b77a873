"""Names for the array types that kernels take."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array; the dtype beside its use names the fields
Record = Any  # one element of such an array; writing to it writes to the array

# In a kernel, int() keeps a narrow integer narrow. This widens it, and is an int to type checkers.
int64 = cast(Callable[[Any], int], np.int64)

NEVER = -(1 << 40)  # a subframe before every event


def record_type(**fields: Any) -> np.dtype[Any]:
    """Return a structured dtype whose fields read as attributes, in kernels and in Python."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
