"""Runs a campaign on the user's own srsenb and srsue."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import Run, changed
from ulsched.hosts.identity import run_digest
from ulsched.hosts.srsran import host as srsran
from ulsched.progress import Progress
from ulsched.results.result import Result
from ulsched.studies.campaign.executors import Answers, with_manifest


@dataclass(frozen=True)
class Testbed:
    """One run at a time, since a busy machine makes the agent's replies late."""

    tree: Path
    logs: Path  # gets a folder for each run
    policy_args: str = ""  # for the runs under the agent

    def check(self, run: Run) -> None:
        """See Executor."""
        srsran.Testbed(self.tree).check(run)

    def host(self) -> dict[str, str]:
        """See Executor."""
        return {**srsran.Testbed(self.tree).software(), "policy_args": self.policy_args}

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        host = self.host()
        for index, run in enumerate(runs):
            logs = output_dir.prepare(self.logs / run_digest(run, host), overwrite=True)
            enb = (
                {"testbed.enb.scheduler.policy_args": self.policy_args} if self.policy_args else {}
            )
            told = changed(run, scenario=with_settings(run.scenario, enb))
            answer: Result | str
            try:
                with progress.bar(f"On srsenb, {index + 1} of {len(runs)}", run.subframes) as bar:
                    answer = with_manifest(srsran.Testbed(self.tree).run, told, logs, bar)
                if self.host() != host:
                    answer = "srsRAN was rebuilt while the campaign ran."
            except UlschedError as error:
                answer = str(error)
            yield index, answer
