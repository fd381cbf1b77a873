"""The options that describe a user's ns-3 program, for `ns3 run` and `ns3 compare`."""

from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.program import Program, parse_rule
from ulsched.experiments.scenario import changed
from ulsched.hosts.ns3 import preload
from ulsched.results.campaign.settings import shown

PREPARING = "Preparing; the first time takes a minute"

_PROGRAMS_OWN = ("InnerScheduler", "HarqEnabled", "UlCqiFilter")


class Signalling(str, Enum):
    """How UEs ask for grants."""

    STOCK = "stock"
    LTE = "lte"


Command = Annotated[
    list[str], typer.Argument(metavar="-- PROGRAM [ARGS]", help="A compiled LTE program.")
]
SignallingKind = Annotated[
    Signalling, typer.Option(case_sensitive=False, help="lte: real SRs, BSRs and PHRs.")
]
Flows = Annotated[
    list[str] | None,
    typer.Option(
        "--flow", metavar="NAME:KEY=VALUE,…", help="A class: video:port=5000,budget_ms=99."
    ),
]
Warmup = Annotated[float | None, typer.Option(min=0, help="Figures leave out packets before it.")]


def described(
    words: list[str],
    config: AgentConfig,
    signalling: Signalling,
    flows: list[str] | None,
    warmup_seconds: float | None,
) -> Program:
    """Return the program that these options describe."""
    return changed(
        Program(name=Path(words[0]).name[:80] or "program", command=words),
        agent=config,
        signalling=Signalling(signalling).value,
        flows=[parse_rule(text) for text in flows or []],
        warmup_seconds=warmup_seconds,
    )


def program_settings(
    lists: Mapping[str, Sequence[Any]], signalling: Signalling
) -> dict[str, Sequence[Any]]:
    """Return --set's lists by dotted name. An ns-3 attribute is short for attributes.NAME."""
    settings: dict[str, Any] = {}
    for name, values in lists.items():
        if name.startswith("agent."):
            settings[name] = values
            continue
        for prefix in ("attributes.", "ns3::UlschedFfMacScheduler::", "ns3::UlschedUeMac::"):
            name = name.removeprefix(prefix)
        if name in _PROGRAMS_OWN:
            raise UlschedError(
                f"--set {name} would do nothing: the program's own scheduler decides it."
                " Set it through the program's arguments."
            )
        if name in preload.TIMERS and signalling != Signalling.LTE:
            raise UlschedError(f"stock UEs have no {name}. Add --signalling lte.")
        settings[f"attributes.{name}"] = [shown(value) for value in values]
    return settings
