"""`ulsched keys`."""

from pathlib import Path
from typing import Annotated

import typer

from ulsched.agent.serve.keys import write_keys


def command(folder: Annotated[Path, typer.Argument(help="Where to write the two files.")]) -> None:
    """Make the keys for an agent and its hooks on different machines."""
    agent, hook = write_keys(folder)
    print(f"{agent}: pass it to `ulsched agent --key-file`.")
    print(f"{hook}: copy it to the eNB's machine, and name it in the hook's key_file option.")
