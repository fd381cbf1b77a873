"""Names for the array types that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array; the dtype beside its use names the fields
Record = Any  # one element of such an array; writing to it writes to the array

NEVER = -(1 << 40)  # a subframe before every event


def record_type(**fields: Any) -> np.dtype[Any]:
    """Return a structured dtype whose fields read as attributes, in kernels and in Python."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
