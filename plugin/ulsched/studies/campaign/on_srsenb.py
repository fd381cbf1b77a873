"""Runs a campaign on the user's own srsenb and srsue."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ulsched import output_dir
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.identity import files_digest, own_versions, run_digest
from ulsched.hosts.srsran.host import check_testbed, simulate_on_srsenb
from ulsched.hosts.srsran.stack import enb_digest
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
        check_testbed(run, self.tree)

    def host(self) -> dict[str, str]:
        """See Executor."""
        builds = {
            "srsenb": enb_digest(self.tree),
            "srsue": files_digest(self.tree.glob("build/srsue/src/srsue")),
        }
        return {**own_versions(), **builds, "policy_args": self.policy_args}

    def run_all(self, runs: Sequence[Run], progress: Progress) -> Answers:
        """See Executor."""
        host = self.host()
        for index, run in enumerate(runs):
            logs = output_dir.prepare(self.logs / run_digest(run, host), overwrite=True)
            enb = {"policy_args": self.policy_args} if run.scenario.agent.uses_agent else {}
            answer: Result | str
            try:
                with progress.bar(f"On srsenb, {index + 1} of {len(runs)}", run.subframes) as bar:
                    answer = with_manifest(simulate_on_srsenb, run, self.tree, logs, bar, enb=enb)
                if self.host() != host:
                    answer = "srsRAN was rebuilt while the campaign ran."
            except UlschedError as error:
                answer = str(error)
            yield index, answer
