"""The default: proportional fair, times smooth factors for a light UE and for a packet's age.

A UE averages R bits and u PRBs a subframe, and R̄ and ū are the cell's means. Its queue takes
Q PRBs, or B ms of the whole band. For a bit, W is its age plus the time that the UE would need
for its queue if it had the band to itself. The bit is worth

    (s · (urgency · (light + stream) + risk_gain · risk) + (1 − s) · upload) / R

    s      = 1 / (1 + (B / backlog_ms)²)        near 0 for a queue that no priority could empty
    light  = light_gain / (1 + ((u + Q / memory_ms) / (light_share · ū))⁴)
    stream = age_gain · W / (W + age_ms) · (R / R̄)^(1 − fairness)
    upload = (ū / u)^bulk_fairness

`urgency` is 300 ms over the flow's budget, and cell/budgets.py gives the row's `risk`.
"""

from ulsched.allocate.pose import UTILITY_AT_BITS, UTILITY_MS, average_bits
from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.workspace import Workspace
from ulsched.cell.table import Demand
from ulsched.compile.kernels import bind, kernel
from ulsched.policies.rule import Rule, set_reward

_LEAST_USE_PRBS = 0.1  # keeps the factors finite for a UE that was never granted
_USUAL_PRB_BITS = 300  # likewise: at about 10 dB


class Auto(Rule):
    """A flow whose class sets its weight or reward keeps s = 1."""

    keeps_waitlist = True

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self.value = bind(_value, space.demand)


@kernel
def _value(demand: Demand) -> None:
    totals, tuning = demand.totals[0], demand.tuning[0]
    for ue in demand.ue[: totals.ues]:
        rate_bits, use_prbs = average_bits(ue), ue.use_prbs + _LEAST_USE_PRBS
        prb_bits = (ue.average_bits + _USUAL_PRB_BITS * _LEAST_USE_PRBS) / use_prbs
        queue_prbs = 8 * ue.reported_bytes / prb_bits
        servable = 1 / (1 + (queue_prbs / totals.band_prbs / tuning.backlog_ms) ** 2)
        share = (ue.use_prbs + queue_prbs / tuning.memory_ms) / totals.mean_use_prbs
        light = tuning.light_gain / (1 + (share / tuning.light_share) ** 4)
        stream = tuning.age_gain * (rate_bits / totals.mean_bits) ** (1 - tuning.fairness)
        upload = ((totals.mean_use_prbs + _LEAST_USE_PRBS) / use_prbs) ** tuning.bulk_fairness
        fair_ms = UTILITY_MS * UTILITY_AT_BITS / rate_bits  # what pf would say
        for row in demand.row[ue.first_row : ue.end_row]:
            known = demand.flow_class[ue.slot, row.lcg]
            if known.named_kind > PIECEWISE:
                set_reward(row, known, known.named_kind)
                continue
            s = 1.0 if known.is_classed else servable
            delay_ms = row.age_ms + tuning.work_gain * ue.reported_bytes / ue.full_rate_bytes
            aged = stream * delay_ms / (delay_ms + tuning.age_ms + 1e-9)
            timely = known.urgency * (light + aged) + tuning.risk_gain * row.risk
            factor = s * timely + (1 - s) * upload
            row.kind, row.worth = PIECEWISE, known.weight * factor * fair_ms
