"""Decides from a UE's bearers and the configuration's classes how each of its LCGs is treated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.allocate.problem import PIECEWISE, QUEUE, UTILITY
from ulsched.cell.budgets import USUAL_RELIABILITY
from ulsched.cell.state import FlowClass
from ulsched.lte.bsr import LCGS
from ulsched.lte.qci import DEFAULT_BUDGET_MS, budget_ms, is_gbr
from ulsched.records import Table, new_table

_KINDS = {"delay": PIECEWISE, "queue": QUEUE, "utility": UTILITY, None: -1}
_NO_CLASS = TrafficClass(lcg=[0])
_REAL_TIME_MS = 150  # the longest budget of a conversational QCI
_TIGHT_TRIPS = 4  # after an SR: the first grant, the rest of the packet, and a retry of each
_HIGHEST_RELIABILITY = 0.999999


class BearerFields(NamedTuple):
    """Those of the wire's `Bearer` that matter here."""

    lcg: int
    qci: int
    rlc_mode: int
    budget_ms: int
    reliability: float
    discard_ms: int
    priority: int


def flow_classes(
    config: AgentConfig, cell: pb.Cell, serial: int, bearers: Sequence[BearerFields]
) -> Table[FlowClass]:
    """Return each LCG's class, for the phone with this serial."""
    classes, priorities = new_table(FlowClass, LCGS), []
    for lcg in range(LCGS):
        own = [bearer for bearer in bearers if bearer.lcg == lcg]
        for name, value in _flow_class(config, cell, serial, lcg, own).items():
            classes[name][lcg] = value
        priorities.append(min((bearer.priority for bearer in own), default=0))
    classes["drain_rank"][np.argsort(priorities, kind="stable")] = range(LCGS)
    return classes


def _flow_class(
    config: AgentConfig, cell: pb.Cell, serial: int, lcg: int, bearers: list[BearerFields]
) -> dict[str, float]:
    qcis = [bearer.qci for bearer in bearers if bearer.qci]
    signalling = not qcis and (bool(bearers) or lcg == 0)
    known = _NO_CLASS
    if not signalling:
        known = config.class_of(qcis, lcg, serial) or _NO_CLASS
    is_classed = known.reward is not None or known.weight != 1

    # A bearer's own budget comes before its class's, and that before its QCI's.
    told_ms = min((b.budget_ms for b in bearers if b.budget_ms), default=known.budget_ms)
    told_share = max((b.reliability for b in bearers if b.reliability > 0), default=None)
    told_share = told_share or known.reliability
    kept_ms = told_ms or min(map(budget_ms, qcis), default=DEFAULT_BUDGET_MS)
    reliability = min(told_share or USUAL_RELIABILITY, _HIGHEST_RELIABILITY)
    is_guaranteed = any(map(is_gbr, qcis))
    is_stated = bool(qcis) and bool(told_ms or told_share or is_guaranteed)
    is_kept = bool(qcis) and known.reward != "utility" and (is_stated or kept_ms <= _REAL_TIME_MS)
    miss_ms = config.tuning.miss_ms * (1 - USUAL_RELIABILITY) / (1 - reliability) if is_kept else 0
    trip_ms = cell.ahead_subframes + cell.feedback_delay_subframes
    is_real_time = is_guaranteed or (told_ms is not None and told_ms <= _REAL_TIME_MS)
    discards_ms = [bearer.discard_ms for bearer in bearers]
    return {
        "weight": known.weight,
        "fairness": known.fairness,
        "named_kind": _KINDS[known.reward],
        "urgency": 1 if is_classed and not told_ms else DEFAULT_BUDGET_MS / kept_ms,
        "is_classed": is_classed or signalling,
        "may_be_bulk": not (signalling or is_classed or is_real_time),
        "signalling": signalling,
        "configured": bool(bearers),
        "acknowledged": any(bearer.rlc_mode == pb.RLC_AM for bearer in bearers),
        "qci": min(qcis, default=0),
        "budget_ms": kept_ms,
        "reliability": reliability,
        "miss_ms": miss_ms,
        "is_tight": miss_ms > 0 and kept_ms < cell.sr_period_subframes + _TIGHT_TRIPS * trip_ms,
        "is_stated": is_stated and miss_ms > 0,
        "discard_ms": max(discards_ms) if discards_ms and all(discards_ms) else 0,
        "poll_subframes": known.poll_ms if bearers else 0,
    }
