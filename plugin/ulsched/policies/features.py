"""A cell's UEs as rows of numbers from 0 to 1, the same in training and in a deployed policy."""

import numpy as np

from ulsched.arrays import Floats
from ulsched.policies.interface import CellView

__all__ = ["FEATURES", "features"]

# What maps to 0 and to 1, and whether on a scale of log(1 + x). Values beyond are clipped.
_SCALES = {
    "connected": (0, 1, False),
    "queue_bytes": (0, 1e6, True),
    "hol_ms": (0, 1e4, True),
    "budget_ms": (0, 1e4, True),
    "bulk": (0, 1, False),
    "class_weight": (0, 100, True),
    "sinr_db": (-10, 40, False),
    "full_power_prbs": (0, 100, True),
    "average_kbps": (0, 1e5, True),
    "bler": (0, 1, False),
}
FEATURES = tuple(_SCALES)

_ENDS = np.array([np.log1p(ends) if is_log else ends for *ends, is_log in _SCALES.values()], float)
_LOW, _SPAN = _ENDS[:, :1], np.diff(_ENDS)
_IS_LOG = np.array([[is_log] for *_, is_log in _SCALES.values()])


def features(cell: CellView) -> Floats:
    """Return a row for each UE, with a column for each of FEATURES."""
    return scaled(unscaled(cell))


def unscaled(cell: CellView) -> Floats:
    """Return a row for each of FEATURES, with a column for each UE."""
    budget_ms = cell.lcg_budget_ms.min(axis=1, where=cell.lcg_qci > 0, initial=np.inf)
    derived = {"connected": np.ones(len(cell.rnti)), "budget_ms": budget_ms}
    return np.array([derived[name] if name in derived else getattr(cell, name) for name in _SCALES])


def scaled(table: Floats) -> Floats:
    """Turn what `unscaled` returns into what `features` returns."""
    values = np.log1p(table, out=table.astype(float), where=_IS_LOG)
    return ((values - _LOW) / _SPAN).clip(0, 1).T
