"""Which budgets the agent seems not to keep, and why. It goes by its own estimates of delay."""

import math
from typing import Any

import numpy as np

from ulsched.arrays import NEVER
from ulsched.cell.causes import CAUSES
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import HEADER_BYTES, Block, Sample
from ulsched.estimate.width import full_rate_bytes

_TIMING, _REQUESTS, _ERRORS, _CHANNEL, _LOAD = map(
    CAUSES.index, ("timing", "requests", "errors", "channel", "load")
)
_LEAST_LATE_BLOCKS = 5  # fewer come by chance
_ESTIMATE_MARGIN = 2  # times the share that may be late, before an estimate is worth a warning


@kernel
def count_block(state: CellState, slot: int, lcg: int, block: Block, is_lost: bool) -> None:
    """Count a block with the flow's data as it ends, before the ledger hears of that."""
    now, settings = state.cell[0].now, state.queues.settings[0]
    flow, misses = state.queues.flow[slot, lcg], state.misses[slot, lcg]
    budget_ms = state.flow_class[slot, lcg].budget_ms
    arrived_ms = min(_arrived_ms(state, slot, lcg), block.granted + settings.build_delay_subframes)
    misses.blocks += 1
    if now - arrived_ms <= budget_ms and not is_lost:
        return
    air_ms = settings.feedback_delay_subframes - settings.build_delay_subframes
    first_try_ms = block.granted + settings.feedback_delay_subframes - arrived_ms
    rate_bytes = full_rate_bytes(state.channels.link[slot], len(state.free))
    held_bytes = max(flow.reported_bytes, flow.packet_bytes if flow.packet_samples > 0 else 0.0)
    if budget_ms < air_ms:
        cause = _TIMING
    elif held_bytes / rate_bytes > budget_ms / 2:
        cause = _CHANNEL
    elif first_try_ms <= budget_ms:
        cause = _ERRORS
    elif block.granted - flow.waiting_since > budget_ms / 2:
        cause = _LOAD
    else:
        cause = _REQUESTS
    misses.late[cause] += 1


@kernel
def _arrived_ms(state: CellState, slot: int, lcg: int) -> float:
    """Return when the oldest bytes came that are surely still on their way. In doubt, say later."""
    flow = state.queues.flow[slot, lcg]
    for sample in state.queues.sample[slot, lcg][flow.head : flow.sample_count]:
        if sample.low_bytes > flow.drained_bytes - flow.open_bytes + HEADER_BYTES:
            if sample.onset_ms > NEVER:
                return sample.onset_ms
            return max(sample.last_ms, _silent_at(state, slot, sample))
    return flow.onset_ms if flow.onset_ms > NEVER else math.inf  # an SR announced them


@kernel
def _silent_at(state: CellState, slot: int, sample: Sample) -> int:
    """Return the last SR occasion before a BSR, if the UE let it pass without a request."""
    ue, period = state.queues.ue[slot], state.queues.settings[0].sr_period_subframes
    if period == 0 or ue.occasion_at == NEVER or ue.latest_sr > sample.since:
        return NEVER
    return sample.created - (sample.created - ue.occasion_at) % period


def unkept_budgets(state: CellState) -> list[dict[str, Any]]:
    """Return an entry for each present flow that has been late too often, with the main cause."""
    slots = state.cell[0].slots_used
    rntis, late = state.context["rnti"][:slots], state.misses["late"][:slots]
    is_often_late = (late.sum(axis=2) >= _LEAST_LATE_BLOCKS) & (rntis > 0)[:, None]
    entries = []
    for slot, lcg in np.argwhere(is_often_late).tolist():
        known = state.flow_class[slot, lcg]
        late_share = float(late[slot, lcg].sum() / state.misses[slot, lcg].blocks)
        if late_share > min(_ESTIMATE_MARGIN * (1 - known.reliability), 0.5):
            entries.append(
                {
                    "rnti": int(rntis[slot]),
                    "lcg": lcg,
                    "budget_ms": float(known.budget_ms),
                    "late_share": late_share,
                    "cause": CAUSES[late[slot, lcg].argmax()],
                }
            )
    return entries
