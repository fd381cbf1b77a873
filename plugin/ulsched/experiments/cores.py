"""Places ns-3 and its agent. While they take turns they share a core, as waking another is slow."""

import contextlib
import ctypes
import fcntl
import itertools
import os
from collections.abc import Iterable, Iterator

from ulsched.paths import cache_dir


@contextlib.contextmanager
def one_core() -> Iterator[list[int]]:
    """Pin this thread, and so what it starts, to the core with the fewest of this user's runs.

    Yield the other cores that it could have used.
    """
    present = ctypes.CDLL(None).sched_getcpu()
    cores = sorted(os.sched_getaffinity(0), key=lambda core: (core < present, core))
    with _pinned((core, sharers) for sharers in itertools.count() for core in cores):
        yield [core for core in cores if core not in os.sched_getaffinity(0)]


def free_core(cores: list[int]) -> contextlib.AbstractContextManager[bool]:
    """Move this thread to one of these that no run uses, and yield whether there was one."""
    return _pinned((core, 0) for core in cores)


@contextlib.contextmanager
def _pinned(places: Iterable[tuple[int, int]]) -> Iterator[bool]:
    """Take the first place that is free: a core, and how many runs were there before."""
    folder, allowed = cache_dir() / "cores" / os.uname().nodename, os.sched_getaffinity(0)
    with contextlib.ExitStack() as stack:
        is_pinned = False
        with contextlib.suppress(OSError):  # unpinned, a run is only slower
            folder.mkdir(parents=True, exist_ok=True)
            for core, sharers in places:
                lock = stack.enter_context((folder / f"{core}-{sharers}").open("w"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    lock.close()
                    continue
                os.sched_setaffinity(0, {core})
                stack.callback(os.sched_setaffinity, 0, allowed)
                is_pinned = True
                break
        yield is_pinned
