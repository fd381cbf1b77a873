"""What became of each run of a campaign."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.campaign.settings import Described, Setting, place_names, scheduler_names
from ulsched.results.summary import Summary


class Finished(NamedTuple):
    """A run with results."""

    run: Described
    folder: Path
    summary: Summary


class Failed(NamedTuple):
    """A run without results, and why."""

    name: str
    cause: str


class Outcome(NamedTuple):
    """Every run of a campaign, in the order given."""

    folder: Path
    finished: list[Finished]
    failed: list[Failed]

    def raise_if_failed(self) -> None:
        """End a command that has written all it can."""
        if self.failed:
            name, cause = self.failed[0]
            raise UlschedError(
                f"{len(self.failed)} of {len(self.failed) + len(self.finished)} runs failed; the "
                f"same command retries only those. The first was {name}: {cause}"
            )


def descriptions(runs: Sequence[Described]) -> list[str]:
    """Name each run for people, by what sets it apart from the others."""
    settings = [Setting.of(run) for run in runs]
    places, schedulers = place_names(settings), scheduler_names(settings)
    return [
        f"{places[setting]}, {schedulers[setting]}, seed {run.seed}"
        for setting, run in zip(settings, runs, strict=True)
    ]
