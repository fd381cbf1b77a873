"""What a user's policy sees and returns. Every array has one row per UE, in the same order."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ulsched.arrays import Bools, Floats, Ints
from ulsched.errors import UlschedError


def _no_rows() -> Any:
    return np.empty(0)


@dataclass(frozen=True)
class CellView:
    """One cell in one subframe, with N connected UEs and M sub-bands. The arrays are read-only."""

    name: str
    subframe: int  # the one being scheduled
    max_grants: int
    free_prbs: Bools  # (PRBs,)
    subband_of_prb: Ints  # (PRBs,)
    rnti: Ints  # (N,)
    schedulable: Bools  # (N,) False while the UE cannot take a new grant
    barred_prbs: Bools  # (N, PRBs) those that frequency reuse denies it
    queue_bytes: Ints  # (N,) estimated, and not yet covered by a grant
    lcg_queue_bytes: Ints  # (N, 4) the same by logical channel group
    lcg_qci: Ints  # (N, 4) the lowest QCI in each; 0 for signalling or no bearer
    hol_ms: Floats  # (N,) estimated age of the oldest of those bytes; 0 if there is none
    class_weight: Floats  # (N,) the largest configured weight among its waiting data
    sinr_db: Floats  # (N,) on a narrow grant
    subband_sinr_db: Floats  # (N, M)
    full_power_prbs: Floats  # (N,) a wider grant spreads the same power, which lowers the SINR
    average_kbps: Floats  # (N,) granted recently
    bler: Floats  # (N,) of recent first transmissions
    lcg_hol_ms: Floats = field(default_factory=_no_rows)  # (N, 4) hol_ms by logical channel group
    lcg_budget_ms: Floats = field(
        default_factory=_no_rows
    )  # (N, 4) the delay budget: its class's, or else its QCI's
    bulk: Bools = field(
        default_factory=_no_rows
    )  # (N,) it has a flow that builds a queue whatever it is given
    next_arrival_ms: Floats = field(
        default_factory=_no_rows
    )  # (N,) from `subframe`; infinite if none is expected


@dataclass(frozen=True)
class Weights:
    """Maximise Σ weight · bytes served, with each UE served up to its queue."""

    weight: ArrayLike  # (N,) not negative


@dataclass(frozen=True)
class Reward:
    """Maximise a sum of concave, piecewise linear rewards of up to 16 pieces each."""

    end_bytes: ArrayLike  # (N, L) where each piece ends; never falling
    slope: ArrayLike  # (N, L) reward per byte within it; not negative and never rising


@dataclass(frozen=True)
class Grants:
    """Grant these widths. The agent places them and picks the MCS, unless those are given too."""

    prbs: ArrayLike  # (N,) 0 for no grant
    first_prb: ArrayLike | None = None  # (N,)
    mcs: ArrayLike | None = None  # (N,) needs first_prb


class Policy(Protocol):
    """A user's policy. Each cell gets its own instance."""

    def decide(self, cell: CellView) -> Weights | Reward | Grants:
        """Schedule one subframe."""


class PolicyError(UlschedError):
    """A user's policy raised an exception, or returned something unusable."""
