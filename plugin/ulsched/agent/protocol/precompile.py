"""Compiles the largest kernels on a second core, while the agent compiles the others."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol import wire
from ulsched.agent.protocol.reply import new_reply_memory, write_reply
from ulsched.allocate.allocator import ALLOCATORS
from ulsched.allocate.waitlist import Review
from ulsched.allocate.workspace import Workspace
from ulsched.cell.state import new_cell_state
from ulsched.cell.view import UeRow, describe
from ulsched.compile.kernels import bind, needs_compiling
from ulsched.records import new_table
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
    Review(space, lambda: None)
    memory = new_reply_memory(2)
    bind(write_reply, wire.new_columns(), state, space.issued, memory, pb.STATUS_GRANTS)
    bind(describe, state, new_table(UeRow), False)


if __name__ == "__main__":
    _compile_the_later_half(sys.argv[1])
