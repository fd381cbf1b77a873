"""When a run is worse than a baseline's on the same cell."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from ulsched.results.campaign.outcome import Finished
from ulsched.results.report.tables import is_upload

RULES = (
    "A cell is worse than under pf if a class's p95 delay is 25% and 2 ms higher, or if bulk "
    "traffic gets 8% less; it may get 20% less if some p95 fell by a quarter. Bulk means uploads, "
    "and any class whose p95 under pf is above 500 ms. A download may get 8% less.",
    "A cell is worse than under stock if more flows fall silent, 1% fewer packets arrive (and "
    "over two), their p95 delay is 10% and 2 ms higher, or uploads or a download carry 10% less. "
    "This counts the packets of all flows but uploads, except in the run's last 300 ms. A flow "
    "is silent if none of the later half of its packets arrives.",
)
BULK = "bulk kbit/s"
DOWNLOAD = "download kbit/s"
TRANSMISSIONS = "a phone's transmissions a second"
_SERVED_MS = 500  # beyond it a class's delay measures the run's length, not the scheduler
_DRAIN_MS = 300  # a packet that arrives later may fairly be on its way at the end


class Figures(NamedTuple):
    """What the rules read of one run."""

    class_p95_ms: Mapping[str, float]  # of all classes but uploads
    class_kbps: Mapping[str, float]  # on the uplink
    class_undelivered_share: Mapping[str, float]
    sent: int
    delivered: int
    silent_flows: int
    p95_ms: float
    transmissions_per_ue_s: float
    download_kbps: float | None = None


class Harm(NamedTuple):
    """A figure in which a run is worse than its baseline."""

    figure: str
    ours: float
    theirs: float

    @property
    def factor(self) -> float:
        """How much worse, to rank by."""
        return (max(self.ours, self.theirs) + 1) / (min(self.ours, self.theirs) + 1)


def figures_of(each: Finished) -> Figures:
    """Read a run's figures from its folder."""
    downloads = {flow.class_name for flow in each.run.scenario.flows if flow.is_download}
    classes = {n: part for n, part in each.summary["classes"].items() if n not in downloads}
    timed = {name: part for name, part in classes.items() if not is_upload(part)}
    end_ms = 1000 * each.run.scenario.seconds
    early = [("class", "in", list(timed)), ("arrival_ms", "<", max(end_ms - _DRAIN_MS, end_ms / 2))]
    columns = ["flow", "fate", "delay_ms"]
    packets = pq.read_table(each.folder / "packets.parquet", columns=columns, filters=early)
    flows, fates, delays_ms = (column.to_numpy() for column in packets.columns)
    arrived = fates == "delivered"
    by_flow = [arrived[flows == flow] for flow in np.unique(flows)]
    return Figures(
        {name: part["delay_ms"]["p95"] or 0 for name, part in timed.items()},
        {name: part["throughput_kbps"] for name, part in classes.items()},
        {name: 1 - part["delivered_share"] for name, part in timed.items() if part["offered_kbps"]},
        sent=len(arrived),
        delivered=int(arrived.sum()),
        silent_flows=sum(not own[len(own) // 2 :].any() for own in by_flow),
        p95_ms=float(np.percentile(delays_ms, 95)) if len(delays_ms) else 0,
        transmissions_per_ue_s=each.summary["interactive"]["transmissions_per_ue_s"],
        download_kbps=each.summary["downloads"]["throughput_kbps"] if downloads else None,
    )


def served_classes(pf: Figures) -> list[str]:
    """Return the classes that are judged by delay. The others are bulk."""
    return [name for name, p95_ms in pf.class_p95_ms.items() if p95_ms <= _SERVED_MS]


def measures(run: Figures, pf: Figures) -> dict[str, float]:
    """Return the figures whose ratios are averaged over cells."""
    served = served_classes(pf)
    found = {p95_name(name): run.class_p95_ms[name] for name in served}
    if bulk := [kbps for name, kbps in run.class_kbps.items() if name not in served]:
        found[BULK] = sum(bulk)
    if run.download_kbps is not None:
        found[DOWNLOAD] = run.download_kbps
    return found | {TRANSMISSIONS: run.transmissions_per_ue_s}


def p95_name(class_name: str) -> str:
    """Return the name of a class's measure."""
    return f"{class_name} p95 ms"


def _beside_pf(run: Figures, pf: Figures) -> list[Harm]:
    ours, theirs = measures(run, pf), measures(pf, pf)
    delays = list(map(p95_name, served_classes(pf)))
    worse = [name for name in delays if ours[name] > 1.25 * theirs[name] + 2]
    gained = any(ours[name] < 0.75 * theirs[name] for name in delays)
    if BULK in ours and ours[BULK] < (0.8 if gained else 0.92) * theirs[BULK]:
        worse.append(BULK)
    if DOWNLOAD in ours and ours[DOWNLOAD] < 0.92 * theirs[DOWNLOAD]:
        worse.append(DOWNLOAD)
    return [Harm(name, ours[name], theirs[name]) for name in worse]


def _beside_stock(run: Figures, stock: Figures) -> list[Harm]:
    our_kbps, their_kbps = (
        sum(kbps for name, kbps in each.class_kbps.items() if name not in each.class_p95_ms)
        for each in (run, stock)
    )
    down_kbps = run.download_kbps or 0, stock.download_kbps or 0
    tests = {
        Harm("silent flows", run.silent_flows, stock.silent_flows): (
            run.silent_flows > stock.silent_flows
        ),
        Harm("delivered", run.delivered, stock.delivered): (
            run.delivered < stock.delivered - max(2, 0.01 * stock.sent)
        ),
        Harm("p95 ms", run.p95_ms, stock.p95_ms): run.p95_ms > 1.1 * stock.p95_ms + 2,
        Harm("upload kbit/s", our_kbps, their_kbps): our_kbps < 0.9 * their_kbps,
        Harm(DOWNLOAD, *down_kbps): down_kbps[0] < 0.9 * down_kbps[1],
    }
    return [harm for harm, is_worse in tests.items() if is_worse]


# By baseline: what applies its rule to our figures and its own.
HARMS: dict[str, Callable[[Figures, Figures], list[Harm]]] = {
    "pf": _beside_pf,
    "stock": _beside_stock,
}
