"""Refuses an entry of a scenario's [ns3] table that would change nothing."""

import re
from collections.abc import Iterator

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Scenario

_PATH_LOSS = "Use ues.path_loss_db, which can follow a file"
_OWN_PROGRAM = "That needs a program of your own, under `ulsched ns3 run`"
# The types whose objects a scenario makes and uses, besides any that the table itself names.
_USED = (
    r"Lte(Enb|Ue)(Phy|Mac|Rrc|NetDevice)|Lte(Helper|SpectrumPhy|UePowerControl|Amc|Rlc[AU]m)"
    r"|(Pf)?FfMacScheduler|Ulsched\w+|Tcp\w+|Rtt\w+|Ipv4L3Protocol"
)
# The first pattern that matches TYPE::ATTRIBUTE says what to do instead.
_NEVER_READ = {
    r".*Fading.*": "Use fading.profile and ues.speed_kmh",
    r".*(LossModel|PathlossModel|PropagationModel|Antenna|Building|Earfcn).*": _PATH_LOSS,
    r".*(Mobility|PositionAllocator).*": f"{_PATH_LOSS}, and ues.speed_kmh",
    r".*(Handover|AnrEnabled|UseCa|ComponentCarrier|Epc).*": _OWN_PROGRAM,
    r".*(Application|Client|Server|Sink)::.*": "Use the settings of a flow",
    r"LteEnbNetDevice::UlBandwidth": "Use cell.prbs",
    r"LteEnbRrc::EpsBearerToRlcMapping": "Use cell.rlc",
    r"LteEnbRrc::SystemInformationPeriodicity": "Remove it: it is sent only while UEs attach",
}


def check_ns3_table(scenario: Scenario) -> None:
    """Raise for the first attribute that the scenario overrides or never reads."""
    for table in (scenario.testbed, *(group.testbed for group in scenario.ues)):
        for setting in table.model_dump(exclude_defaults=True):
            raise UlschedError(
                f"{scenario.name} sets testbed.{setting}, which ns-3 lacks. Remove it, or use "
                "`ulsched srsran testbed`."
            )
    named = " ".join(map(str, scenario.ns3.values()))
    for full_name in scenario.ns3:
        name = full_name.removeprefix("ns3::")
        kind = name.rpartition("::")[0]
        rules = (*_unread_here(scenario), *_NEVER_READ.items())
        advice = next((text for pattern, text in rules if re.fullmatch(pattern, name)), None)
        if not advice and not re.fullmatch(_USED, kind) and f"ns3::{kind}" not in named:
            advice = f"It makes no {kind}, so check the spelling or remove it"
            if kind.endswith("FfMacScheduler"):
                advice = f'Set "ns3::LteHelper::Scheduler" = "ns3::{kind}" too'
        if advice:
            raise UlschedError(
                f"{scenario.name} overrides or never reads {full_name}, in its [ns3] table. "
                f"{advice}."
            )


def _unread_here(scenario: Scenario) -> Iterator[tuple[str, str]]:
    def is_set(name: str, to: bool) -> bool:
        return str(scenario.ns3.get(f"ns3::{name}")).lower() in (str(to).lower(), f"{to:d}")

    rlc = scenario.cell.rlc
    yield f"LteRlc(?!{rlc.title()}).m::.*", f"cell.rlc is {rlc}, so use LteRlc{rlc.title()}'s"
    if is_set("LteUePhy::EnableUplinkPowerControl", to=False):
        yield "LteUePowerControl::.*", "Power control is off, so use cell.ue_power_dbm"
    else:
        yield "LteUePhy::TxPower", "Use cell.ue_power_dbm, cell.p0_dbm and cell.alpha"
    if not is_set("LteUePhy::EnableRlfDetection", to=True):
        yield (
            "LteUePhy::(Num)?Q(in|out).*|LteUeRrc::[NT]31.",
            'Set "ns3::LteUePhy::EnableRlfDetection" = true too',
        )
    if scenario.signalling.kind == "stock":
        yield "UlschedUeMac::.*", 'It needs signalling.kind = "lte"'
    if not any(flow.traffic.startswith(("tcp", "file")) for flow in scenario.flows):
        yield "(Tcp|Rtt|Ipv4).*", "It needs a flow of tcp-upload, tcp-download or file-upload"
