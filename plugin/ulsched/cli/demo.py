"""`ulsched demo`: what the default policy gains, beside the paper's result."""

from ulsched.cli.compare import Out, Workers, conclude
from ulsched.cli.simulate import Ns3Choice, Overwrite, Seconds, exit_tidily_on_sigterm
from ulsched.experiments.progress import Progress
from ulsched.results.campaign.analysis import by_setting
from ulsched.results.report.page import write_report
from ulsched.studies import demo
from ulsched.studies.campaign.executors import Local
from ulsched.studies.campaign.runner import run_campaign


def command(
    out: Out,
    seconds: Seconds = None,
    workers: Workers = None,
    ns3: Ns3Choice = None,
    overwrite: Overwrite = False,
) -> None:
    """Run an everyday cell and the paper's micro cell on ns-3, under three schedulers each."""
    exit_tidily_on_sigterm()
    with Progress() as progress:
        runs = demo.demo_runs(seconds)
        outcome = run_campaign(runs, out, Local(workers, ns3), progress, overwrite)
    if groups := by_setting(outcome.finished):
        write_report(outcome, "ulsched on ns-3: a first look", demo.sections(groups))
    conclude(outcome, out, *demo.tables(groups), plot="delay")
