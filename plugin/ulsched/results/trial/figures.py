"""A trial's figures with their intervals, as the plain data of report.json."""

from collections.abc import Hashable
from datetime import datetime, timezone
from typing import Any

import numpy as np

from ulsched import __version__
from ulsched.agent import ulsched_pb2 as pb
from ulsched.results.campaign.analysis import Estimate
from ulsched.results.trial.cell import DELAY_BINS, DELAY_SUM, DOUBT_SUM, SEEN, CellTrial, Link
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.tally import Batches, Figure, estimate, percentile, ratio, skewed

VERSION = 1
DECIDERS = {name.removeprefix("VERDICT_").lower(): at for name, at in pb.Verdict.items() if at}

Data = dict[str, Any]

_DELAY: dict[str, Figure] = {
    "mean": lambda sums: sums[DELAY_SUM] / sums[:DELAY_BINS].sum(),
    "p50": lambda sums: percentile(sums[:DELAY_BINS], 50),
    "p95": lambda sums: percentile(sums[:DELAY_BINS], 95),
    "p99": lambda sums: percentile(sums[:DELAY_BINS], 99),
}
_SHARES: dict[str, Figure] = {
    "bler": lambda sums: sums[Link.FAILED] / sums[Link.BLOCKS],
    "lost_share": lambda sums: sums[Link.LOST] / sums[Link.BLOCKS],
    "agent_grant_share": lambda sums: sums[Link.AGENTS] / sums[Link.GRANTS],
    "padding_share": lambda sums: sums[Link.PADDING] / sums[Link.ROOM_BYTES],
}


def figures(trial: Trial) -> Data:
    """Return everything that the page's tables show. docs/over-the-air.md names the fields."""
    started = datetime.fromtimestamp(trial.started_ns // 10**9, timezone.utc)
    return {
        "version": VERSION,
        "started": started.isoformat(),
        "recorded_by": trial.header.ulsched,
        "reported_by": __version__,
        "config": trial.header.config.model_dump(mode="json"),
        "defect": trial.defect,
        "unserved_reports": trial.unserved,
        "cells": [_cell(cell) for cell in trial.cells],
    }


def flow_keys(cell: CellTrial, policy: str, standing: bool) -> list[Hashable]:
    """Return the tally's keys of the flows that have a standing queue, or of the others."""
    return [
        (policy, ue.number, lcg)
        for ue in cell.ues
        for lcg, flow in ue.flows.items()
        if flow.has_standing_queue == standing
    ]


def _cell(cell: CellTrial) -> Data:
    baseline = "stock" if "stock" in cell.policies else cell.policies[0]
    return {
        "number": cell.number,
        "name": cell.settings.name,
        "prbs": cell.settings.prbs,
        "timing": {at: name for name, at in pb.Timing.items()}.get(cell.settings.timing, "unknown")
        .removeprefix("TIMING_")
        .lower(),
        "budget_us": cell.settings.budget_us,
        "ahead_subframes": cell.settings.ahead_subframes,
        "subframes": cell.end - cell.start,
        "unrecorded_subframes": cell.end - cell.start - cell.reports,
        "baseline": baseline,
        "policies": {name: _policy(cell, name, baseline) for name in cell.policies},
        "ues": [
            {
                "ue": ue.number,
                "rntis": ue.rntis,
                "policies": {
                    name: _link(sums, lambda each: 8 * each[Link.BYTES] / each[Link.MS])
                    for name in cell.policies
                    if (sums := cell.tally.of([(name, ue.number)]))
                },
                "flows": [
                    {
                        "lcg": lcg,
                        "qci": flow.qci,
                        "standing_queue": flow.has_standing_queue,
                        "outgrew_bsr": flow.outgrew_bsr,
                        "policies": {
                            name: _delays(cell.tally.of([(name, ue.number, lcg)]))
                            for name in cell.policies
                        },
                    }
                    for lcg, flow in sorted(ue.flows.items())
                    if flow.packets
                ],
            }
            for ue in cell.ues
        ],
    }


def _policy(cell: CellTrial, name: str, baseline: str) -> Data:
    def whole(policy: str) -> Batches:
        """Return the sums of all UEs, with the cell's time in place of theirs."""
        links = cell.tally.of((policy, ue.number) for ue in cell.ues)
        found = {}
        for batch, verdicts in cell.tally.of([(policy,)]).items():
            found[batch] = np.zeros(len(Link)) + links.get(batch, 0)
            found[batch][Link.MS] = verdicts[SEEN]
        return found

    def kbps(sums: np.ndarray) -> float:
        return 8 * sums[Link.BYTES] / sums[Link.MS]

    verdicts = sum(cell.tally.of([(name,)]).values(), np.zeros(len(pb.Verdict.keys())))
    light, base = (cell.tally.of(flow_keys(cell, each, False)) for each in (name, baseline))
    versus = {
        "throughput": ratio(kbps, whole(name), whole(baseline)),
        **{key: ratio(_DELAY[key], light, base) for key in ("p50", "p95")},
    }
    return {
        "slices": list(cell.slices.values()).count(cell.policies.index(name)),
        "subframes": {decider: int(verdicts[at]) for decider, at in DECIDERS.items()},
        **_link(whole(name), kbps),
        "light_flows": _delays(light),
        "standing_queues": _delays(cell.tally.of(flow_keys(cell, name, True))),
        "to_baseline": None if name == baseline else {k: _plain(v) for k, v in versus.items()},
    }


def _link(sums: Batches, kbps: Figure) -> Data:
    sinr_db = estimate(lambda each: each[Link.SINR_DB] / each[Link.SINRS], sums, -np.inf)
    return {
        "throughput_kbps": _plain(estimate(kbps, sums)),
        "sinr_db": _plain(sinr_db),
        **{name: _plain(estimate(figure, sums, 0, 1)) for name, figure in _SHARES.items()},
    }


def _delays(sums: Batches) -> Data:
    total = sum(sums.values(), np.zeros(DOUBT_SUM + 1))
    packets = round(total[:DELAY_BINS].sum())
    return {
        "packets": packets,
        "estimated_delay_ms": {name: _plain(skewed(f, sums)) for name, f in _DELAY.items()},
        "arrival_doubt_ms": total[DOUBT_SUM] / packets if packets else None,
    }


def _plain(found: Estimate | None) -> Data | None:
    return None if found is None else found._asdict()
