"""Turns the fields of an answer into arrays, or names the field and the row that is unusable."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ulsched.allocate.pose import PIECES
from ulsched.arrays import Bools, Floats, Ints
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS
from ulsched.policies.interface import CellView, PolicyError, Reward

LARGEST_BLOCK_BYTES = int(BLOCK_BYTES.max())
NOT_NEGATIVE = "Keep it finite, and 0 or more"
# The least and the most of each field of `Additions`.
ADDITIONS = {
    "ahead_bytes": (0, LARGEST_BLOCK_BYTES),
    "margin_db": (-100, 100),
    "target_bler": (0, 0.9),
    "max_prbs": (0, np.inf),
}


def numbers(name: str, given: ArrayLike | None) -> Floats:
    """Return a field as the kernels need it."""
    try:
        return np.asarray(given, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise PolicyError(f"{name} is not an array of numbers: {error}") from None


def per_ue(name: str, given: ArrayLike | None, ues: int, dimensions: int = 1) -> Floats:
    """Return a field that has a row for each UE."""
    array = numbers(name, given)
    if array.ndim != dimensions or len(array) != ues:
        shape = f"({ues},{' L' if dimensions == 2 else ''})"
        raise PolicyError(f"{name} has the shape {array.shape}. Give one row per UE: {shape}.")
    return array


def refuse(name: str, array: Floats, is_wrong: Bools, cell: CellView, fix: str) -> NoReturn:
    """Name the first wrong number of a field with a row for each UE."""
    at = tuple(np.argwhere(is_wrong)[0])
    raise PolicyError(f"{name} is {array[at]} for RNTI {cell.rnti[at[0]]}, in row {at[0]}. {fix}.")


def amounts(name: str, array: Floats, is_used: Bools, cell: CellView) -> Floats:
    """Return a copy in which unusable numbers are 0. Only rows that are not used may hold any."""
    is_sound = (array >= 0) & (array < np.inf)
    if is_sound.all():
        return array.copy()
    if (is_wrong := (~is_sound.T & is_used).T).any():
        refuse(name, array, is_wrong, cell, NOT_NEGATIVE)
    return np.where(is_sound, array, 0.0)


def whole(name: str, given: ArrayLike | None, is_used: Bools, cell: CellView) -> Ints:
    """Return a field of whole numbers, one for each UE."""
    array = amounts(name, per_ue(name, given, len(is_used)), is_used, cell)
    if (has_fraction := (array % 1 > 0) & is_used).any():
        refuse(name, array, has_fraction, cell, "It may have no fraction, so round it")
    return np.minimum(array, 1 << 20).astype(np.int64)


def addition(kind: str, field: str, given: ArrayLike, ues: int, cell: CellView) -> Floats:
    """Return a field of `Additions`, with a number for each UE."""
    name, (least, most) = f"{kind}.{field}", ADDITIONS[field]
    array = numbers(name, given)
    array = per_ue(name, array, ues) if array.ndim else np.full(ues, array)
    if not (is_sound := (array >= least) & (array <= most)).all():
        span = f"from {least} to {most}" if most < np.inf else f"{least} or more"
        refuse(name, array, ~is_sound, cell, f"Keep it {span}")
    return array


def pieces(reward: Reward, is_used: Bools, cell: CellView) -> tuple[Floats, Floats]:
    """Return a reward's ends and slopes. A row that is neither used nor concave earns nothing."""
    end_bytes, slope = (
        amounts(name, per_ue(name, given, len(is_used), 2), is_used, cell)
        for name, given in (("Reward.end_bytes", reward.end_bytes), ("Reward.slope", reward.slope))
    )
    if end_bytes.shape != slope.shape or slope.shape[1] > PIECES:
        raise PolicyError(f"Reward's two arrays must have one shape, with up to {PIECES} pieces.")
    is_bent = ((np.diff(end_bytes) < 0) | (np.diff(slope) > 0)).any(axis=1)
    if len(rows := np.flatnonzero(is_bent & is_used)):
        raise PolicyError(
            f"Reward is not concave for RNTI {cell.rnti[rows[0]]}, in row {rows[0]}: end_bytes "
            "must never fall, nor slope rise."
        )
    slope[is_bent] = 0
    return end_bytes, slope


def placement(cell: CellView, prbs: Ints, first_prb: Ints) -> None:
    """Refuse exact grants that cannot be issued."""
    ues = np.flatnonzero(prbs).tolist()
    if len(ues) > cell.max_grants:
        raise PolicyError(f"there are {len(ues)} grants, but cell.max_grants is {cell.max_grants}.")
    free = cell.free_prbs.copy()
    for ue in ues:
        span = slice(first_prb[ue], first_prb[ue] + prbs[ue])
        grant = f"the grant for RNTI {cell.rnti[ue]}, in row {ue},"
        if not cell.schedulable[ue]:
            raise PolicyError(f"{grant} is for a UE that is busy. Check cell.schedulable.")
        if prbs[ue] not in VALID_PRBS:
            raise PolicyError(f"{grant} has {prbs[ue]} PRBs. Use a number of the form 2^a·3^b·5^c.")
        if span.stop > len(free) or not free[span].all() or cell.barred_prbs[ue, span].any():
            raise PolicyError(
                f"{grant} overlaps another, or is not within cell.free_prbs less the UE's "
                "cell.barred_prbs."
            )
        free[span] = False
