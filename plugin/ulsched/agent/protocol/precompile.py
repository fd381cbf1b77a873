"""Compiles the largest kernels on a second core, while the agent compiles the others."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ulsched.allocate.allocator import ALLOCATORS
from ulsched.allocate.workspace import Workspace
from ulsched.cell.state import new_cell_state
from ulsched.compile.kernels import needs_compiling
from ulsched.tuning import Tuning


@contextmanager
def with_a_second_compiler(allocator: str) -> Iterator[None]:
    """Run one beside the block, if there is work for it. The cache's locks share the work out."""
    if not needs_compiling(ALLOCATORS[allocator]) or len(os.sched_getaffinity(0)) < 2:
        yield
        return
    logging.getLogger(__name__).info("compiling the scheduler, once after an install")
    command = [sys.executable, "-m", __name__, allocator]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, cwd="/") as helper:
        try:
            yield
        finally:
            helper.kill()


def _compile_the_later_half(allocator: str) -> None:
    """The agent starts with decoding and the estimates, which take as long as all of this."""
    state = new_cell_state(2, 6, 1, Tuning())
    state.channels.band["prbs"] = state.channels.band["subbands"] = 1
    space = Workspace(state, allocator, "lte")
    space.solver()
    space.filler()
    space.reviewer(lambda: None)


if __name__ == "__main__":
    _compile_the_later_half(sys.argv[1])
