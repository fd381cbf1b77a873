"""MCS back-off: fewer failures than usual, as far as the delay saved pays for the PRBs."""

import math

from ulsched.cell.state import CellState
from ulsched.cell.table import Candidate, Demand
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import DB_TO_LN
from ulsched.estimate.dips import depth_db
from ulsched.estimate.link import bler_target, margin_db
from ulsched.estimate.width import prbs_for
from ulsched.lte.blocks import MOST_BYTES_PER_PRB
from ulsched.lte.mcs import MCS_STEP_DB

_LOSSY_BLER_SHARE = 1 / 20  # of `target_bler`, without HARQ: part of what that setting means


@kernel
def choose_margin(state: CellState, demand: Demand, candidate: Candidate, price_ms: float) -> None:
    """Set a candidate's margin, and by how much that widens its grant."""
    slot, band, tuning = candidate.slot, state.channels.band[0], demand.tuning[0]
    link, usual_bler = state.channels.link[slot], band.target_bler
    size_bytes = max(candidate.queue_bytes, candidate.reported_bytes, 1.0)
    size_bytes = max(size_bytes, state.context[slot].mandatory_bytes)
    is_small = size_bytes < MOST_BYTES_PER_PRB * band.prbs and tuning.failure_ms > 0
    candidate.margin_db, candidate.widening = 0.0, 1.0
    if not (is_small or band.lossy):
        return
    dip_db = depth_db(tuning, state.dip[slot], link, state.cell[0].now)
    most_db = dip_db + 2 * MCS_STEP_DB  # more would buy nothing
    failure_ms, most_bler = tuning.failure_ms, usual_bler
    if band.lossy:
        failure_ms += tuning.rlc_retry_ms
        most_bler *= _LOSSY_BLER_SHARE
        candidate.margin_db = min(margin_db(link, usual_bler, most_bler), most_db)
    if not is_small:
        return
    if candidate.reported_bytes == 0 and candidate.predicted:
        failure_ms *= demand.row[candidate.end_row - 1].probability

    # The margin that rides out the lowest recent SINR, or else the one that suits the usual error.
    bare_prbs = prbs_for(link, size_bytes)
    prbs = max(bare_prbs, 1.0)
    bler = min(bler_target(link, prbs, price_ms, failure_ms), most_bler)
    usual_db = min(margin_db(link, usual_bler, bler), most_db)
    for tried_db in (max(dip_db, usual_db), usual_db):
        if tried_db > candidate.margin_db:
            more_prbs = prbs_for(link, size_bytes, math.exp(-DB_TO_LN * tried_db)) - prbs
            # Beyond the UE's power a margin costs time too, and does more harm than good.
            has_power = min(prbs + more_prbs, band.prbs) <= link.full_power_prbs + 0.5
            if has_power and price_ms * more_prbs < usual_bler * failure_ms:
                candidate.margin_db = tried_db
                candidate.widening = (prbs + more_prbs) / bare_prbs
