"""Tells the classic rules which of a scenario's flows are uploads, as an operator would: by QCI.

An upload's delay is only its own backlog. A rule that takes it for a real-time flow serves it
before all others, and is then no fair baseline.
"""

from collections.abc import Iterator

from ulsched.agent.config import AgentConfig, TrafficClass
from ulsched.experiments.flow import Flow
from ulsched.experiments.scenario import Run, Scenario, UeGroup, changed

CLASSIC_RULES = ("edf", "m-lwdf", "exp-pf", "log")
_CLASS = "uploads, by default"
# ns-3 puts the GBR bearers in one LCG and the rest in another, and otherwise treats QCIs alike.
_QCIS_OF_LCG = {1: (4, 3, 2, 1), 2: (9, 8, 6, 7, 5)}


def with_best_effort(run: Run) -> Run:
    """Under classic rules, return the run with its uploads in a best-effort class.

    They move to a QCI that no other flow has, which changes neither their packets nor their LCG.
    An upload stays as it is if the user's classes cover it, or if other traffic shares its LCG.
    """
    scenario = run.scenario
    if not set(scenario.agent.policies) <= set(CLASSIC_RULES):
        return run
    moving = [[_is_plain_upload(scenario, g, flow) for flow in g.flows] for g in scenario.ues]
    taken = {qci for known in scenario.agent.classes.values() for qci in known.qci}
    for group, moves in zip(scenario.ues, moving, strict=True):
        taken |= {flow.qci for flow, move in zip(group.flows, moves, strict=True) if not move}
    spare = {lcg: [qci for qci in qcis if qci not in taken] for lcg, qcis in _QCIS_OF_LCG.items()}
    spare[3] = spare[2]  # only a flow's own lcg is 3, and it stays with any QCI
    groups, qcis = [], set()
    for group, moves in zip(scenario.ues, moving, strict=True):
        flows = list(group.flows)
        for place, flow in enumerate(flows):
            if moves[place] and spare[flow.channel_group]:
                flows[place] = changed(flow, qci=spare[flow.channel_group][0])
                qcis.add(flows[place].qci)
        groups.append(changed(group, flows=flows))
    if not qcis:
        return run
    classes = {**scenario.agent.classes, _CLASS: TrafficClass(qci=sorted(qcis), reward="utility")}
    agent = changed(scenario.agent, classes=classes)
    return changed(run, scenario=changed(scenario, ues=groups, agent=agent))


def class_notes(scenario: Scenario) -> dict[str, list[str]]:
    """Return a summary's `best_effort` and `class_warnings`, for a scenario as it ran on ns-3."""
    told = [
        flow.class_name
        for ue, group in enumerate(scenario.ue_groups)
        for flow in group.flows
        if _class_of(scenario.agent, group, flow, ue) == _CLASS
    ]
    warnings = _warnings(scenario) if scenario.agent.uses_agent else ()
    return {"best_effort": [*dict.fromkeys(told)], "class_warnings": [*dict.fromkeys(warnings)]}


def _warnings(scenario: Scenario) -> Iterator[str]:
    agent = scenario.agent
    classic = [name for name in agent.policies if name in CLASSIC_RULES]
    for ue, group in enumerate(scenario.ue_groups):
        for flow in group.flows:
            name = _class_of(agent, group, flow, ue)
            if name and not agent.classes[name].covers([flow.qci], flow.channel_group, ue + 1):
                yield (
                    f"The agent's class {name!r} also captures {flow.class_name} (QCI {flow.qci}), "
                    "because a BSR cannot tell the bearers of one LCG apart. Give one of the two "
                    "a QCI from 1 to 4, and the other one from 5 to 9."
                )
            elif classic and flow.is_upload and not name:
                mates = [f.class_name for f in _sharing(group, flow) if not f.is_upload]
                why = f"it shares an LCG with {mates[0]}" if mates else "no class covers it"
                fix = "Give one a QCI from 1 to 4" if mates else 'Add one with reward = "utility"'
                yield f"{classic[0]} takes {flow.class_name} for a real-time flow: {why}. {fix}."


def _is_plain_upload(scenario: Scenario, group: UeGroup, flow: Flow) -> bool:
    is_alone = all(other.is_upload for other in _sharing(group, flow))
    ues = (ue for ue, own in enumerate(scenario.ue_groups) if own is group)
    return is_alone and any(_class_of(scenario.agent, group, flow, ue) is None for ue in ues)


def _class_of(agent: AgentConfig, group: UeGroup, flow: Flow, ue: int) -> str | None:
    qcis = [other.qci for other in _sharing(group, flow)]
    found = agent.class_of(qcis, flow.channel_group, serial=ue + 1)
    return next((name for name, known in agent.classes.items() if known is found), None)


def _sharing(group: UeGroup, flow: Flow) -> list[Flow]:
    return [other for other in group.flows if other.channel_group == flow.channel_group]
