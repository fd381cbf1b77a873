"""Random cells under a policy and under the host's own scheduler, and where the policy is worse."""

import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from ulsched.experiments.scenario import Scenario
from ulsched.results.campaign.outcome import Finished
from ulsched.results.report.tables import Table, is_upload, number

RULES = (
    "A cell is worse than under stock if more UEs stall, 1% fewer packets arrive (and over two), "
    "the p95 delay is 10% and 2 ms higher, or uploads carry 10% less. Packets and p95 are those of "
    "all flows but uploads."
)
_DRAIN_MS = 100  # a packet that arrives later may fairly be on its way at the end
_KBPS_PER_PRB = 150  # about half of what a PRB carries, so that few cells are overloaded
_LIGHT = ("voip", "gaming", "poisson", "constant-rate")
_VIDEO = ("streaming-video", "live-video", "ar-video")
_UPLOADS = ("tcp-upload", "full-buffer")


class Harm(NamedTuple):
    """A figure in which a run is worse than stock's, and by what factor."""

    figure: str
    ours: float
    stock: float
    factor: float


class Case(NamedTuple):
    """One cell that ran both ways."""

    ours: Finished
    harms: list[Harm]


def random_cell(seed: int, seconds: float) -> Scenario:
    """Return the scenario with this number."""
    draw = random.Random(seed)
    cells, ues, prbs = draw.randint(1, 3), draw.randint(2, 8), draw.choice((15, 25, 50))
    has_harq, is_lte = draw.random() < 0.75, draw.random() < 0.6
    # Stock gets the same HARQ, and with free BSRs the one CQI source on which it does not stall.
    ns3: dict[str, Any] = {} if has_harq else {"ns3::PfFfMacScheduler::HarqEnabled": False}
    signalling: dict[str, Any] = {"kind": "stock"}
    if is_lte:
        signalling = {f"{name}_period_ms": draw.choice((5, 10, 20, 40)) for name in ("sr", "bsr")}
    else:
        ns3["ns3::FfMacScheduler::UlCqiFilter"] = "SRS_UL_CQI"
    upload_odds = draw.choice((0, 0.2, 0.4))
    groups = []
    for ue in range(cells * ues):
        kinds = _UPLOADS if draw.random() < upload_odds else draw.choice((_LIGHT, _LIGHT, _VIDEO))
        flow: dict[str, Any] = {"traffic": draw.choice(kinds if ue else _LIGHT)}
        if flow["traffic"] in _VIDEO:
            flow["rate_kbps"] = round(draw.uniform(0.3, 1.5) * _KBPS_PER_PRB * prbs / ues)
        elif flow["traffic"] in ("poisson", "constant-rate"):
            flow["packet_bytes"] = draw.choice((60, 200, 500, 1200))
            flow["rate_kbps"] = round(8 * flow["packet_bytes"] / draw.uniform(10, 100), 1)
        groups.append({"path_loss_db": draw.randint(95, 122), "flows": [flow]})
    cell = {"count": cells, "prbs": prbs, "rlc": draw.choice(("um", "am"))}
    return Scenario.model_validate(
        {
            "name": f"random-{seed}",
            "seconds": seconds,
            "cell": {**cell, "max_transmissions": 4 if has_harq else 1},
            "signalling": signalling,
            "fading": {"profile": draw.choice(("none", "peda", "epa"))},
            "ns3": ns3,
            "ues": groups,
        }
    )


def cases(finished: Sequence[Finished]) -> list[Case]:
    """Return each cell that ran both ways, the worst first."""
    stock = {f.run.seed: f for f in finished if not f.run.scenario.agent.uses_agent}
    found = [
        Case(each, harms(figures(each), figures(stock[each.run.seed])))
        for each in finished
        if each.run.scenario.agent.uses_agent and each.run.seed in stock
    ]
    return sorted(found, key=lambda case: -max((harm.factor for harm in case.harms), default=0))


def figures(each: Finished) -> dict[str, float]:
    """Return what the rules judge."""
    summary = each.summary
    timed = [name for name, part in summary["classes"].items() if not is_upload(part)]
    early = [("class", "in", timed), ("arrival_ms", "<", each.run.subframes - _DRAIN_MS)]
    fates = pq.read_table(each.folder / "packets.parquet", columns=["fate"], filters=early)["fate"]
    return {
        "stalled UEs": len({stall["ue"] for stall in summary["stalls"]}),
        "sent": len(fates),
        "delivered": fates.to_pylist().count("delivered"),
        "p95 ms": summary["interactive"]["delay_ms"]["p95"] or 0,
        "upload kbit/s": (summary["uploads"] or {}).get("throughput_kbps", 0),
    }


def harms(ours: dict[str, float], stock: dict[str, float]) -> list[Harm]:
    """Apply RULES."""
    is_worse = {
        "stalled UEs": ours["stalled UEs"] > stock["stalled UEs"],
        "delivered": ours["delivered"] < stock["delivered"] - max(2, 0.01 * stock["sent"]),
        "p95 ms": ours["p95 ms"] > 1.1 * stock["p95 ms"] + 2,
        "upload kbit/s": ours["upload kbit/s"] < 0.9 * stock["upload kbit/s"],
    }
    return [
        Harm(name, *pair, (max(pair) + 1) / (min(pair) + 1))
        for name, pair in ((name, (ours[name], stock[name])) for name in is_worse if is_worse[name])
    ]


def worse_table(found: Sequence[Case]) -> Table:
    """Return a row for each cell that is worse."""
    rows = []
    for (run, _, _), own in found:
        cell, signalling = run.scenario.cell, run.scenario.signalling
        timers = f"SR {signalling.sr_period_ms} ms, BSR {signalling.bsr_period_ms} ms"
        setup = [
            f"{cell.count} × {run.scenario.fullest_cell_ues} UEs",
            f"{cell.prbs} PRBs",
            cell.rlc.upper() + ", no HARQ" * (cell.max_transmissions == 1),
            timers if signalling.kind == "lte" else "stock signalling",
        ]
        rows += [[str(run.seed), ", ".join(setup), _words(own)]] if own else []
    return Table(["seed", "cell", "worse in"], rows, labels=3)


def verdict(found: Sequence[Case]) -> str:
    """Return the share of cells that are worse, and the worst."""
    worse = [case for case in found if case.harms]
    line = f"Worse than stock in {len(worse)} of {len(found)} cells"
    if not worse:
        return f"{line}."
    worst = f"seed {worse[0].ours.run.seed}: {_words(worse[0].harms)}"
    return f"{line} ({len(worse) / len(found):.1%}). The worst is {worst}."


def _words(own: Sequence[Harm]) -> str:
    def shown(value: float) -> str:
        return f"{value:,}" if isinstance(value, int) else number(value)

    return "; ".join(f"{h.figure} {shown(h.ours)} against {shown(h.stock)}" for h in own)
