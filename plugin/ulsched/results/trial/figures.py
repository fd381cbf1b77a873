"""A trial's figures with their intervals, as the plain data of report.json.

docs/over-the-air.md names the fields.
"""

import json
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

import numpy as np

from ulsched import __version__
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.deciders import FALLBACKS, VERDICTS
from ulsched.arrays import Floats, Ints
from ulsched.results import statistics
from ulsched.results.columns import DELIVERED, LOST, PACKET, PARTS, Rows
from ulsched.results.figures import RANKS, delays, too_few_packets
from ulsched.results.statistics import Estimate
from ulsched.results.trial import intervals
from ulsched.results.trial.cell import CellTrial, Link
from ulsched.results.trial.events import COUNTERS
from ulsched.results.trial.reading import Trial
from ulsched.results.trial.timeline import BATCHES, Timeline
from ulsched.results.trial.truth import Measured
from ulsched.results.trial.ues import Flow, Ue, pooled

VERSION = 2  # in version 1, no estimated percentile was withheld
SHOWN_RANKS = ("p50", "p95", "p99")
# An estimate is withheld if what the eNB cannot see could raise it by more than this share.
MOST_UNSEEN_SHARE = 0.25

Data = dict[str, Any]

_OUTER_LOOP_SETTLES_MS = 4000  # srsenb's, for a backlogged UE on a steady channel
_UNBOUNDED_MS = 1e9  # percentiles of infinities are NaN
_WITHHELD = dict.fromkeys(Estimate._fields)
_SHARES = {
    "bler": (Link.FAILED, Link.BLOCKS),
    "lost_share": (Link.LOST, Link.BLOCKS),
    "agent_grant_share": (Link.AGENTS, Link.GRANTS),
    "padding_share": (Link.PADDING, Link.ROOM_BYTES),
}


class Arms:
    """A cell's policies, by name, and the batch in which each time counts for one."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.slices, self.batch = timeline, timeline.slices, timeline.batches()
        self.numbers: dict[str, int] = {}
        arms = timeline.arms

        def order(number: int) -> tuple[bool, int, int]:
            """Arms that took turns come first, and so get their policies' plain names."""
            arm = arms[number]
            return (
                not arm.turns,
                timeline.beside(arm)[0],
                (*arm.turns, arm.policy).index(arm.policy),
            )

        for number in sorted(range(len(arms)), key=order):
            policy = arms[number].policy
            earlier = sum(arms[other].policy == policy for other in self.numbers.values())
            self.numbers[f"{policy} #{earlier + 1}" if earlier else policy] = number

    def baseline(self, name: str) -> str:
        """Return `stock` or else the first, among those that took turns with it or ran alone."""
        arms, arm = self.timeline.arms, self.timeline.arms[self.numbers[name]]
        peers = [at for at, other in enumerate(arms) if not other.turns]
        if arm.turns:
            peers = self.timeline.beside(arm)
        names = [name for name, number in self.numbers.items() if number in peers]
        return min(names, key=lambda name: arms[self.numbers[name]].policy != "stock")

    def packets(self, name: str, packets: Rows) -> tuple[Rows, Ints]:
        """Return the packets that count for a policy, and the batch of each."""
        place = self.timeline.place(packets["arrival_ms"])
        counts = (place >= 0) & (self.slices["arm"][place] == self.numbers[name])
        counts &= packets["arrival_ms"] >= self.slices["settled"][place]
        return packets[counts], self.batch[place[counts]]

    def links(self, name: str, ues: Sequence[Ue]) -> Floats:
        """Return the Link sums of these UEs in each batch of a policy."""
        sums = np.zeros((BATCHES, len(Link)))
        for places, rows in (link for ue in ues for link in ue.links):
            own = self.slices["arm"][places] == self.numbers[name]
            np.add.at(sums, self.batch[places[own]], rows[own])
        return sums

    def judged(self, name: str, own: Data, ratios: Data | None) -> Data:
        """Return the ratios, and the time that they or else the policy's own figures need."""
        beside = self.timeline.beside(self.timeline.arms[self.numbers[name]])
        shared = np.isin(self.slices["arm"], beside)
        seconds = float((self.slices["end"] - self.slices["start"])[shared].sum()) / 1e3
        batches = int(self.batch[shared].max()) + 1
        more = {
            key: intervals.more_seconds(found, batches, seconds)
            for key, found in (ratios or own).items()
            if found
        }
        return {"to_baseline": ratios, "more_seconds": more}


def figures(trial: Trial, truth: Sequence[Measured] = ()) -> Data:
    """Return everything that the page's tables show."""
    started = datetime.fromtimestamp(trial.started_ns // 10**9, timezone.utc)
    data = {
        "version": VERSION,
        "started": started.isoformat(),
        "recorded_by": ", ".join(dict.fromkeys(header.ulsched for header in trial.headers)),
        "reported_by": __version__,
        "config": trial.headers[0].config.model_dump(mode="json"),
        "defect": next(iter(trial.defects.values()), None),
        "defects": trial.defects,
        "unserved_reports": trial.unserved,
        "cells": [_cell(cell, truth) for cell in trial.cells if len(cell.timeline.slices)],
    }
    return _plain(data)


def measured_packets(timeline: Timeline, series: Measured) -> Rows:
    """Return those of a series' packets that were sent during the trial, in the cell's time."""
    packets = np.zeros(len(series.sent_s), PACKET)
    packets["arrival_ms"], packets["delay_ms"] = timeline.time_of(series.sent_s), series.delay_ms
    packets["fate"][np.isnan(series.delay_ms)] = LOST
    return packets[~np.isnan(packets["arrival_ms"])]


def _cell(cell: CellTrial, truth: Sequence[Measured]) -> Data:
    arms, settings = Arms(cell.timeline), cell.settings
    slices, leads = arms.slices, list(cell.leads) or [0]
    subframes = int(slices["end"][-1] - slices["start"][0])
    ues = [ue for ue in cell.roster.ues if any(len(places) for places, _ in ue.links)]
    own = {name: _policy(arms, name, ues) for name in arms.numbers}
    policies = {name: own[name] | _versus_baseline(arms, name, ues, own) for name in own}
    timing = {at: name for name, at in pb.Timing.items()}.get(settings.timing, "unknown")
    has_granted = any(policy["subframes"]["agent"] for policy in policies.values())
    return {
        "number": cell.number,
        "name": settings.name,
        "prbs": settings.prbs,
        "timing": timing.removeprefix("TIMING_").lower(),
        "budget_us": settings.budget_us,
        "ahead_subframes": settings.ahead_subframes,
        "lead_ms": {
            "mean": sum(lead * n for lead, n in cell.leads.items()) / max(cell.leads.total(), 1),
            "least": min(leads),
            "most": max(leads),
        },
        "from_s": int(slices["start"][0]) / 1e3,
        "subframes": subframes,
        "unrecorded_subframes": subframes - int(slices["reports"].sum()),
        **{name: int(slices[name].sum()) for name in COUNTERS},
        "stock_was_handicapped": (
            has_granted and settings.name.startswith("srsenb") and not settings.own_outer_loop
        ),
        "stock_learning_share": _learning_share(cell, arms),
        "marks": [{"at_s": at / 1e3, "text": text} for at, text in cell.timeline.marks],
        "baseline": arms.baseline(next(iter(policies))),
        "policies": policies,
        "measured": [
            _measured(arms, series.name, packets)
            for series in truth
            if len(packets := measured_packets(cell.timeline, series))
        ],
        "ues": [_ue(arms, ue) for ue in ues],
    }


def _learning_share(cell: CellTrial, arms: Arms) -> float:
    """Return the share of stock's turns that srsenb's outer loop may have spent settling."""
    if "stock" not in arms.numbers or not cell.settings.own_outer_loop:
        return 0
    own = np.flatnonzero(arms.slices["arm"] == arms.numbers["stock"])
    before = cell.early_deferred + arms.slices["verdicts"][: own[0], pb.VERDICT_DEFERRED].sum()
    length_ms = (arms.slices["end"] - arms.slices["start"])[own].sum()
    return float(np.clip((_OUTER_LOOP_SETTLES_MS - before) / length_ms, 0, 1))


def _ue(arms: Arms, ue: Ue) -> Data:
    links = {name: arms.links(name, [ue]) for name in arms.numbers}
    return {
        "ue": ue.number,
        "name": ue.name,
        "rntis": ue.rntis,
        "policies": {name: _link(sums) for name, sums in links.items() if sums.any()},
        "flows": [
            {
                "lcg": lcg,
                "qci": flow.qci,
                "standing_queue": flow.has_standing_queue,
                "outgrew_bsr": bool(np.isinf(flow.kept["unseen_ms"]).any()),
                "policies": {name: _estimated(arms, name, [flow]) for name in arms.numbers},
            }
            for lcg, flow in sorted(ue.flows.items())
            if flow.packets
        ],
    }


def _policy(arms: Arms, name: str, ues: Sequence[Ue]) -> Data:
    arm = arms.timeline.arms[arms.numbers[name]]
    slices = arms.slices[arms.slices["arm"] == arms.numbers[name]]
    verdicts = {verdict: int(slices["verdicts"][:, at].sum()) for verdict, at in VERDICTS.items()}
    verdicts["absent"] += int((slices["end"] - slices["start"] - slices["reports"]).sum())
    if arm.policy == "stock":  # a missed reply changes nothing there
        verdicts["deferred"] += sum(verdicts[verdict] for verdict in FALLBACKS)
        verdicts |= dict.fromkeys(FALLBACKS, 0)
    flows = [flow for ue in ues for flow in ue.flows.values()]
    return {
        "policy": arm.policy,
        "took_turns_with": [other for other in arm.turns if other != arm.policy],
        "settings": json.loads(arm.settings or "{}"),
        "baseline": arms.baseline(name),
        "from_s": int(slices["start"][0]) / 1e3,
        "slices": len(np.unique(slices["round"])),
        "subframes": verdicts,
        **_link(_cell_links(arms, name, ues)),
        "light_flows": _estimated(arms, name, [f for f in flows if not f.has_standing_queue]),
        "standing_queues": _estimated(arms, name, [f for f in flows if f.has_standing_queue]),
    }


def _versus_baseline(arms: Arms, name: str, ues: Sequence[Ue], policies: dict[str, Data]) -> Data:
    def headline(policy: Data) -> Data:
        light = policy["light_flows"]
        found = {"throughput": policy["throughput_kbps"]}
        for rank in ("p50", "p95"):
            found[rank] = None if rank in light["withheld"] else light["estimated_delay_ms"][rank]
        return found

    own, baseline = headline(policies[name]), arms.baseline(name)
    if name == baseline:
        return arms.judged(name, own, None)
    base = headline(policies[baseline])
    ratios = {key: intervals.ratio(own[key], base[key]) for key in own}
    if policies[name]["took_turns_with"]:
        ours, theirs = (_cell_links(arms, each, ues) for each in (name, baseline))
        ratios["throughput"] = intervals.paired_ratio(
            (ours[:, Link.BYTES], ours[:, Link.MS]), (theirs[:, Link.BYTES], theirs[:, Link.MS])
        )
    return arms.judged(name, own, ratios)


def _cell_links(arms: Arms, name: str, ues: Sequence[Ue]) -> Floats:
    """Return the sums of all UEs, with the cell's time in place of theirs."""
    sums, own = arms.links(name, ues), arms.slices["arm"] == arms.numbers[name]
    slices, batch = arms.slices[own], arms.batch[own]
    sums[:, Link.MS] = np.bincount(batch, slices["end"] - slices["start"], BATCHES)
    sums[:, Link.BYTES] += np.bincount(batch, slices["secondary_bytes"], BATCHES)
    return sums


def _link(sums: Floats) -> Data:
    return {
        "throughput_kbps": intervals.rate(8 * sums[:, Link.BYTES], sums[:, Link.MS]),
        "sinr_db": intervals.rate(sums[:, Link.SINR_DB], sums[:, Link.SINRS], -np.inf),
        **{
            name: statistics.share(np.minimum(*sums[:, columns].T), sums[:, columns[1]].tolist())
            for name, columns in _SHARES.items()
        },
    }


def _estimated(arms: Arms, name: str, flows: Sequence[Flow]) -> Data:
    every, kept_share = pooled(flows)
    packets, batch = arms.packets(name, every)
    delays_ms = _delays(packets, batch)
    most_ms = np.minimum(packets["delay_ms"] + packets["unseen_ms"], _UNBOUNDED_MS)
    withheld = {}
    for rank in SHOWN_RANKS if len(packets) else ():
        if rank == "p99":
            withheld[rank] = "it is set by rare events that an eNB does not see"
        elif (estimate := delays_ms[rank]) is None:
            withheld[rank] = "there are too few packets"
        elif (highest_ms := np.percentile(most_ms, RANKS[rank])) > _UNBOUNDED_MS / 1e3:
            withheld[rank] = "a queue outgrew what a BSR can show"
        elif highest_ms > estimate.value * (1 + MOST_UNSEEN_SHARE):
            withheld[rank] = (
                f"RLC's recovery of lost blocks, which is not seen, leaves it anywhere from "
                f"{estimate.value:.0f} to {highest_ms:.0f} ms"
            )
    if delays_ms["p50"] and "p50" in withheld:
        withheld["mean"] = withheld["p50"]
    return {
        "packets": round(len(packets) / kept_share),
        "estimated_delay_ms": delays_ms | dict.fromkeys(withheld, _WITHHELD),
        "withheld": withheld,
        "arrival_doubt_ms": float(packets["doubt_ms"].mean()) if len(packets) else None,
        "delay_parts_ms": None if "mean" in withheld else _mean_parts_ms(packets),
    }


def _mean_parts_ms(packets: Rows) -> dict[str, float] | None:
    parts_ms = packets["parts_ms"][packets["fate"] == DELIVERED]
    if not len(parts_ms):
        return None
    return dict(zip(PARTS, parts_ms.mean(axis=0, dtype=float).tolist(), strict=True))


def _measured(arms: Arms, series: str, every: Rows) -> Data:
    policies: dict[str, Data] = {}
    for name in arms.numbers:
        packets, batch = arms.packets(name, every)
        lost, sent = np.bincount(batch, packets["fate"] == LOST), np.bincount(batch)
        policies[name] = {
            "packets": len(packets),
            "delay_ms": _delays(packets, batch),
            "max_delay_ms": delays(packets["delay_ms"])["max"],
            "lost_share": statistics.share(lost.tolist(), sent.tolist()),
        }
    for name, policy in policies.items():
        own, base = (policies[each]["delay_ms"] for each in (name, arms.baseline(name)))
        ratios = {rank: intervals.ratio(own[rank], base[rank]) for rank in SHOWN_RANKS}
        own_ranks = {rank: own[rank] for rank in SHOWN_RANKS}
        policy |= arms.judged(name, own_ranks, None if own is base else ratios)
    return {"name": series, "policies": policies}


def _delays(packets: Rows, batch: Ints) -> dict[str, Estimate | None]:
    """Return the mean and the percentiles of those that were not lost."""
    came = packets["fate"] != LOST
    delay_ms, batch = packets["delay_ms"][came].astype(float), batch[came]
    samples = [delay_ms[batch == number] for number in np.unique(batch)]
    sums_ms, counts = (np.bincount(batch, each).astype(float) for each in (delay_ms, None))
    delays_ms = {"mean": intervals.rate(sums_ms, counts)}
    for rank in SHOWN_RANKS:
        is_shown = rank not in too_few_packets(len(delay_ms))
        delays_ms[rank] = statistics.percentile(samples, RANKS[rank]) if is_shown else None
    return delays_ms


def _plain(data: Any) -> Any:
    if isinstance(data, Estimate):
        return data._asdict()
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    return list(map(_plain, data)) if isinstance(data, list) else data
