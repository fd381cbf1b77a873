"""What every host does: it takes a run, and gives a result."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ulsched.experiments.program import ProgramRun
from ulsched.experiments.scenario import Run
from ulsched.progress import Progress
from ulsched.results.result import Result

AnyRun = Run | ProgramRun
# Called a few times a second with the subframes done. If it raises, the run ends.
OnProgress = Callable[[int], None]

_Run_contra = TypeVar("_Run_contra", bound=AnyRun, contravariant=True)


class Host(Protocol[_Run_contra]):
    """A simulator or an eNB, with the choices that hold for all its runs."""

    def check(self, run: _Run_contra) -> None:
        """Raise now what the run would raise later about its settings and files."""

    def software(self) -> dict[str, str]:
        """Return the versions and digests that set this host apart from any other."""

    def prepare(self, runs: Sequence[_Run_contra], progress: Progress) -> None:
        """Build what these runs need, and say so if that takes long."""

    def run(
        self, run: _Run_contra, folder: Path, on_progress: OnProgress, **agent_settings: Any
    ) -> Result:
        """Run it. Logs and the workload's own files go into `folder`, where the result will be.

        `agent_settings` are those of AgentProcess, such as `record`.
        """
