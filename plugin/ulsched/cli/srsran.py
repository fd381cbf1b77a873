"""`ulsched srsran`: the adapter in a srsRAN 4G checkout, and a cell without a radio."""

from pathlib import Path
from typing import Annotated

import typer

from ulsched.cli.testbed import testbed
from ulsched.hosts.srsran import installer

command = typer.Typer(help="Put srsRAN 4G's eNB under the agent.")

Tree = Annotated[Path, typer.Argument(help="The top folder of your srsRAN 4G checkout.")]


@command.command()
def install(tree: Tree) -> None:
    """Add the ulsched policy to srsenb's sources. It downloads and builds nothing."""
    if changed := installer.install(tree):
        print(f"Installed in {tree} ({len(changed)} files changed). Next:")
        print("  1. Build srsRAN as you always do.")
        print("  2. In enb.conf, under [scheduler], set: policy = ulsched")
        print("  3. Start `ulsched agent` and srsenb, in either order.")
    else:
        print(f"The adapter in {tree} is up to date.")


@command.command()
def uninstall(tree: Tree) -> None:
    """Restore every file that `install` changed."""
    if installer.uninstall(tree):
        print(f"Removed from {tree}. Build srsRAN again, and choose a stock policy in enb.conf.")
    else:
        print(f"The adapter is not in {tree}.")


command.command("testbed")(testbed)
