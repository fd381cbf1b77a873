"""Names each setting of a scenario that srsRAN cannot honour."""

import re
from collections.abc import Iterator
from typing import Any

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Cell, Scenario
from ulsched.hosts.srsran.cell_config import QCIS, rlc_of
from ulsched.hosts.srsran.stack_config import STOCK_SCHEDULERS, WIRING
from ulsched.hosts.srsran.traffic import MAX_FLOWS

MAX_UES = 16

_BSR_PERIODS_MS = (5, 10, 16, 20, 32, 40, 64, 80, 128, 160, 320, 640, 1280, 2560)
_CHOICES = {
    ("cell", "count"): (1,),
    ("cell", "prbs"): (15, 25, 50),
    ("signalling", "kind"): ("lte",),
    ("signalling", "sr_period_ms"): (5, 10, 20, 40, 80),  # srsenb cannot signal 1 or 2
    ("signalling", "bsr_period_ms"): _BSR_PERIODS_MS,
}
_ENB_CHOICES = {
    "scheduler.policy": (*STOCK_SCHEDULERS, "ulsched"),
    "expert.nof_phy_threads": ("1", "2", "3", "4"),
}
_ONLY_ON_NS3 = {"srs_period_ms": "srsenb uses no SRS", "buffer_bytes": "srsue holds 256 packets"}
_DISCARDS_MS = (50, 100, 150, 300, 500, 750, 1500)


def check_scenario(scenario: Scenario) -> None:
    """Raise UlschedError with everything that keeps it from the testbed."""
    problems = [*_of_cell(scenario), *_of_enb(scenario), *_of_ues(scenario), *_of_flows(scenario)]
    if problems:
        lines = "".join(f"\n  {problem}" for problem in dict.fromkeys(problems))
        raise UlschedError(f"the testbed cannot run {scenario.name}:{lines}")


def _of_cell(scenario: Scenario) -> Iterator[str]:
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
    if any(at >= scenario.seconds for at in scenario.testbed.reconfigure_at):
        yield "a reconfiguration comes after the run has ended. Use more seconds."


def _of_enb(scenario: Scenario) -> Iterator[str]:
    for name, value in scenario.testbed.enb_settings.items():
        if not re.fullmatch(r"\w+(\.\w+)+", name) or not value.isprintable() or "#" in value:
            yield f"{name!r} = {value!r} does not fit enb.conf. Write scheduler.target_bler=0.1."
        elif WIRING.fullmatch(name):
            yield f"the testbed sets {name} itself, to join srsenb to its air and core. Remove it."
        elif value not in (choices := _ENB_CHOICES.get(name, (value,))):
            yield f"{name} is {value}. Use {', '.join(choices)}."


def _of_ues(scenario: Scenario) -> Iterator[str]:
    if scenario.ue_count > MAX_UES:
        yield f"it has {scenario.ue_count} UEs. Use at most {MAX_UES}."
    elif sum(group.count * len(group.flows) for group in scenario.ues) > MAX_FLOWS:
        yield f"it has over {MAX_FLOWS} flows. Use fewer."
    for group in scenario.ues:
        if max(group.bearers) > 0:
            yield 'srsepc gives a UE one bearer. Let its flows share it, with bearer = "default".'
        if sum(flow.is_live for flow in group.flows) > 1:
            yield "a srsue has one network. Give each live flow a UE of its own."
        if group.testbed.walk_db and not isinstance(group.path_loss_db, tuple):
            yield "a UE follows both a file of path losses and walk_db. Remove one."
        if any(start >= scenario.seconds for start, _ in group.testbed.outages):
            yield "an outage starts after the run has ended. Use more seconds."


def _of_flows(scenario: Scenario) -> Iterator[str]:
    own_bearers: Any = scenario.testbed.rb
    for flow in scenario.flows:
        name = flow.class_name
        if flow.traffic == "file-upload":
            yield f"{name} is a file-upload. Use tcp-upload."
        if flow.tcp not in (None, "newreno"):
            yield f"{name} has tcp = {flow.tcp}, which follows the wall clock. Use newreno."
        if own_bearers:
            if flow.lcg or flow.discard_ms:
                yield f"your rb.conf describes the bearer of {name}. Remove its lcg and discard_ms."
            if flow.qci not in [each.get("qci") for each in own_bearers.get("qci_config", ())]:
                yield f"{name} has QCI {flow.qci}, which your rb.conf lacks. Use another."
            continue
        if flow.qci not in QCIS:
            yield f"{name} has QCI {flow.qci}, but srsepc has no GBR bearer. Use 5 to 9."
        if flow.discard_ms and rlc_of(scenario, flow.qci) == "um":
            yield 'srsue discards only under RLC AM. Set cell.rlc = "am", or remove discard_ms.'
        elif flow.discard_ms not in (None, *_DISCARDS_MS):
            allowed = ", ".join(map(str, _DISCARDS_MS))
            yield f"{name} has a discard_ms of {flow.discard_ms:g}. Use {allowed}."
        alike = [other for other in scenario.flows if other.qci == flow.qci]
        if any(other.discard_ms != flow.discard_ms for other in alike):
            yield f"srsenb has one discard_ms for QCI {flow.qci}. Give other flows another qci."
        if any(other.channel_group != flow.channel_group for other in alike):
            yield f"srsenb has one lcg for QCI {flow.qci}. Give other flows another qci."
