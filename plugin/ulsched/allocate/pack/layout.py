"""Steps that every policy shares: mandatory grants, safe widths, and places in the band."""

from ulsched.allocate.pack.link import SAFE_MARGIN, LinkLimits, capacity_bytes, width_for
from ulsched.allocate.pack.plan import Claim, Plan, PlanState, Run, allowed_part, room_prbs, take
from ulsched.arrays import Bools
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import VALID_PRBS, WIDTH_INDEX
from ulsched.records import Table

MANDATORY_RANK = -1e300  # times a factor that keeps the UEs' order
MAX_ROUNDS = 4  # of allocating what earlier rounds left over
_MARGINS = (1.26, 1.58, 2.0, 4.0, 8.0, SAFE_MARGIN)


@kernel
def mandatory_rank(ue: int) -> float:
    """Return a rank before that of every other grant."""
    return MANDATORY_RANK / (1 + ue)


@kernel
def admit(plan: Plan, restricted: Bools, barred: Bools) -> None:
    """List the UEs that can be served, and set PRBs aside for the mandatory ones, in their order.

    So that a storm of requests cannot starve data, mandatory grants after the first get over half
    of the PRBs or of the DCIs only if the other UEs have no use for them. Nothing else caps them.
    """
    state = plan.state[0]
    state.ues = state.claims = 0
    data_ues, data_prbs, mandatory_ues = 0, 0, 0
    for ue in plan.listed[: state.listed]:
        link = plan.link[ue]
        link.mandatory_prbs = 0
        if link.served or not (link.has_data or link.mandatory_bytes > 0):
            continue
        open_prbs = room_prbs(state, plan.run, restricted[ue], barred[ue])
        link.room_prbs = min(open_prbs, max(link.max_prbs, link.narrowest_prbs))
        if 0 < link.narrowest_prbs <= link.room_prbs:
            plan.ues[state.ues] = ue
            state.ues += 1
            mandatory_ues += link.mandatory_bytes > 0
    if mandatory_ues == 0:
        return
    for ue in plan.ues[: state.ues]:
        link = plan.link[ue]
        if link.mandatory_bytes <= 0:
            data_ues += 1
            if 2 * data_prbs < state.open_prbs:
                data_prbs += width_for(link, link.snr, link.wanted_bytes, link.room_prbs)[0]
    prbs_left = state.open_prbs - min(data_prbs, state.open_prbs // 2)
    grants_left = state.grants_left - min(data_ues, state.grants_left // 2)
    first = True
    for ue in plan.ues[: state.ues]:
        link = plan.link[ue]
        if link.mandatory_bytes > 0 and grants_left > 0 and (first or prbs_left > 0):
            room = min(link.room_prbs, max(prbs_left, link.narrowest_prbs))
            prbs = width_for(
                link, link.snr, link.mandatory_bytes, room if first else link.room_prbs
            )[0]
            if first or prbs <= prbs_left:
                link.mandatory_prbs, first = prbs, False
                prbs_left, grants_left = prbs_left - prbs, grants_left - 1


@kernel
def widen_for_safety(links: Table[LinkLimits], claims: Table[Claim], spare_prbs: int) -> None:
    """Spend spare PRBs on margin, a step at a time for all, for claims that hold their queue."""
    for margin in _MARGINS:
        for index in range(len(claims)):
            claim = claims[index]
            link, prbs = links[claim.ue], int(claim.target_prbs)
            if prbs == 0 or link.floor_snr > 0 or not link.may_widen:
                continue
            most_prbs = min(link.room_prbs, prbs + spare_prbs, 2 * prbs + 1)
            for step in range(WIDTH_INDEX[prbs], WIDTH_INDEX[most_prbs] + 1):
                wider = VALID_PRBS[step]
                if capacity_bytes(link, link.snr / margin, wider) >= link.wanted_bytes:
                    claim.target_prbs = wider
                    spare_prbs -= wider - prbs
                    break


@kernel
def place(
    state: PlanState, runs: Table[Run], claim: Claim, prbs: int, restricted: bool, barred: Bools
) -> None:
    """Put a claim in the shortest run that holds it, or else in the longest, cut to fit."""
    best, best_first, best_length = -1, 0, 0
    for index in range(state.runs):
        first_prb, length = runs[index].first_prb, runs[index].prbs
        if restricted:
            first_prb, length = allowed_part(first_prb, length, barred)
        if (prbs <= length < best_length) if best_length >= prbs else (length > best_length):
            best, best_first, best_length = index, first_prb, length
    claim.first_prb, claim.prbs = best_first, min(prbs, best_length)
    if claim.prbs > 0:
        take(state, runs, best, claim)
