"""Runs a scenario on srsenb and srsue, with the UEs, packets and summary that it has on ns-3."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ulsched.errors import UlschedError
from ulsched.experiments.layout import scenario_layout
from ulsched.experiments.population import UeFlow, draw_flows, draw_packets
from ulsched.experiments.scenario import Cell, Run, Scenario
from ulsched.hosts.identity import own_versions
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.plan import fading_taps
from ulsched.hosts.ns3.scenario_host import calibrated_flows, check_inputs
from ulsched.hosts.srsran import stack, testbed
from ulsched.hosts.srsran.setup import MAX_UES, STOCK_SCHEDULERS, Channel, Setup, Ue
from ulsched.hosts.srsran.traffic import MAX_FLOWS, Flow
from ulsched.lte.fading import CHUNK_SUBFRAMES
from ulsched.results.columns import Rows, table_of
from ulsched.results.portable import portable
from ulsched.results.result import Result
from ulsched.textfiles import explain

_CHOICES = {
    ("cell", "count"): (1,),
    ("cell", "prbs"): (15, 25, 50),
    ("signalling", "kind"): ("lte",),
    ("signalling", "sr_period_ms"): (5, 10, 20, 40, 80),
    ("signalling", "bsr_period_ms"): (
        5,
        10,
        16,
        20,
        32,
        40,
        64,
        80,
        128,
        160,
        320,
        640,
        1280,
        2560,
    ),
}
_ONLY_ON_NS3 = {"srs_period_ms": "srsenb uses no SRS", "buffer_bytes": "srsue holds 256 packets"}
_OF_THE_ENB = {
    "scheduler",
    "policy_args",
    "endpoint",
    "phy_threads",
    "inactivity_ms",
    "gap_period_ms",
    "reconfigure_at",
}
_DISCARDS_MS = (50, 100, 150, 300, 500, 750, 1500)
_ROUTE_STEP_MS = 10
_QCIS = range(5, 10)  # a default bearer has no guaranteed bit rate


def check_testbed(run: Run, tree: Path, enb: Mapping[str, Any] | None = None) -> None:
    """Raise UlschedError with everything that keeps this run from the testbed."""
    if problems := list(dict.fromkeys(_problems(run.scenario))):
        raise UlschedError(
            f"the testbed cannot run {run.scenario.name}:\n"
            + "\n".join(f"  {problem}" for problem in problems)
        )
    check_inputs(run)
    _validated({"ues": [Ue()], "seconds": run.scenario.seconds, **(enb or {})})
    stack.check(tree)


def simulate_on_srsenb(
    run: Run,
    tree: Path,
    logs: Path,
    on_progress: Callable[[int], None] | None = None,
    *,
    record: Path | None = None,
    on_attach: Callable[[int], None] = lambda ues: None,
    enb: Mapping[str, Any] | None = None,
    **agent_settings: Any,
) -> Result:
    """Run it, and leave srsRAN's configuration, logs and trace in the folder `logs`.

    The policy `stock` is srsenb's time_pf. `enb` may hold those settings of a Setup that
    a scenario lacks. `agent_settings` are those of AgentProcess.
    """
    check_testbed(run, tree)
    calibrates = any(flow.full_buffer_share for flow in run.scenario.flows)
    flows = calibrated_flows(run, find_ns3()) if calibrates else draw_flows(run)
    setup, advance = _setup(run, flows, enb or {}), on_progress or (lambda subframes: None)
    sources = _sources(run, flows)
    shape = CHUNK_SUBFRAMES, len(setup.ues), -1
    taps = (np.frombuffer(chunk, np.complex64).reshape(shape) for chunk in fading_taps(run))
    packets, rntis, of_cell = testbed.measure(
        tree, setup, sources, logs, record, on_attach, advance, taps, **agent_settings
    )
    layout = scenario_layout(run, flows, rntis)
    tables = layout.packet_tables(packets) | {"downloads": table_of(_downloads(sources))}
    account = next(iter(of_cell.pop("agent")), None)
    about: Any = {
        **of_cell,
        "run": portable(run.model_dump(mode="json")),
        "host": "srsenb",
        "harq_round_trip_ms": 8,
        "setup": setup.model_dump(mode="json", include=_OF_THE_ENB),
        "versions": {**own_versions(), "srsenb": stack.enb_digest(tree)},
    }
    result = Result.measured(layout, tables, about)
    result.summary["cells"][0]["agent"] = account
    return result


def _problems(scenario: Scenario) -> Iterator[str]:
    for (table, name), choices in _CHOICES.items():
        if (value := getattr(getattr(scenario, table), name)) not in choices:
            yield f"{table}.{name} is {value}. Use {', '.join(map(str, choices))}."
    for name, reason in _ONLY_ON_NS3.items():
        if getattr(scenario.cell, name) != getattr(Cell(), name):
            yield f"{reason}. Remove cell.{name}."
    if scenario.ns3:
        yield "[ns3] sets attributes of ns-3. Remove it."
    if scenario.agent.estimator == "oracle":
        yield "the oracle estimator needs a simulator. Use bounds or paper."
    if scenario.seconds < 0.1:
        yield f"it lasts {scenario.seconds} s. Use at least 0.1."
    if scenario.ue_count > MAX_UES:
        yield f"it has {scenario.ue_count} UEs. Use at most {MAX_UES}."
    elif sum(group.count * len(group.flows) for group in scenario.ues) > MAX_FLOWS:
        yield f"it has over {MAX_FLOWS} flows. Use fewer."
    if any(max(group.bearers) > 0 for group in scenario.ues):
        yield 'srsepc gives a UE one bearer. Let its flows share it, with bearer = "default".'
    for flow in scenario.flows:
        if flow.qci not in _QCIS:
            yield f"{flow.class_name} has QCI {flow.qci}, but srsepc has no GBR bearer. Use 5 to 9."
        if flow.traffic == "file-upload":
            yield f"{flow.class_name} is a file-upload. Use tcp-upload."
        if flow.discard_ms and scenario.cell.rlc == "um":
            yield 'srsue discards only under RLC AM. Set cell.rlc = "am", or remove discard_ms.'
        elif flow.discard_ms not in (None, *_DISCARDS_MS):
            allowed = ", ".join(map(str, _DISCARDS_MS))
            yield f"{flow.class_name} has a discard_ms of {flow.discard_ms:g}. Use {allowed}."
        if any(
            each.qci == flow.qci and each.discard_ms != flow.discard_ms for each in scenario.flows
        ):
            yield f"srsenb has one discard_ms for QCI {flow.qci}. Give other flows another qci."


def _setup(run: Run, flows: Sequence[UeFlow], enb: Mapping[str, Any]) -> Setup:
    scenario, cell = run.scenario, run.scenario.cell
    channel = Channel(
        fading=scenario.fading.profile,
        speed_kmh=scenario.fading.speed_kmh,
        power_control=True,
        p0_dbm=cell.p0_dbm,
        alpha=cell.alpha,
        ue_power_dbm=cell.ue_power_dbm,
        noise_rise_db=cell.noise_figure_db + cell.interference_db,
    )
    times_ms = np.linspace(0, run.subframes, run.subframes // _ROUTE_STEP_MS + 1)
    ues = {}
    for flow in flows:
        first_db, *later_db = flow.path_loss_at_db(
            times_ms if flow.journey else times_ms[:1]
        ).tolist()
        ues[flow.ue] = {"qci": flow.settings.qci, "path_loss_db": first_db, "walk_db": later_db}
    settings = {
        "ues": list(ues.values()),
        "seconds": scenario.seconds,
        "warmup_subframes": run.warmup_subframes,
        "seed": run.seed,
        "prbs": cell.prbs,
        "channel": channel,
        "sr_period_ms": scenario.signalling.sr_period_ms,
        "bsr_period_ms": scenario.signalling.bsr_period_ms,
        "max_transmissions": cell.max_transmissions,
        "rlc": cell.rlc,
        "discard_ms": {flow.qci: flow.discard_ms for flow in scenario.flows if flow.discard_ms},
        "scheduler": "ulsched" if scenario.agent.uses_agent else STOCK_SCHEDULERS[0],
        "agent": scenario.agent,
    }
    return _validated({**settings, **enb})


def _validated(settings: Mapping[str, Any]) -> Setup:
    try:
        return Setup.model_validate(settings)
    except ValidationError as error:
        raise UlschedError(explain(error)) from None


def _sources(run: Run, flows: Sequence[UeFlow]) -> list[Flow]:
    sources = []
    for flow, (arrival_ms, size_bytes) in zip(flows, draw_packets(run, flows), strict=True):
        source = Flow(flow.ue, flow.settings.class_name)
        source.sent, source.bytes = arrival_ms.astype(int).tolist(), size_bytes.astype(int).tolist()
        if flow.settings.traffic == "tcp-upload":
            source.source = "tcp"
        elif flow.settings.is_download:
            source.source = "tcp-download"
        elif flow.settings.traffic == "full-buffer":
            source.source = "full-buffer"
        sources.append(source)
    return sources


def _downloads(sources: Sequence[Flow]) -> Rows:
    rows = [
        (subframe * 10**6, number, size_bytes)
        for number, source in enumerate(sources)
        for subframe, size_bytes in source.downloaded_bytes.items()
    ]
    return np.array(rows, [("received_ns", "i8"), ("flow", "i4"), ("bytes", "i4")])
