"""When a run is worse than a baseline's on the same cell."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ulsched.results.campaign.arm import delays_ms, percentile_of_all
from ulsched.results.check.judge import Margin
from ulsched.results.result import Result

RULES = (
    "A cell is worse than under pf, or pf+predict, if a class's p95 delay is 25% and 2 ms higher, "
    "or if bulk traffic gets 8% less; it may get 20% less if some p95 fell by a quarter. Bulk "
    "means uploads, and any class whose p95 under that baseline is above 500 ms. A download may "
    "get 8% less.",
    "A cell is worse than under stock if more flows fall silent, 1% fewer packets arrive (and "
    "over two), their p95 delay is 10% and 2 ms higher, or uploads or a download carry 10% less. "
    "This counts the packets of all flows but uploads, except in the run's last 300 ms. A flow "
    "is silent if none of the later half of its packets arrives.",
    "Under either rule, a class with a budget of its own may miss it 25% more often, plus 1% of "
    "its packets (and at least two). In every p95, a lost packet counts as taking the whole run.",
)
BULK = "bulk kbit/s"
DOWNLOAD = "download kbit/s"
TRANSMISSIONS = "a phone's transmissions a second"
_SERVED_MS = 500  # beyond it a class's delay measures the run's length, not the scheduler
_DRAIN_MS = 300  # a packet that arrives later may fairly be on its way at the end


class Harm(NamedTuple):
    """A figure in which a run is worse than its baseline."""

    figure: str
    ours: float
    theirs: float

    @property
    def factor(self) -> float:
        """How much worse, to rank by."""
        return (max(self.ours, self.theirs) + 1) / (min(self.ours, self.theirs) + 1)


def measures(run: Result, base: Result) -> dict[str, float]:
    """Return the figures whose ratios are averaged over cells. The base decides what is bulk."""
    found: dict[str, float] = {}
    for name, part in run.summary["classes"].items():
        if "uplink_kbps" in part:
            found[DOWNLOAD] = found.get(DOWNLOAD, 0) + part["throughput_kbps"]
        elif part["upload"] or _p95_ms(base, delays_ms(base, name)) > _SERVED_MS:
            found[BULK] = found.get(BULK, 0) + part["throughput_kbps"]
        elif sum(part["packets"].values()):
            found[f"{name} p95 ms"] = _p95_ms(run, delays_ms(run, name))
    if timed := run.summary["interactive"]:
        found[TRANSMISSIONS] = timed.get("transmissions_per_ue_s") or 0.0
    return found


def harms(run: Result, base: Result, baseline: str) -> list[Harm]:
    """Return the figures in which the run is worse than the base, which ran under `baseline`."""
    if baseline == "stock":
        ours, theirs = _deliveries(run), _deliveries(base)
        margins = {
            "silent flows": Margin(),
            "delivered": Margin(amount=max(2, 0.01 * theirs["sent"]), is_more_better=True),
            "p95 ms": Margin(0.1, 2),
            "upload kbit/s": Margin(0.1, is_more_better=True),
            DOWNLOAD: Margin(0.1, is_more_better=True),
        }
    else:
        ours, theirs = measures(run, base), measures(base, base)
        margins = {name: Margin(0.25, 2) for name in ours if name.endswith(" p95 ms")}
        has_gained = any(ours[name] < 0.75 * theirs.get(name, 0) for name in margins)
        margins[BULK] = Margin(0.2 if has_gained else 0.08, is_more_better=True)
        margins[DOWNLOAD] = Margin(0.08, is_more_better=True)
    for name, part in base.summary["classes"].items():
        if part["has_own_budget"] and (packets := part["sample_sizes"]["late_share"]):
            late = f"{name} late %"
            ours[late] = 100 * (run.summary["classes"][name]["late_share"] or 0)
            theirs[late] = 100 * (part["late_share"] or 0)
            margins[late] = Margin(0.25, max(1, 100 * 2 / packets))
    return [
        Harm(name, ours[name], theirs[name])
        for name, margin in margins.items()
        if name in theirs and margin.is_exceeded(ours[name], theirs[name])
    ]


def _p95_ms(run: Result, delays: np.ndarray) -> float:
    whole_run_ms = run.summary["measured_ms"]["to"]
    return percentile_of_all(delays.clip(max=whole_run_ms), 95) if len(delays) else 0


def _deliveries(run: Result) -> dict[str, float]:
    """Return what the rule beside stock reads."""
    summary, end_ms = run.summary, run.summary["measured_ms"]["to"]
    timed = [number for number, flow in enumerate(summary["flows"]) if not flow["upload"]]
    is_early = pc.field("arrival_ms") < max(end_ms - _DRAIN_MS, end_ms / 2)
    packets = run.packets.filter(is_early & pc.field("flow").isin(timed or [-1]))
    flows, arrived = packets["flow"].to_numpy(), packets["fate"].to_numpy() == "delivered"
    by_flow = [arrived[flows == flow] for flow in np.unique(flows)]
    uploads, downloads = summary["uploads"], summary["downloads"]
    return {
        "sent": len(arrived),
        "delivered": int(arrived.sum()),
        "silent flows": sum(not own[len(own) // 2 :].any() for own in by_flow),
        "p95 ms": _p95_ms(run, packets["delay_ms"].fill_null(np.inf).to_numpy()),
        "upload kbit/s": uploads["throughput_kbps"] if uploads else 0,
        DOWNLOAD: downloads["throughput_kbps"] if downloads else 0,
    }
