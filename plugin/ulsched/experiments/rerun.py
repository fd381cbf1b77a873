"""Writes a scenario that gives ns-3 a cell's inferred packets, on a channel like the trial's."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import tomli_w

from ulsched.agent.config import AgentConfig
from ulsched.arrays import Floats
from ulsched.experiments.like_srsenb import decoded_sinr_db
from ulsched.experiments.scenario import SRS_PERIODS_MS, Cell, Signalling
from ulsched.policies.table import POLICIES
from ulsched.results.trial.cell import CellTrial
from ulsched.results.trial.ues import Flow, Ue

_LONGEST_S = 3600
_MOST_UES = SRS_PERIODS_MS[-1]
_THERMAL_DBM_PER_PRB = -174 + 10 * math.log10(180e3)
_LOSSES_DB = np.linspace(40, 160, 1201)
_UNMEASURED_LOSS_DB = 110.0
_FADING_SPREAD_DB = 2.5  # Rayleigh fading gives 5.6 dB, and a fixed channel about 1
_RAYLEIGH_OFFSET_DB = 2.5  # by which the mean in dB lies below the mean power
_HEAD = """\
# The packets that `ulsched report` inferred from a trial. Time 0 is its first packet.
# Each path loss gives the UE's mean SINR under this cell's power control; it was not measured.
"""
_UPLOADS = """\
# These flows kept a standing queue: {}.
# A trace does not react to the scheduler. For an upload, write traffic = "tcp-upload" and no file.
"""


class Rerun(NamedTuple):
    """A cell's scenario."""

    name: str  # of its file
    cuts: list[str]  # sentences on what it leaves out


def write_scenarios(cells: Sequence[CellTrial], folder: Path) -> dict[int, Rerun]:
    """Write scenario.toml for the busiest cell, and a file for each other cell with traffic.

    Return them by the cell's number.
    """
    reruns: dict[int, Rerun] = {}
    for cell in sorted(cells, key=lambda cell: -sum(map(_size_bytes, cell.roster.ues))):
        if cell.traffic_start is None:
            continue
        name = f"scenario-cell{cell.number}.toml" if reruns else "scenario.toml"
        length_ms = int(cell.timeline.slices["end"][-1]) - cell.traffic_start
        senders = sorted(filter(_flows_of, cell.roster.ues), key=lambda ue: -_size_bytes(ue))
        kept, dropped, cuts = senders[:_MOST_UES], senders[_MOST_UES:], []
        if dropped:
            share = sum(map(_size_bytes, dropped)) / sum(map(_size_bytes, senders))
            cuts.append(
                f"{name} leaves out {len(dropped):,} of {len(senders):,} UEs, which sent "
                f"{share:.1%} of the bytes: an ns-3 cell holds {_MOST_UES}. Its delays will be "
                "too low."
            )
        if length_ms > _LONGEST_S * 1e3:
            cuts.append(f"{name} has the trial's first hour only. Choose another with --from.")
        text = _scenario(cell, sorted(kept, key=lambda ue: ue.number), length_ms, folder)
        head = "".join(f"# {cut}\n" for cut in cuts)
        (folder / name).write_text(head + text, encoding="utf-8")
        reruns[cell.number] = Rerun(name, cuts)
    return reruns


def _flows_of(ue: Ue) -> dict[str, Flow]:
    return {
        f"ue{ue.number}-lcg{lcg}": flow
        for lcg, flow in ue.flows.items()
        if flow.packets and flow.first_ms < _LONGEST_S * 1e3
    }


def _scenario(cell: CellTrial, ues: Sequence[Ue], length_ms: float, folder: Path) -> str:
    flows = {name: flow for ue in ues for name, flow in _flows_of(ue).items()}
    fades = _spread_db(np.array([ue.sinr for ue in ues])) > _FADING_SPREAD_DB
    am_bytes = sum(flow.size_bytes for flow in flows.values() if flow.acknowledged)
    given = cell.settings
    on_srsenb = given.name.startswith("srsenb")
    # The adapter of release 0.2.0 stated no quirks, and reported an SNR ahead of the receiver.
    after_receiver = on_srsenb and given.HasField("quirks")
    scenario = {
        "version": 2,
        "name": "trial",
        **({"like": "srsenb"} if on_srsenb else {}),
        "seconds": min(max(length_ms / 1e3, 0.01), _LONGEST_S),
        "cell": {
            "prbs": _nearest(Cell, "prbs", given.prbs),
            "max_transmissions": min(max(given.max_transmissions, 1), 7),
            "rlc": "am" if 2 * am_bytes > sum(map(_size_bytes, ues)) else "um",
        },
        "signalling": {
            "kind": "lte" if given.sr_period_subframes else "stock",
            "sr_period_ms": _nearest(Signalling, "sr_period_ms", given.sr_period_subframes),
            "bsr_period_ms": min(given.bsr_period_subframes or 2560, 2560),
        },
        "fading": {"profile": "peda" if fades else "none"},
        "agent": _agent(cell.config),
        "ues": [
            {
                "path_loss_db": _path_loss_db(ue.sinr, fades, after_receiver),
                "flows": [
                    {
                        "name": name,
                        "traffic": "trace",
                        "file": flow.trace.relative_to(folder).as_posix(),
                        "qci": min(flow.qci, 9),
                    }
                    for name, flow in _flows_of(ue).items()
                ],
            }
            for ue in ues
        ],
    }
    head = _HEAD
    if standing := [name for name, flow in flows.items() if flow.has_standing_queue]:
        head += _UPLOADS.format(", ".join(standing))
    return f"{head}\n{tomli_w.dumps(scenario)}"


def _agent(config: AgentConfig) -> dict[str, Any]:
    """Return the recorded settings, less the turns and what suits one policy only.

    A recording never chooses code to run, so a user's policy is left out.
    """
    left_out = {"version", "policy", "params", "alternate", "slice_ms", "slice_seed"}
    settings = config.model_dump(exclude=left_out, exclude_defaults=True, exclude_none=True)
    ours = [name for name in config.policies if name in POLICIES and POLICIES[name].uses_agent]
    return {"policy": ours[0], **settings} if ours else settings


def _path_loss_db(sinr: Floats, fades: bool, after_receiver: bool) -> float:
    """Return the path loss at which the default cell gives this mean SINR, at the same widths."""
    counts, sums_db, _ = sinr[:, 1:]
    if not counts.any():
        return _UNMEASURED_LOSS_DB
    cell, loss_db = Cell(), _LOSSES_DB[:, None]
    spread_dbm = cell.ue_power_dbm - 10 * np.log10(np.arange(1, len(counts) + 1))
    sent_dbm = np.minimum(cell.p0_dbm + cell.alpha * loss_db, spread_dbm)
    noise_dbm = _THERMAL_DBM_PER_PRB + cell.interference_db + cell.noise_figure_db
    snr_db = sent_dbm - loss_db - noise_dbm
    if fades:
        snr_db -= _RAYLEIGH_OFFSET_DB
    expected_db = (decoded_sinr_db(snr_db) if after_receiver else snr_db) @ counts / counts.sum()
    wanted_db = sums_db.sum() / counts.sum()
    return round(float(_LOSSES_DB[np.abs(expected_db - wanted_db).argmin()]), 1)


def _spread_db(sinr: Floats) -> float:
    """Return the standard deviation of SINRs about the mean of their own UE and width."""
    counts, sums, squares = sinr.swapaxes(0, 1)
    return math.sqrt(abs((squares - sums**2 / counts.clip(1)).sum()) / max(counts.sum(), 1))


def _nearest(model: type[Cell | Signalling], setting: str, value: int) -> int:
    allowed = get_args(model.model_fields[setting].annotation)
    return min(allowed, key=lambda each: abs(each - value))


def _size_bytes(ue: Ue) -> int:
    return sum(flow.size_bytes for flow in ue.flows.values())
