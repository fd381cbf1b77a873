"""`ulsched srsran`: the adapter in a srsRAN 4G checkout."""

import typer

command = typer.Typer(help="Put srsRAN 4G's eNB under the agent.")
