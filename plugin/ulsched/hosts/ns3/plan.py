"""Writes what the scenario program reads. ns3_patches/scenario/plan.h is the other side."""

from collections.abc import Iterator, Sequence
from itertools import count, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.experiments import like_srsenb
from ulsched.experiments.flow import SELF_CLOCKED
from ulsched.experiments.population import (
    Stream,
    UeFlow,
    draw_files,
    draw_isolation_db,
    draw_packets,
    draw_speeds_kmh,
    random_stream,
)
from ulsched.experiments.scenario import SRS_PERIODS_MS, Run, Scenario
from ulsched.lte import fading

ARRIVAL = np.dtype([("arrival_ns", "i8"), ("flow", "i4"), ("bytes", "i4")])
MTU_BYTES = 1500

# Of the settings tried on `micro`, these gave ns-3's own scheduler the lowest delays. With its
# default timer of a second, a UE that is measured in a fade gets no grant for that long.
_BEST_STOCK = {
    "LteHelper::Scheduler": "ns3::PfFfMacScheduler",
    "FfMacScheduler::UlCqiFilter": "PUSCH_UL_CQI",
    "PfFfMacScheduler::CqiTimerThreshold": 5,
}
# Of srsRAN's example bearers, QCI 9 uses AM and QCI 7 UM. ns-3 has 20, 10, 10 and 100 ms.
_SRSRAN_RLC_TIMERS = {
    "LteRlcAm::PollRetransmitTimer": "120ms",
    "LteRlcAm::ReorderingTimer": "50ms",
    "LteRlcAm::StatusProhibitTimer": "50ms",
    "LteRlcUm::ReorderingTimer": "45ms",
}
_TCP_TYPES = {
    "cubic": "ns3::TcpCubic",
    "newreno": "ns3::TcpNewReno",
    "bbr": "ns3::TcpBbr",
    "vegas": "ns3::TcpVegas",
}


class Arrivals(NamedTuple):
    """The SDUs of the listed packets, by flow and then time. A large packet is several SDUs."""

    sdus: NDArray[np.void]
    starts_packet: NDArray[np.bool_]


def write_plan(
    folder: Path,
    run: Run,
    flows: Sequence[UeFlow],
    endpoint: str | None,
    agent_cpu: int | None = None,
    is_watched: bool = False,
) -> Arrivals:
    """Write the program's input. Without an endpoint, ns-3's own scheduler serves the cell."""
    scenario, cell = run.scenario, run.scenario.cell
    header = (
        run.subframes,
        endpoint is not None,
        endpoint is not None and scenario.agent.estimator == "oracle",
        scenario.signalling.kind == "lte",
        2 if cell.prbs >= 50 else 10,  # ms between attaches, so that each Msg3 finds room
        40 + 2 * _srs_period_ms(scenario),  # ms from the last attach until every UE has sounded
        cell.count,
        agent_cpu is not None,
        is_watched,
    )
    lines = [" ".join(str(int(value)) for value in header)]
    lines += _population(run, flows)
    for name, value in (_defaults(run, endpoint, agent_cpu) | scenario.ns3).items():
        text = str(value).lower() if isinstance(value, bool) else str(value)
        escaped = text.replace("\\", "\\\\").replace('"', '\\"')
        lines.append(f'default {name} "{escaped}"')
    (folder / "plan.txt").write_text("\n".join([*lines, "end\n"]), encoding="utf-8")
    fading.steering(scenario.fading.profile, cell.prbs).tofile(folder / "steering.bin")
    arrivals = _arrivals(run, flows)
    by_time = np.argsort(arrivals.sdus["arrival_ns"], kind="stable")
    arrivals.sdus[by_time].tofile(folder / "arrivals.bin")
    return arrivals


def fading_taps(run: Run) -> Iterator[bytes]:
    """Yield, without end, chunks of complex64 as (subframes, links from UEs to eNBs, taps)."""
    speeds_kmh = draw_speeds_kmh(run).repeat(run.scenario.cell.count)
    profile, random = run.scenario.fading.profile, random_stream(run.seed, Stream.FADING)
    chunks = fading.tap_chunks(profile, speeds_kmh, len(speeds_kmh), random)
    return (chunk.tobytes() for chunk in chunks)


def channel_chunks(run: Run, flows: Sequence[UeFlow]) -> Iterator[bytes]:
    """Yield, without end, what the program reads from its standard input."""
    size, ues = fading.CHUNK_SUBFRAMES, {flow.ue: flow for flow in flows}
    for first, taps in zip(count(0, size), fading_taps(run)):
        changes = np.ones((size, len(ues)), np.float32)
        for ue, flow in ues.items():
            if flow.journey:
                losses_db = flow.path_loss_at_db(np.arange(first, first + size, 1.0))
                changes[:, ue] = 10 ** ((_first_loss_db(flow) - losses_db) / 10)
        yield np.hstack([np.frombuffer(taps, np.float32).reshape(size, -1), changes]).tobytes()


def _first_loss_db(flow: UeFlow) -> float:
    return float(flow.path_loss_at_db(np.zeros(1))[0])


def _population(run: Run, flows: Sequence[UeFlow]) -> Iterator[str]:
    isolation_db = draw_isolation_db(run)
    # These measure the downlink in every subframe, for power control or for CQIs.
    listeners = {flow.ue for flow in flows if flow.journey or flow.settings.uses_downlink}
    for ue, flow in {flow.ue: flow for flow in flows}.items():
        skips = run.scenario.cell.skip_idle_downlink and ue not in listeners
        yield f"ue {flow.cell} {skips:d} {_words(_first_loss_db(flow) + isolation_db[ue])}"
    bearers = groupby(sorted(flows, key=_bearer), _bearer)
    numbers: dict[tuple[int, int], int] = {}
    for (ue, bearer), members in bearers:
        numbers[ue, bearer] = len(numbers)
        shared = [flow.settings for flow in members]
        budget_ms = 0  # the agent knows the budgets of QCIs and of its own classes
        if any(flow.budget_ms for flow in shared):
            budget_ms = int(min(run.scenario.budget_ms(f, ue) for f in shared if not f.is_upload))
        reliability = max(flow.reliability or 0 for flow in shared)
        yield f"bearer {ue} {shared[0].qci} {shared[0].channel_group} {budget_ms} {reliability}"
    for number, flow in enumerate(flows):
        kind = flow.settings.traffic
        files = "0 0"
        if kind == "file-upload":
            pause_ms, sizes = draw_files(run, number, flow.settings)
            files = f"{round(pause_ms * 1e6)} {len(sizes)} {_words(sizes)}"
        source = kind if kind in SELF_CLOCKED else "listed"
        discard_ns = round((flow.settings.discard_ms or 0) * 1e6)
        tcp = _TCP_TYPES[flow.settings.tcp] if flow.settings.tcp else "default"
        yield f"flow {numbers[_bearer(flow)]} {source} {tcp} {discard_ns} {files}"


def _bearer(flow: UeFlow) -> tuple[int, int]:
    return flow.ue, flow.bearer


def _words(values: NDArray[Any]) -> str:
    return " ".join(map(repr, values.tolist()))


def _arrivals(run: Run, flows: Sequence[UeFlow]) -> Arrivals:
    packets = draw_packets(run, flows)
    arrival_ms = np.concatenate([flow.arrival_ms for flow in packets])
    size_bytes = np.concatenate([flow.size_bytes for flow in packets]).astype(np.int64)
    flow = np.repeat(np.arange(len(flows)), [len(flow.arrival_ms) for flow in packets])
    pieces = -(-size_bytes // MTU_BYTES)
    packet = np.repeat(np.arange(len(pieces)), pieces)
    piece = np.arange(len(packet)) - (pieces.cumsum() - pieces)[packet]
    sdus = np.zeros(len(packet), ARRIVAL)
    sdus["arrival_ns"] = arrival_ms[packet] * 1e6
    sdus["flow"] = flow[packet]
    sdus["bytes"] = np.minimum(size_bytes[packet] - piece * MTU_BYTES, MTU_BYTES)
    return Arrivals(sdus, piece == 0)


def _srs_period_ms(scenario: Scenario) -> int:
    least = max(scenario.fullest_cell_ues, 5)
    shortest = next(period for period in SRS_PERIODS_MS if period >= least)
    return scenario.cell.srs_period_ms or shortest


def _defaults(run: Run, endpoint: str | None, agent_cpu: int | None) -> dict[str, object]:
    scenario, cell = run.scenario, run.scenario.cell
    attributes: dict[str, object] = {
        "LteEnbNetDevice::UlBandwidth": cell.prbs,
        # But for downloads, the downlink carries only grants and RLC AM's status reports.
        "LteEnbNetDevice::DlBandwidth": 6 if cell.rlc == "um" else 25,
        "LteEnbPhy::TxPower": 46,
        "LteUePhy::NoiseFigure": 0,
        "LteUePhy::DownlinkCqiPeriodicity": "500ms",
        "LteUePhy::EnableRlfDetection": False,
        "LteSpectrumPhy::CtrlErrorModelEnabled": False,
        "LteEnbPhy::NoiseFigure": cell.noise_figure_db + cell.interference_db,
        "LteUePhy::TxPower": cell.ue_power_dbm,
        "LteUePowerControl::Pcmax": cell.ue_power_dbm,
        "LteUePowerControl::PoNominalPusch": cell.p0_dbm,
        "LteUePowerControl::Alpha": cell.alpha,
        "LteEnbRrc::SrsPeriodicity": _srs_period_ms(scenario),
        "LteEnbRrc::SystemInformationPeriodicity": "10ms",
        "LteEnbRrc::EpsBearerToRlcMapping": f"Rlc{cell.rlc.title()}Always",
        "LteRlcUm::MaxTxBufferSize": cell.buffer_bytes,
        "LteRlcAm::MaxTxBufferSize": cell.buffer_bytes,
        "LteHelper::Scheduler": "ns3::RrFfMacScheduler",
        "TcpSocket::SegmentSize": MTU_BYTES - 52,
        "UlschedUeMac::SrPeriod": f"{scenario.signalling.sr_period_ms}ms",
        "UlschedUeMac::PeriodicBsrTimer": f"{scenario.signalling.bsr_period_ms}ms",
        "UlschedFfMacScheduler::Endpoint": endpoint or "",
        "UlschedFfMacScheduler::MaxRetransmissions": cell.max_transmissions - 1,
        "UlschedFfMacScheduler::SendTruth": scenario.agent.estimator == "oracle",
        "UlschedFfMacScheduler::WantEstimates": True,
    }
    if any(flow.uses_downlink for flow in scenario.flows):
        # The stock scheduler forgets a CQI after 5 ms, and then sends at the lowest rate.
        attributes["LteUePhy::DownlinkCqiPeriodicity"] = "3ms"
        attributes["LteEnbNetDevice::DlBandwidth"] = cell.prbs
    if scenario.agent.aqm == "mark":
        attributes["TcpSocketBase::UseEcn"] = "On"
    if cell.rlc_timers == "srsran" or scenario.like:
        attributes |= _SRSRAN_RLC_TIMERS
    if scenario.like:
        attributes |= like_srsenb.attributes(cell)
    if agent_cpu is not None:  # nothing then has to wake or interrupt ns-3's own core
        attributes["UlschedFfMacScheduler::HookOptions"] = f"cpu={agent_cpu},busy_poll=true"
    if endpoint is None:
        attributes |= _BEST_STOCK
    return {"RngRun": run.seed} | {f"ns3::{name}": value for name, value in attributes.items()}
