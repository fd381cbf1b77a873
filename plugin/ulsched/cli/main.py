"""The entry point. Only the command that runs is imported, so help and the agent start quickly."""

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ulsched import __version__
from ulsched.errors import UlschedError

# By what the user is doing. Each is a module of this package that defines `command`, a function
# or a Typer.
COMMANDS = {
    "Simulate": {
        "demo": "Take a first look: two cells, under three schedulers each.",
        "simulate": "Run one scenario on ns-3.",
        "emulate": "Run real programs across a simulated cell, in real time.",
        "ns3": "Schedule, measure and compare your own ns-3 programs.",
        "gym": "Let an ns3-gym agent set the UEs' weights.",
    },
    "Compare schedulers": {
        "compare": "Your choice of policies, scenarios and settings.",
        "sweep": "One policy beside pf and stock, in random cells.",
        "benchmark": "Every policy's packet delays, in five standard cells.",
        "reproduce": "The paper's evaluation.",
    },
    "Read results": {
        "explain": "Say where a run's delay came from.",
        "check": "Test results against limits or a baseline.",
        "report": "Report on a live trial, from its recording.",
        "replay": "Repeat a recording's grants, or try other settings on it.",
    },
    "Run a live cell": {
        "agent": "Schedule every cell that connects.",
        "control": "Look at a running agent, change its policy, or mark an event.",
        "srsran": "Put srsRAN 4G's eNB under the agent, or try it without a radio.",
        "doctor": "Check this machine, and advise a timing.",
        "keys": "Make the keys for an agent on another machine.",
    },
    "Test the software": {
        "bench": "Time the agent on this machine: microseconds and memory.",
        "solve": "Solve single allocation problems.",
    },
}


def main() -> None:
    """Run the command line."""
    with _ctrl_c_ends_it_at_once():
        command = _root(sys.argv[1:])
    try:
        command(prog_name="ulsched")
    except UlschedError as error:
        sys.exit(f"ulsched: {error}")


@contextmanager
def _ctrl_c_ends_it_at_once() -> Iterator[None]:
    """Imports leave nothing to tidy up, and may turn a KeyboardInterrupt into any other error."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _root(arguments: list[str]) -> Any:
    import typer

    def show_version(asked: bool) -> None:
        if asked:
            print(f"ulsched {__version__}")
            raise typer.Exit

    app = typer.Typer(no_args_is_help=True, add_completion=False)

    @app.callback()
    def _(
        version: bool = typer.Option(
            False, "--version", callback=show_version, help="Show the version and exit."
        ),
    ) -> None:
        """A delay-aware LTE uplink scheduler for ns-3 and srsRAN."""

    chosen = next((word for word in arguments if not word.startswith("-")), None)
    for group, summaries in COMMANDS.items():
        for name, summary in summaries.items():
            command = import_module(f"ulsched.cli.{name}").command if name == chosen else _listed
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, no_args_is_help=True, rich_help_panel=group)
            else:
                app.command(name, short_help=summary, rich_help_panel=group)(command)
    root = typer.main.get_command(app)
    _tidy_types(root)
    return root


def _listed() -> None:
    """Stands for a command in the list, so that its module need not be imported."""


def _tidy_types(command: Any) -> None:
    """Typer shows Python's types: <bool> as if a flag took a value, <list[str]> and <int range>."""
    context = command.context_class(command)
    for option in command.get_params(context):
        if getattr(option, "is_flag", False):
            option.metavar = ""
        elif hasattr(option, "display_type"):
            shown = option.display_type(context).lower().replace(" range", "")
            shown = re.sub(r"<list\[(.*)\]>", r"<\1>...", shown)
            if hasattr(option, "is_flag"):
                option.metavar = option.metavar or shown
            else:  # an argument's metavar is its name
                option.display_type_rich = lambda ctx, shown=shown: shown
    for part in getattr(command, "commands", {}).values():
        _tidy_types(part)
