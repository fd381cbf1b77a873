"""What a user's policy sees and returns. docs/policies.md describes every field."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulsched.arrays import Bools, Floats, Ints
from ulsched.errors import UlschedError

Words = NDArray[np.str_]


def _no_rows() -> Any:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class DemandView:
    """The R rows that could be granted now. A row is bytes of one flow, of about one age."""

    ue: Ints  # as `CellView.ue` has it
    ue_index: Ints  # where its UE is in the arrays of the CellView
    lcg: Ints
    qci: Ints
    bytes: Floats
    age_ms: Floats  # their mean age when the eNB has them, if they are granted now
    head_age_ms: Floats  # the same of the first
    budget_ms: Floats
    reliability: Floats  # the share of its flow that is to be within the budget
    class_weight: Floats
    probability: Floats  # that the bytes exist
    reason: Words  # data, sr, signalling, probe or predicted
    mandatory: Bools  # it is granted whatever its worth
    spare_only: Bools  # it only gets PRBs that other rows leave
    risk: Floats  # from 0 to 1: how much its flow's budget depends on a grant now
    worth: Floats  # what the policy `auto` says

    def __len__(self) -> int:
        return len(self.bytes)


@dataclass(frozen=True, eq=False)
class RecentGrants:
    """The latest 32 grants of each of N UEs, the newest first. Every array is (N, 32)."""

    outcome: Words  # none, pending, retrying, decoded, lost, unused or refused
    subframe: Ints
    first_prb: Ints
    prbs: Ints
    mcs: Ints
    block_bytes: Ints
    data_bytes: Ints  # that it delivered; -1 where that is not known
    failures: Ints  # of its transmissions so far


@dataclass(frozen=True)
class CellView:
    """One cell in one subframe, with N connected UEs and M sub-bands. The arrays are read-only."""

    name: str
    subframe: int  # the one being scheduled, as a run's tables count it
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
    lcg_hol_ms: Floats = field(default_factory=_no_rows)  # (N, 4)
    lcg_budget_ms: Floats = field(default_factory=_no_rows)  # (N, 4)
    bulk: Bools = field(default_factory=_no_rows)  # (N,) it builds a queue whatever it is given
    next_arrival_ms: Floats = field(default_factory=_no_rows)  # (N,) infinite if none is expected
    ue: Ints = field(default_factory=_no_rows)  # (N,) as in a run's tables; -1 while unknown
    group: Words = field(default_factory=_no_rows)  # (N,) empty without one
    full_rate_kbps: Floats = field(default_factory=_no_rows)  # (N,) with the band to itself
    average_prbs: Floats = field(default_factory=_no_rows)  # (N,) granted recently, in a subframe
    used_prbs: Ints = field(default_factory=_no_rows)  # (N,) in all, retransmissions included
    demand: DemandView = field(default_factory=_no_rows)
    grants: RecentGrants = field(default_factory=_no_rows)
    seed: int = 1
    folder: Path = Path()  # the run's, for files of your own

    def log(self, **values: ArrayLike) -> None:
        """Add to the run's policy.parquet. Each value is a number or a text, or one for each UE."""


@dataclass(frozen=True, kw_only=True)
class Additions:
    """What an answer may ask beside its worths. Each is (N,), or one number for all UEs."""

    ahead_bytes: ArrayLike | None = None  # a grant with room for these, whatever was reported
    margin_db: ArrayLike | None = None  # is added to the margin below the expected SINR
    target_bler: ArrayLike | None = None  # sets that margin; 0 leaves it to the agent
    max_prbs: ArrayLike | None = None


@dataclass(frozen=True)
class Worth(Additions):
    """Maximise Σ worth · probability · bits served, over the rows of `cell.demand`."""

    worth: ArrayLike | None = None  # (R,) not negative; None for those of `auto`


@dataclass(frozen=True)
class Weights(Additions):
    """Maximise Σ weight · bytes served, with each UE served up to its queue."""

    weight: ArrayLike  # (N,) not negative


@dataclass(frozen=True)
class Reward(Additions):
    """Maximise a sum of concave, piecewise linear rewards of up to 16 pieces each."""

    end_bytes: ArrayLike  # (N, L) where each piece ends; never falling
    slope: ArrayLike  # (N, L) reward per byte within it; not negative and never rising


@dataclass(frozen=True)
class Grants:
    """Grant these widths. The agent places them and picks the MCS, unless those are given too."""

    prbs: ArrayLike  # (N,) 0 for no grant
    first_prb: ArrayLike | None = None  # (N,)
    mcs: ArrayLike | None = None  # (N,) needs first_prb


Answer = Worth | Weights | Reward | Grants


class Policy(Protocol):
    """A user's policy. Each cell gets its own instance, whose `close()`, if any, is called last."""

    def decide(self, cell: CellView) -> Answer:
        """Schedule one subframe."""


class PolicyError(UlschedError):
    """A user's policy raised an exception, or returned something unusable."""
