"""Quick kernels, built on private classes of the Numba versions that pyproject.toml allows."""

import fcntl
import gc
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import caching
from numba.core.registry import CPUDispatcher

from ulsched.compile.bundles import type_of
from ulsched.compile.cache import folder_of
from ulsched.compile.linking import CalleeCompiler, EntryCompiler

_log = logging.getLogger(__name__)

_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Locator(caching._CacheLocator):
    """The folder's name covers the sources, so neither their place nor their date matters."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder, self._py_file = folder_of(function), function.__code__.co_filename

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return ""

    get_disambiguator = get_source_stamp

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return None for a damaged file, so that the kernel is compiled again."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling fails in many ways
            self.flush()
            return None


class Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels call a twin that is quicker to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=EntryCompiler)
        folder_of(function)  # reads the sources now: they may be edited before the first call

    @cached_property
    def _callee(self) -> "_Callee":
        options = _OPTIONS | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def typeof_pyval(self, argument: Any) -> Any:
        return super().typeof_pyval(SimpleNamespace(_numba_type_=type_of(argument)))

    def compile(self, sig: Any) -> Any:
        """Wait for a process that is compiling this kernel, and then load its result."""
        folder, name = folder_of(self.py_func), self.py_func.__name__
        with ExitStack() as stack:
            with suppress(OSError):  # without a cache or a lock, the work is merely done again
                folder.mkdir(parents=True, exist_ok=True)
                if not self.is_cached():
                    _log.info("compiling %s", name.strip("_"))
                    stack.enter_context(_collecting_rarely())
                    fcntl.flock(stack.enter_context((folder / name).open("w")), fcntl.LOCK_EX)
                self._cache = _Cache(self.py_func)
            return super().compile(sig)

    def is_cached(self) -> bool:
        """Return whether some process has compiled it for this Python."""
        pattern = f"*.{self.py_func.__name__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
        return any(folder_of(self.py_func).glob(pattern))

    def entry_point(self, *example_args: Any) -> Any:
        """Return the code for arguments of exactly these types, which it does not check."""
        return self.compile(tuple(map(type_of, example_args)))


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Python's usual pace takes a tenth of the compiler's time, and no collection 100 MB more."""
    was_enabled, thresholds = gc.isenabled(), gc.get_threshold()
    gc.set_threshold(100_000, 1000)
    gc.enable()
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if not was_enabled:
            gc.disable()


class _Callee(CPUDispatcher):
    """Has no wrapper for Python, and no separate copy for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(arg) for arg in args], kws)
