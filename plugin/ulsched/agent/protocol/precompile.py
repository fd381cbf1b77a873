"""Compiles the largest kernels on a second core, while the agent compiles the others."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ulsched.allocate.allocator import ALLOCATORS
from ulsched.allocate.workspace import Workspace
from ulsched.cell.demand import fill_demand
from ulsched.cell.state import new_cell_state
from ulsched.compile.kernels import bind, needs_compiling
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


if __name__ == "__main__":
    state = new_cell_state(2, 6, 1, Tuning())
    state.channels.band["prbs"] = state.channels.band["subbands"] = 1
    space = Workspace(state, sys.argv[1], "lte")
    space.solver()
    bind(fill_demand, state, space.demand, space.slots, then=(0,))
