"""The demand table: a row for each thing worth granting in a subframe. A policy sets its worth."""

from typing import NamedTuple

from ulsched.cell.state import CellState, FlowClass
from ulsched.lte.bsr import LCGS
from ulsched.records import Grid, Table, new_table
from ulsched.tuning import Tuning

ROWS_PER_FLOW = 16


class Row:
    """Bytes of one flow, of about one age."""

    ue: int  # its candidate's index
    lcg: int
    reason: int
    mandatory: bool  # a block of this size comes before any worth
    spare_only: bool  # for PRBs that reported data leaves
    size_bytes: float
    probability: float  # that the bytes exist
    age_ms: float  # their mean age when the eNB has them, if they are granted now
    head_age_ms: float  # the same of the first
    risk: float  # from 0 to 1: how much its flow's budget depends on a grant now; see budgets.py

    # The policy's.
    kind: int  # of reward: see allocate/problem.py
    worth: float  # of a bit that exists; for a smooth reward, the weight on its curve


class Candidate:
    """A UE with rows. They share a block, and so a block error target."""

    slot: int
    first_row: int
    end_row: int
    queue_bytes: float  # in its rows, but for a mandatory one
    reported_bytes: float
    margin_db: float  # the MCS back-off that meets its block error target
    least_margin_db: float  # what must be left of it, if the block would otherwise cut its data
    widening: float  # of its grant, by a margin that the price has paid for
    may_widen: bool  # spare PRBs may add to that margin
    predicted: bool  # it has such a row
    spare_only: bool  # and one of this kind

    # What a policy may want to know of the UE.
    average_bits: float  # granted per subframe
    use_prbs: float
    snr: float  # linear, up to full_power_prbs
    full_power_prbs: float
    full_rate_bytes: float  # in a subframe that it has to itself
    max_mcs: int
    last_granted: int


class Totals:
    """Of the table."""

    ues: int
    rows: int
    band_prbs: int
    max_grants: int
    air_ms: int  # from the building of a block until the eNB has it
    mean_use_prbs: float  # these two are means over UEs, weighted by their use
    mean_bits: float


class Demand(NamedTuple):
    """All that a built-in policy sees. A candidate's rows are adjacent, and oldest first."""

    totals: Table[Totals]  # (1,)
    ue: Table[Candidate]
    row: Table[Row]
    flow_class: Grid[FlowClass]  # by slot and LCG
    tuning: Table[Tuning]  # (1,)


def new_demand(state: CellState) -> Demand:
    """Return room for every UE of this cell."""
    ues = len(state.context)
    rows = new_table(Row, ues * (1 + LCGS * (2 * ROWS_PER_FLOW)))
    return Demand(
        new_table(Totals), new_table(Candidate, ues), rows, state.flow_class, state.queues.tuning
    )
