"""`ulsched demo`: what the default policy gains, beside the paper's result."""

from ulsched.cli.campaign_options import Out, Workers
from ulsched.cli.simulate import Ns3Choice, Overwrite, Seconds, exit_tidily_on_sigterm
from ulsched.studies import demo
from ulsched.studies.study import Machines, conduct


def command(
    out: Out,
    seconds: Seconds = None,
    workers: Workers = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run an everyday cell and the paper's micro cell on ns-3, under three schedulers each."""
    exit_tidily_on_sigterm()
    conduct(demo.study(seconds), out, Machines(workers, ns3=ns3), overwrite)
