"""The options of every command that schedules."""

from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.policies.table import DEFAULT, POLICIES
from ulsched.textfiles import explain, read_toml

Policy = Annotated[
    str | None,
    typer.Option(
        "--policy",
        help=f"{', '.join(POLICIES)}, or your own as file.py:Name. The default is {DEFAULT}.",
    ),
]
Allocator = Annotated[
    str | None,
    typer.Option("--allocator", help="flat (the default), selective or interior-point."),
]
Estimator = Annotated[
    str | None,
    typer.Option("--estimator", help="bounds (the default), paper, or in simulation oracle."),
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", help="The agent's settings, as a TOML file.")
]


def agent_config(
    config_file: Path | None,
    policy: str | None,
    allocator: str | None,
    estimator: str | None,
    base: AgentConfig | None = None,
) -> AgentConfig:
    """Return the configuration: options override the file's settings, which override `base`."""
    settings = base.model_dump(exclude_unset=True) if base else {}
    if config_file is not None:
        settings |= read_toml(config_file, AgentConfig).model_dump(exclude_unset=True)
    options = {"policy": policy, "allocator": allocator, "estimator": estimator}
    settings |= {name: value for name, value in options.items() if value is not None}
    try:
        return AgentConfig.model_validate(settings)
    except ValidationError as error:
        raise UlschedError(f"--{explain(error)}") from None
