"""Places ns-3 and its agent. While they take turns they share a core, as waking another is slow."""

import contextlib
import ctypes
import fcntl
import itertools
import os
from collections.abc import Iterable, Iterator

from ulsched.paths import cache_dir


@contextlib.contextmanager
def one_core(with_spare: bool = False) -> Iterator[int | None]:
    """Pin this thread, and so what it starts, to the core with the fewest of this user's runs.

    `with_spare`, also claim a core that no run uses. Yield that one, or else None.
    """
    allowed, present = os.sched_getaffinity(0), ctypes.CDLL(None).sched_getcpu()
    cores, spare = sorted(allowed, key=lambda core: (core < present, core)), None
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # unpinned, a run is only slower
            own = _claim(stack, ((core, n) for n in itertools.count() for core in cores))
            assert own is not None
            os.sched_setaffinity(0, {own})
            stack.callback(os.sched_setaffinity, 0, allowed)
            if with_spare:
                spare = _claim(stack, ((core, 0) for core in cores if core != own))
        yield spare


def _claim(stack: contextlib.ExitStack, places: Iterable[tuple[int, int]]) -> int | None:
    """Hold the first place that is free: a core, and how many runs were there before."""
    folder = cache_dir() / "cores" / os.uname().nodename
    folder.mkdir(parents=True, exist_ok=True)
    for core, sharers in places:
        lock = stack.enter_context((folder / f"{core}-{sharers}").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return core
        except BlockingIOError:
            lock.close()
    return None
