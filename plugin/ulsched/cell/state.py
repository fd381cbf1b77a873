"""Everything the agent knows of one cell, as arrays in which each UE has a slot."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import NEVER, Bools, Floats, Ints, zeros
from ulsched.cell.causes import CAUSES
from ulsched.cell.restraint import Restraint
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import Patterns, clear_patterns, new_patterns
from ulsched.estimate.channel import Channels, clear_channel, new_channels
from ulsched.estimate.dips import Dip
from ulsched.estimate.ledger import Queues, clear_queues, new_queues
from ulsched.estimate.width import prbs_for
from ulsched.lte.bsr import LCGS
from ulsched.records import Grid, Table, new_grid, new_table
from ulsched.tuning import Tuning

PLANS = 32  # more subframes than a grant is made ahead
_BULK_AFTER_MS, _BULK_BAND_MS = 400, 12  # what `CellView.bulk` means


class Cell:
    """The subframe in hand, the configuration, and figures of the whole cell."""

    now: int  # the latest report's subframe
    ahead_subframes: int  # grants are for now + this
    origin: int  # the subframe from which a user's policy counts
    max_grants: int
    free_prbs: int
    issued: int  # grants in this subframe; the two fields above are what they left
    active_count: int
    slots_used: int  # no later slot has held a UE
    stalls: int  # times that a UE held data for a second and delivered none

    smoothing: float  # of average_bits and use_prbs, per subframe
    log_kept: float  # ln(1 − smoothing)
    poll_subframes: int
    early_grants: bool
    predicts: bool
    wants_estimates: bool
    wants_reasons: bool
    keeps_waitlist: bool  # see allocate/waitlist.py
    next_wake_at: int  # no idle UE is expected to have data before
    shortlist_ues: int
    share_prbs: int  # the band over the most grants, as of the last review
    reach_prbs: int  # rows tell ages apart as far as a grant this wide could carry
    likely_price: float  # the allocator's, in the last subframe with grants

    # See price.py.
    reported_prbs: float  # that this subframe's reported data would take
    predicted_prbs: float  # that the last subframe's predicted data was expected to take
    mean_use_prbs: float  # these two are means over UEs, weighted by their use
    mean_bits: float
    load: float
    waste_share: float
    waste_is_priced: bool  # a wasted PRB counts by the load; otherwise in full
    spent_prbs: float
    predicted_grants: int  # these three are totals
    predicted_hits: int
    wasted_prbs: float


class UeContext:
    """A UE's limits, and what it has been granted."""

    rnti: int  # 0: the slot is free
    serial: int
    active: bool  # is in CellState.active
    wake_at: int  # while it is idle: when to look at it again, or 0
    waitlisted: bool  # is left out of the demand table; the next four are as of its last review
    has_news: bool  # a report has named it since
    waiting_lcgs: int  # a bit for each that had data
    queue_prbs: float
    rough_surplus: float
    restricted: bool  # some PRBs are barred
    min_block_bytes: int
    max_block_bytes: int  # 0: no limit
    max_mcs: int
    poll_subframes: int  # if above 0, its class is polled this often even in a full cell
    has_budget: bool  # these two: if any of its flows is so
    is_tight: bool
    taken_at: int  # the latest report after which it could take no further grant
    refused_in_a_row: int
    refused_at: int
    waiting_since: int  # its queue has not been empty since
    mandatory_bytes: int  # this subframe: the block that it gets whatever the policy says
    # By subframe, in a ring: -1, or for a predicted grant what a wasted PRB of it counts for.
    waste_weight: Annotated[Floats, ("f4", (PLANS,))]
    average_bits: float  # granted per subframe, as of average_at
    use_prbs: float  # likewise
    average_at: int
    widening: float  # the mean factor by which margins have widened its grants
    used_prbs: int  # in all, retransmissions included
    last_prbs: int
    last_mcs: int
    stalled: bool  # now, and ever
    has_stalled: bool
    long_queue_ms: int  # for how long its BSRs have shown a long queue
    bulk_ms: int  # in all


class FlowClass:
    """How the configuration and the bearers say that an LCG is to be treated."""

    weight: float
    fairness: float
    named_kind: int  # of reward, if its class names one; otherwise -1
    urgency: float  # the default bearer's budget over its own
    is_classed: bool  # its class sets its weight or reward, or it is signalling
    may_be_bulk: bool
    signalling: bool
    configured: bool
    acknowledged: bool
    qci: int
    budget_ms: float
    reliability: float  # the share of its packets that is to be within the budget
    miss_ms: float  # the delay that is as bad as one miss; 0 if its budget is not one to keep
    is_tight: bool  # an SR and a few round trips may use the budget up
    is_stated: bool  # someone asked for this budget, and so is told if it is not kept
    discard_ms: int
    poll_subframes: int
    drain_rank: int  # 0 for the LCG that the UE drains first


class Due:
    """The mandatory grant that a UE is due."""

    since: int
    reason: int
    size_bytes: int
    spare_only: bool  # only if data leaves PRBs for it
    lcg: int  # these three are of the data that it may find
    probability: float
    age_ms: float


class Misses:
    """One flow's blocks with data, and those that seem to have been late, by cause."""

    blocks: int
    late: Annotated[Ints, ("i8", (len(CAUSES),))]


class CellState(NamedTuple):
    """A cell with room for N UEs. Idle UEs are not `active`, and cost nothing per subframe."""

    cell: Table[Cell]  # (1,)
    context: Table[UeContext]  # (N,)
    due: Table[Due]  # (N,)
    restraint: Table[Restraint]  # (N,)
    flow_class: Grid[FlowClass]  # (N, LCGS)
    misses: Grid[Misses]  # (N, LCGS)
    barred: Bools  # (N, PRBs)
    free: Bools  # (PRBs,)
    slot_after_rnti: NDArray[np.int16]  # (65536,) one more than the slot; 0: unknown
    active: Ints  # (N,) slots
    queues: Queues
    channels: Channels
    dip: Table[Dip]  # (N,)
    patterns: Patterns


def new_cell_state(ues: int, prbs: int, subbands: int, tuning: Tuning) -> CellState:
    """Return an empty cell. Memory is only touched as slots are used."""
    return CellState(
        cell=new_table(Cell),
        context=new_table(UeContext, ues),
        due=new_table(Due, ues),
        restraint=new_table(Restraint, ues),
        flow_class=new_grid(FlowClass, ues, LCGS),
        misses=new_grid(Misses, ues, LCGS),
        barred=zeros((ues, prbs), np.bool_),
        free=np.zeros(prbs, np.bool_),
        slot_after_rnti=np.zeros(1 << 16, np.int16),
        active=zeros(ues, np.int64),
        queues=new_queues(ues, tuning),
        channels=new_channels(ues, subbands, tuning),
        dip=new_table(Dip, ues),
        patterns=new_patterns(ues),
    )


_NEW_CONTEXT, _NEW_RESTRAINT = new_table(UeContext), new_table(Restraint)
_NEW_MISSES = new_table(Misses)
_NEW_CONTEXT["taken_at"] = _NEW_CONTEXT["refused_at"] = NEVER
_NEW_CONTEXT["widening"] = 1


@kernel
def admit(state: CellState, slot: int) -> None:
    """Make a slot ready for a new UE."""
    cell, still_listed = state.cell[0], state.context[slot].active
    cell.slots_used = max(cell.slots_used, slot + 1)
    state.context[slot] = _NEW_CONTEXT[0]
    state.context[slot].active, state.context[slot].waiting_since = still_listed, cell.now
    state.restraint[slot] = _NEW_RESTRAINT[0]
    for lcg in range(LCGS):
        state.misses[slot, lcg] = _NEW_MISSES[0]
    clear_queues(state.queues, slot)
    clear_channel(state.channels, slot)
    clear_patterns(state.patterns, slot)
    state.dip[slot].at, state.dip[slot].share = NEVER, 0.0


@kernel
def set_context(
    state: CellState,
    slot: int,
    limits: tuple[int, int, int, int],
    resend_bytes: int,
    restricted: bool,
    classes: Table[FlowClass],
) -> None:
    """Set a UE's RNTI, smallest and largest block and highest MCS, and the class of each LCG."""
    context, ue = state.context[slot], state.queues.ue[slot]
    context.rnti, context.min_block_bytes, context.max_block_bytes, context.max_mcs = limits
    context.restricted, context.poll_subframes = restricted, 0
    context.waitlisted = context.has_budget = context.is_tight = False
    if resend_bytes != ue.resend_bytes:
        ue.resend_bytes, ue.resend_changed_at = resend_bytes, state.cell[0].now
    for lcg in range(LCGS):
        known, flow = classes[lcg], state.queues.flow[slot, lcg]
        state.flow_class[slot, lcg] = known
        flow.configured, flow.acknowledged = known.configured, known.acknowledged
        flow.discard_ms, ue.drain_order[known.drain_rank] = known.discard_ms, lcg
        if known.poll_subframes > 0 and not 0 < context.poll_subframes < known.poll_subframes:
            context.poll_subframes = known.poll_subframes
        context.has_budget |= known.miss_ms > 0
        context.is_tight |= known.is_tight
    if context.is_tight or resend_bytes > 0:  # a poll may be due before its first packet
        activate(state.cell[0], context, state.active, slot)


@kernel
def activate(cell: Cell, context: UeContext, active: Ints, slot: int) -> None:
    """Have the UE looked at in every subframe, until it is idle again."""
    context.has_news = True
    if not context.active:
        context.active = True
        context.waiting_since = cell.now
        active[cell.active_count] = slot
        cell.active_count += 1


@kernel
def kept_share(cell: Cell, context: UeContext) -> float:
    """Return what is left by now of the UE's moving averages."""
    return math.exp(cell.log_kept * (cell.now - context.average_at))


@kernel
def renew_means(state: CellState) -> None:
    """Set the cell's mean use and rate, as the UE that holds a random granted PRB has them."""
    cell = state.cell[0]
    total = use_prbs = bits = 1e-9
    for slot in state.active[: cell.active_count]:
        context = state.context[slot]
        kept = kept_share(cell, context)
        own_prbs = kept * context.use_prbs
        total += own_prbs
        use_prbs += own_prbs * own_prbs
        bits += own_prbs * kept * context.average_bits
    cell.mean_use_prbs, cell.mean_bits = use_prbs / total, bits / total


@kernel
def is_bulk(state: CellState, slot: int) -> bool:
    """Return whether a long queue has stood for a long time. It is shown, and decides no grant."""
    return state.context[slot].long_queue_ms >= _BULK_AFTER_MS and _reports_long_queue(state, slot)


@kernel
def time_long_queue(state: CellState, slot: int, may_have_changed: bool) -> None:
    """Count this subframe towards `is_bulk`, and towards the UE's time as bulk."""
    context = state.context[slot]
    is_long = _reports_long_queue(state, slot) if may_have_changed else context.long_queue_ms > 0
    context.long_queue_ms = context.long_queue_ms + 1 if is_long else 0
    if context.long_queue_ms >= _BULK_AFTER_MS:
        context.bulk_ms += 1


@kernel
def _reports_long_queue(state: CellState, slot: int) -> bool:
    """Judge by the latest BSR, since the estimate falls between BSRs however full the queue is."""
    for lcg in range(LCGS):
        flow = state.queues.flow[slot, lcg]
        size_bytes = max(flow.reported_bytes, flow.true_queue_bytes)
        if state.flow_class[slot, lcg].may_be_bulk and size_bytes > 0:
            band_ms = prbs_for(state.channels.link[slot], size_bytes) / len(state.free)
            if band_ms > _BULK_BAND_MS:
                return True
    return False
