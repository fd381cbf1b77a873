"""What a delay budget is worth, in the milliseconds of delay that price.py trades PRBs for.

A miss costs `miss_ms` at a reliability of 99%, ten times as much at 99.9%, and so on. Polls,
margins and the default policy all spend PRBs by the misses that they avoid.
"""

from ulsched.cell.state import CellState, FlowClass
from ulsched.compile.kernels import kernel
from ulsched.estimate.width import full_rate_bytes

USUAL_RELIABILITY = 0.99


@kernel
def lost_trip_ms(state: CellState, known: FlowClass, age_ms: float) -> float:
    """Return what one more round trip costs in misses, for data that would arrive at this age.

    It costs a whole miss if the budget has no room for it, and otherwise only if the further
    tries that do fit all fail. Ages are estimates, so the tries are counted smoothly.
    """
    if known.miss_ms == 0:
        return 0.0
    trips = (known.budget_ms - age_ms) / state.queues.settings[0].feedback_delay_subframes
    if trips < -1:  # it is late whatever happens
        return 0.0
    if state.channels.band[0].lossy:
        return known.miss_ms
    return known.miss_ms * state.queues.tuning[0].retry_failure_share ** max(trips - 1, 0.0)


@kernel
def risk_of(state: CellState, known: FlowClass, work_ms: float, age_ms: float) -> float:
    """Return from 0 to 1 how much a budget depends on a grant now.

    The last of some bytes is `work_ms` of sending away, and they would arrive at `age_ms` if they
    all left now. The risk rises as the time left runs out. It falls again once they cannot be in
    time, so that a flow that cannot be saved leaves the band to those that can.
    """
    trip_ms = state.queues.settings[0].feedback_delay_subframes
    left_ms = known.budget_ms - age_ms + trip_ms / 2  # an age may be off by this much
    if left_ms <= 0:
        return 0.0
    if work_ms > left_ms:
        return (left_ms / work_ms) ** 2
    needed_ms = state.queues.tuning[0].busy_band_factor * work_ms + trip_ms
    return min(needed_ms / left_ms, 1.0) ** 2


@kernel
def queue_risk(state: CellState, slot: int, lcg: int, received_ms: int) -> float:
    """Return the highest risk of any arrival in the queue, since each waits for all before it."""
    known, flow = state.flow_class[slot, lcg], state.queues.flow[slot, lcg]
    bytes_per_ms, risk = full_rate_bytes(state.channels.link[slot], len(state.free)), 0.0
    for sample in state.queues.sample[slot, lcg][flow.head : flow.sample_count]:
        if sample.upper_bytes > flow.drained_bytes:
            work_ms = (sample.upper_bytes - flow.drained_bytes) / bytes_per_ms
            risk = max(risk, risk_of(state, known, work_ms, received_ms - sample.first_ms))
    return risk
