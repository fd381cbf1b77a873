"""The entry point. Only the command that runs is imported, so the agent starts without the rest."""

import re
import sys
from importlib import import_module
from pathlib import Path

import typer

from ulsched import __version__
from ulsched.errors import UlschedError

# A module of this package that defines `command`, a function or a Typer, is a command.
COMMANDS = sorted(
    file.stem
    for file in Path(__file__).parent.glob("*.py")
    if re.search(r"^(def command\(|command = )", file.read_text(encoding="utf-8"), re.MULTILINE)
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ulsched {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show it."),
) -> None:
    """A delay-aware LTE uplink scheduler for ns-3 and srsRAN."""


def main() -> None:
    """Run the command line."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS:
        command = import_module(f"ulsched.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, no_args_is_help=True)
        else:
            app.command(name)(command)
    try:
        app(prog_name="ulsched")
    except UlschedError as error:
        sys.exit(f"ulsched: {error}")
