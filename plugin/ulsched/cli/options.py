"""The options of every command that schedules."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from ulsched.agent.arms import split_arm
from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.policies.table import DEFAULT, POLICIES
from ulsched.textfiles import explain, read_toml

Policy = Annotated[
    str | None,
    typer.Option(
        "--policy",
        help=f"{', '.join(POLICIES)}, or your own as file.py:Name. The default is {DEFAULT}, "
        "unless the file in use names another. Add +predict or +no-predict to choose that too.",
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
Predict = Annotated[
    bool | None,
    typer.Option(
        "--predict/--no-predict", help="Grant ahead of expected packets. auto does by default."
    ),
]
Param = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="A keyword argument of the policy."),
]
Alternate = Annotated[
    str | None,
    typer.Option("--alternate", metavar="A,B", help="Policies that take turns: auto,stock."),
]
SliceMs = Annotated[int | None, typer.Option("--slice-ms", help="One such turn; 5000 by default.")]
RunCommands = Annotated[
    list[str] | None,
    typer.Option(
        "--run",
        metavar="NAME=COMMAND",
        help="A shell command for the network of live flow NAME, or of server. $SERVER is the "
        "server's address.",
    ),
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
    *,
    predict: bool | None = None,
    params: list[str] | None = None,
    alternate: str | None = None,
    slice_ms: int | None = None,
) -> AgentConfig:
    """Return the configuration: options override the file's settings, which override `base`."""
    settings = base.model_dump(exclude_unset=True) if base else {}
    if config_file is not None:
        settings |= read_toml(config_file, AgentConfig).model_dump(exclude_unset=True)
    if policy and alternate:
        raise UlschedError("--alternate names the policies. Leave --policy out.")
    if policy:
        policy, arm_predicts = split_arm(policy)
        if predict is not None and arm_predicts not in (None, predict):
            raise UlschedError("--policy already says whether it predicts. Leave the option out.")
        predict = predict if arm_predicts is None else arm_predicts
    options: dict[str, Any] = {"policy": policy, "allocator": allocator, "estimator": estimator}
    options |= {"predict": predict, "slice_ms": slice_ms}
    if policy or alternate:
        options["alternate"] = [name for name in (alternate or "").split(",") if name.strip()]
    if params:
        given = {name: parse_value(text) for name, text in map(split_param, params)}
        options["params"] = settings.get("params", {}) | given
    settings |= {name: value for name, value in options.items() if value is not None}
    try:
        return AgentConfig.model_validate(settings)
    except ValidationError as error:
        name, _, rest = explain(error).partition(" ")
        raise UlschedError(f"--{name.replace('_', '-')} {rest}") from None


def split_param(text: str) -> tuple[str, str]:
    """Return the two sides of NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip().isidentifier():
        raise UlschedError(f"--param {text} is not NAME=VALUE. Write it like --param power=2.")
    return name.strip(), value.strip()


def parse_value(text: str) -> Any:
    """Return a number, a truth value or a list as JSON has them, or else the text."""
    with suppress(ValueError, RecursionError):
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    with suppress(ValueError):
        return float(text)  # such as .5
    return text
