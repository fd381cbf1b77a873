"""The default policy's worth, in NumPy: --policy examples/auto_policy.py:auto+predict

docs/how-it-works.md explains the formula. This version leaves out the configuration's classes.
"""

import numpy as np

from ulsched.policies import CellView, Worth


def auto(cell: CellView) -> Worth:
    demand = cell.demand
    ue = demand.ue_index
    bits, prbs = cell.average_kbps, cell.average_prbs  # a subframe, for each UE
    total_prbs = prbs.sum() + 1e-9  # the cell's means are weighted by the PRBs of each UE
    mean_prbs, mean_bits = (prbs @ prbs + 1e-9) / total_prbs, (prbs @ bits + 1e-9) / total_prbs
    rate_bits, use_prbs = np.maximum(bits, 10), prbs + 0.1

    is_reported = ~demand.mandatory & (demand.reason != "predicted")
    queue_bytes = np.bincount(ue, demand.bytes * is_reported, len(bits))
    queue_prbs = 8 * queue_bytes * use_prbs / (bits + 30)
    servable = 1 / (1 + (queue_prbs / (70 * len(cell.free_prbs))) ** 2)
    light = 40 / (1 + ((prbs + queue_prbs / 200) / (0.23 * mean_prbs)) ** 4)
    stream = 2.8 * (rate_bits / mean_bits) ** 0.42
    upload = ((mean_prbs + 0.1) / use_prbs) ** 0.8

    delay_ms = demand.age_ms + (8 * queue_bytes / cell.full_rate_kbps)[ue]
    aged = stream[ue] * delay_ms / (delay_ms + 35)
    timely = 300 / demand.budget_ms * (light[ue] + aged) + 120 * demand.risk
    s = np.where(demand.qci == 0, 1, servable[ue])  # signalling is never an upload
    return Worth((s * timely + (1 - s) * upload[ue]) * 50_000 / rate_bits[ue])
