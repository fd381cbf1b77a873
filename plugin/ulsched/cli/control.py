"""`ulsched control`: talks to a running agent."""

import json
from typing import Annotated, Any

import typer

from ulsched.agent.protocol.deciders import in_words
from ulsched.agent.serve.endpoint import default_endpoint
from ulsched.agent.serve.requests import ask
from ulsched.cli.options import Alternate, ConfigFile, Param, Policy, Predict, SliceMs, agent_config
from ulsched.errors import UlschedError
from ulsched.textfiles import printable

command = typer.Typer(help="Look at a running agent, change its policy, or mark an event.")

Agent = Annotated[
    str | None,
    typer.Option(metavar="ENDPOINT", help="The endpoint that the agent printed, if it has --bind."),
]


@command.command()
def status(
    agent: Agent = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every setting, as JSON.")] = False,
) -> None:
    """Show the policy, who schedules each cell, and its phones."""
    state = _ask(agent)
    if as_json:
        print(json.dumps(state, indent=1))
        return
    lines = [f"The agent at {state['endpoint']}", *_settings(state["config"])]
    lines.append(f"Recording: {state['recording_failure'] or state['recording'] or 'none'}")
    for cell in state["cells"]:
        lines += ["", *_cell(cell)]
    if not state["cells"]:
        lines.append("No cell is connected.")
    print("\n".join(map(printable, lines)))


@command.command("set")
def change(
    policy: Policy = None,
    alternate: Alternate = None,
    slice_ms: SliceMs = None,
    param: Param = None,
    predict: Predict = None,
    config: ConfigFile = None,
    agent: Agent = None,
) -> None:
    """Change the policy, its turns, or with --config the classes. What you leave out stays."""
    options: dict[str, Any] = {"predict": predict, "params": param, "slice_ms": slice_ms}
    given = agent_config(config, policy, None, None, alternate=alternate, **options)
    if not (settings := given.model_dump(mode="json", exclude_unset=True)):
        raise UlschedError("say what to change, such as --policy pf or --config classes.toml.")
    print("\n".join(map(printable, _settings(_ask(agent, settings=settings)["config"]))))


@command.command()
def name(
    rnti: Annotated[str, typer.Argument(help="As `status` shows it, or as srsenb does: 0x46.")],
    name: Annotated[str, typer.Argument(help="What the live view and the report call it.")],
    cell: Annotated[int | None, typer.Option(help="Its cell, if several have this RNTI.")] = None,
    agent: Agent = None,
) -> None:
    """Name a phone. The name follows it to a new RNTI."""
    try:
        number = int(rnti, 16 if rnti.lower().startswith("0x") else 10)
    except ValueError:
        raise UlschedError(f"{rnti!r} is not an RNTI. Write it like 70 or 0x46.") from None
    _ask(agent, rnti=number, name=name, cell=cell)
    print(f"RNTI {number} is {name}.")


@command.command()
def mark(
    text: Annotated[str, typer.Argument(help='What happened, such as "door closed".')],
    agent: Agent = None,
) -> None:
    """Put an event into the recording. The report lists it, and can start or end at it."""
    _ask(agent, mark=text)
    print("Marked.")


def _ask(endpoint: str | None, **request: Any) -> dict[str, Any]:
    return ask(endpoint or default_endpoint(), request)


def _settings(config: dict[str, Any]) -> list[str]:
    policies = list(dict.fromkeys(config["alternate"])) or [config["policy"]]
    policy = " and ".join(policies)
    if len(policies) > 1:
        policy += f", in turns of {config['slice_ms'] / 1e3:g} s"
    elif policy == "stock":
        policy += " (shadow mode: the eNB's own scheduler grants)"
    policy += "".join(f", {key}={value}" for key, value in config["params"].items())
    return [f"Policy: {policy}", f"Classes: {', '.join(config['classes']) or 'none'}"]


def _cell(cell: dict[str, Any]) -> list[str]:
    lines = [
        f"Cell {cell['cell']}, {cell['name']}: {cell['policy'] or 'no policy'} is in charge at "
        f"subframe {cell['subframe']:,}, with a lead of {cell['ahead_subframes']} ms.",
        f"  Lately: {in_words(cell['recent_subframes'])}",
        f"  In all: {in_words(cell['subframes'])}",
    ]
    for ue in cell["ues"]:
        who = f"RNTI {ue['rnti']} ({ue['rnti']:#x})" + (f", {ue['name']}" if ue["name"] else "")
        queue = f"about {ue['queue_bytes']:,} bytes wait, the oldest for {ue['hol_ms']:.0f} ms"
        lines.append(f"  {who}: {queue if ue['queue_bytes'] else 'nothing waits'}")
    return lines
