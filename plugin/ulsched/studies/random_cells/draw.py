"""Draws a cell from a seed, so that there is no list of cases to tune to."""

import math
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import Any

from ulsched.experiments.scenario import Scenario

Settings = dict[str, Any]

_PRB_KBPS = {112: 240, 118: 210, 125: 150, 132: 90}  # about what a PRB carries, by the farthest UE
_NEAR_PRB_KBPS = 450  # and close to the eNB
_ROUTES = Path(__file__).with_name("routes")


def random_cell(seed: int, seconds: float | None = None) -> Scenario:
    """Return the scenario with this number, by default as long as its family needs."""
    settings = FAMILIES[family_of(seed)](Random(seed))
    settings["ues"] = [group for group in settings["ues"] if group["count"]]
    settings["seconds"] = seconds or settings["seconds"]
    return Scenario.model_validate({"name": f"random-{seed}", **settings})


def family_of(seed: int) -> str:
    """Return the name of the seed's family. Each has four of every twenty seeds."""
    names = list(FAMILIES)
    turns = names[:3] * 4 + names[3:] * 4  # the first twelve are the fixed sample of the tests
    return turns[(seed - 1) % len(turns)]


def _phones(draw: Random) -> Settings:
    """One cell of calls, games, video at 10% to 100% of its capacity, and perhaps uploads."""
    prbs, period_ms = draw.choice((15, 25, 25, 50)), draw.choice((5, 20, 20, 40))
    far_db, videos = draw.choice(list(_PRB_KBPS)), draw.choice((2, 4, 6, 10))
    kbps = round(draw.uniform(0.1, 1) * _PRB_KBPS[far_db] * prbs / videos)
    flows = [
        (draw.choice((2, 4, 12, 30)), {"name": "voice", "traffic": "voip"}),
        (draw.randint(1, 5), _game(draw)),
        (videos, _video(draw, kbps, ("constant-rate", "streaming-video", "ar-video"))),
        (draw.choice((0, 0, 1, 3)), _upload(draw, ("tcp-upload", "file-upload"))),
    ]
    return {
        "seconds": 5,
        "cell": {"prbs": prbs, "rlc": draw.choice(("um", "am")), "max_transmissions": 4},
        "signalling": {"sr_period_ms": period_ms, "bsr_period_ms": period_ms},
        "fading": {
            "profile": draw.choice(("peda", "epa", "eva")),
            "speed_kmh": draw.choice((3, 3, 30)),
        },
        "ues": [{"count": n, "path_loss_db": (100, far_db), "flows": [flow]} for n, flow in flows],
    }


def _ns3_defaults(draw: Random) -> Settings:
    """What a plain ns-3 program has: free BSRs, a 10 kB buffer, no fading, and near neighbours.

    Its UDP streams run from a trickle to overload.
    """
    cells, ues = draw.choice((1, 1, 1, 2, 3)), draw.choice((1, 2, 3, 4, 6, 10))
    prbs, size_bytes = (
        draw.choice((6, 15, 25, 25, 50, 100)),
        draw.choice((70, 190, 530, 1030, 1430)),
    )
    uploads = min(draw.choice((0, 0, 1, 2)), ues - 1)
    kbps = _log_uniform(draw, 0.02, 1.2) * _NEAR_PRB_KBPS * prbs / ues
    gap_ms = min(max(8 * size_bytes / kbps, 0.3), 100)
    stream = {
        "name": "stream",
        "traffic": draw.choice(("constant-rate", "poisson")),
        "packet_bytes": size_bytes,
        "rate_kbps": round(8 * size_bytes / gap_ms, 1),
    }
    # Free space, within 100 or 250 m of eNBs that stand 500 m apart.
    far_db, isolation_db = draw.choice(((78, (12, 24)), (86, (2, 20)), (86, (2, 20))))
    places = {"path_loss_db": (70, far_db), "isolation_db": isolation_db}
    return {
        "seconds": 1.3,
        "cell": {
            "count": cells,
            "prbs": prbs,
            "p0_dbm": -80,
            "alpha": 1,
            "interference_db": 0,
            "noise_figure_db": 5,
            "max_transmissions": 4,
            "srs_period_ms": 40,
            "rlc": "am" if draw.random() < 0.3 else "um",
            "buffer_bytes": 500_000 if draw.random() < 0.3 else 10_240,
        },
        "signalling": {"kind": "stock"},
        "fading": {"profile": "none"},
        "ns3": {
            "ns3::FfMacScheduler::UlCqiFilter": "SRS_UL_CQI",
            "ns3::PfFfMacScheduler::CqiTimerThreshold": 1000,
        },
        "ues": [
            {"count": uploads, "cell": 0, **places, "flows": [_upload(draw, ("tcp-upload",))]},
            {"count": cells * ues - uploads, **places, "flows": [stream]},
        ],
    }


def _mixed(draw: Random) -> Settings:
    """Any traffic, also several flows to a UE, over any channel, timers, HARQ and buffer."""
    cells, ues = draw.choice((1, 1, 2, 3)), draw.randint(2, 8)
    prbs, far_db = draw.choice((6, 15, 25, 50, 75, 100)[: 7 - cells]), draw.choice(list(_PRB_KBPS))
    transmissions = draw.choice((1, 2, 4, 4, 4, 7))
    ns3: Settings = {}
    if transmissions == 1:
        ns3["ns3::PfFfMacScheduler::HarqEnabled"] = False
    signalling: Settings = {
        "sr_period_ms": draw.choice((1, 5, 10, 20, 40, 80)),
        "bsr_period_ms": draw.choice((5, 10, 20, 40, 80, 320)),
    }
    if draw.random() < 0.25:
        signalling = {"kind": "stock"}
        ns3["ns3::FfMacScheduler::UlCqiFilter"] = "SRS_UL_CQI"  # or else stock stalls
    share_kbps = _log_uniform(draw, 0.15, 1.5) * _PRB_KBPS[far_db] * prbs / ues
    bulk_odds, groups = draw.choice((0, 0.2, 0.4)), []
    for ue in range(cells * ues):
        flows = [_any_flow(draw, share_kbps, bulk_odds if ue else 0)]
        if draw.random() < 0.2:  # beside a call, on the same bearer or on the call's own
            call = {"name": "voice", "traffic": "voip"}
            own_bearer = draw.random() < 0.5
            flows = [*flows, call | {"qci": 1}] if own_bearer else _on_one_bearer(*flows, call)
        groups.append({"count": 1, "path_loss_db": draw.randint(95, far_db), "flows": flows})
        if draw.random() < 0.2:
            groups[-1]["speed_kmh"] = draw.choice((0.5, 50))
    if cells == 1 and draw.random() < 0.5:  # in one cell alone, since it is slow to simulate
        download = {"name": "download", "traffic": "tcp-download"}
        groups.append({"count": 1, "path_loss_db": draw.randint(95, far_db), "flows": [download]})
    p0_dbm, alpha = draw.choice(((-60, 0.6), (-60, 0.6), (-80, 0.8), (-100, 1)))
    return {
        "seconds": 4 if cells == 1 else 3,
        "cell": {
            "count": cells,
            "prbs": prbs,
            "p0_dbm": p0_dbm,
            "alpha": alpha,
            "interference_db": draw.choice((0, 6, 6, 10)),
            "max_transmissions": transmissions,
            "rlc": draw.choice(("um", "am")),
            "rlc_timers": draw.choice(("ns3", "srsran")),
            "buffer_bytes": draw.choice((30_000, 300_000, 10_000_000)),
        },
        "signalling": signalling,
        "fading": {
            "profile": draw.choice(("none", "peda", "epa", "eva", "etu")),
            "speed_kmh": draw.choice((3, 3, 30, 120)),
        },
        "ns3": ns3,
        "ues": groups,
    }


def _machines(draw: Random) -> Settings:
    """Control loops, alarms, and video or scans, each with a delay budget, beside uploads."""
    prbs, far_db = draw.choice((25, 25, 50)), draw.choice((112, 112, 118))
    loop = {
        "name": "control",
        "traffic": "constant-rate",
        "period_ms": draw.choice((10, 20, 40)) * draw.uniform(0.999, 1.001),  # clocks drift
        "packet_bytes": draw.choice((60, 100, 250)),
        "jitter_ms": 0.5,
        "budget_ms": draw.choice((12, 15, 20, 25)),
    }
    alarm = {"name": "alarm", "traffic": "poisson", "rate_kbps": 6, "packet_bytes": 150}
    cameras = draw.choice((2, 3, 5))
    kbps = round(draw.uniform(0.15, 0.55) * _PRB_KBPS[far_db] * prbs / cameras)
    scan = {"traffic": "constant-rate", "period_ms": 100, "packet_bytes": round(12.5 * kbps)}
    frames = draw.choice(
        (
            {"traffic": "ar-video", "rate_kbps": kbps, "budget_ms": draw.choice((30, 40, 60))},
            {**scan, "jitter_ms": 1, "budget_ms": draw.choice((60, 80, 100))},
        )
    )
    flows = [
        (draw.choice((2, 4, 8)), loop),
        (draw.choice((2, 4)), {**alarm, "budget_ms": draw.choice((15, 20, 30, 50))}),
        (cameras, {"name": "camera", **frames}),
        (draw.choice((0, 1, 2)), _upload(draw, ("tcp-upload",))),
    ]
    return {
        "seconds": 4,
        "warmup_seconds": 0.5,
        **_usual_radio(draw, prbs),
        "ues": [{"count": n, "path_loss_db": (98, far_db), "flows": [flow]} for n, flow in flows],
    }


def _changing(draw: Random) -> Settings:
    """Two UEs go through an outage or a step in their path loss, beside calls and a game."""
    prbs = draw.choice((15, 25, 50))
    settings = _usual_radio(draw, prbs)
    if draw.random() < 0.5:  # as in a plain ns-3 program, whose RLC AM cannot cut a lost PDU
        settings["signalling"] = {"kind": "stock"}
        settings["ns3"] = {"ns3::FfMacScheduler::UlCqiFilter": "SRS_UL_CQI"}
    stream = {"name": "stream", "traffic": "constant-rate", "packet_bytes": 1200}
    groups = [
        {"count": 1, "path_loss_db": {"file": _ROUTES / f"{route}.csv"}, "flows": [flow]}
        for route, flow in (
            (draw.choice(("outage", "step", "deep-step")), _upload(draw, ("tcp-upload",))),
            (draw.choice(("outage", "step")), {**stream, "rate_kbps": draw.choice((100, 400))}),
        )
    ]
    for count, flow in (2, {"name": "voice", "traffic": "voip"}), (1, _game(draw)):
        groups.append({"count": count, "path_loss_db": (100, 118), "flows": [flow]})
    return {"seconds": 3, **settings, "ues": groups}


FAMILIES: dict[str, Callable[[Random], Settings]] = {
    "phones": _phones,
    "ns-3's defaults": _ns3_defaults,
    "mixed": _mixed,
    "machines": _machines,
    "changing channels": _changing,
}


def _usual_radio(draw: Random, prbs: int) -> Settings:
    rlc, speed_kmh = draw.choice(("um", "am")), draw.choice((3, 10, 30))
    return {
        "cell": {"prbs": prbs, "rlc": rlc, "rlc_timers": "srsran", "max_transmissions": 4},
        "signalling": {
            "sr_period_ms": draw.choice((1, 2, 5, 10, 20, 40)),
            "bsr_period_ms": draw.choice((5, 20)),
        },
        "fading": {"profile": draw.choice(("epa", "eva")), "speed_kmh": speed_kmh},
    }


def _any_flow(draw: Random, share_kbps: float, bulk_odds: float) -> Settings:
    if draw.random() < bulk_odds:
        return _upload(draw, ("tcp-upload", "file-upload", "full-buffer"))
    kbps, size_bytes = round(draw.uniform(0.3, 1.7) * share_kbps), draw.choice((200, 500, 1200))
    stream = {"traffic": draw.choice(("constant-rate", "poisson")), "packet_bytes": size_bytes}
    videos = ("constant-rate", "streaming-video", "ar-video", "live-video")
    light = {"traffic": draw.choice(("gaming", "xr-pose")), "jitter_ms": draw.choice((0, 2))}
    return draw.choice(
        (
            {"name": "voice", "traffic": "voip", "jitter_ms": draw.choice((0, 1, 5))},
            draw.choice((_game(draw), {"name": "game", **light})),
            _video(draw, kbps, videos),
            {"name": "stream", **stream, "rate_kbps": kbps},
        )
    )


def _game(draw: Random) -> Settings:
    traffic, kbps = draw.choice(("constant-rate", "poisson")), draw.choice((20, 60, 100))
    return {"name": "game", "traffic": traffic, "rate_kbps": kbps, "packet_bytes": 125}


def _video(draw: Random, kbps: float, kinds: tuple[str, ...]) -> Settings:
    flow = {"name": "video", "traffic": draw.choice(kinds), "rate_kbps": kbps}
    if flow["traffic"] == "constant-rate":
        flow["packet_bytes"] = math.ceil(kbps * 1000 / 8 / 30)  # 30 frames a second
    return flow


def _upload(draw: Random, kinds: tuple[str, ...]) -> Settings:
    flow: Settings = {"name": "upload", "traffic": draw.choice(kinds)}
    if flow["traffic"] == "file-upload":
        flow |= {"file_bytes": 200_000, "pause_ms": 500}
    return flow


def _on_one_bearer(*flows: Settings) -> list[Settings]:
    return [flow | {"bearer": "default"} for flow in flows]


def _log_uniform(draw: Random, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))
