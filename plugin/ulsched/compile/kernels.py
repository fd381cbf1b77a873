"""The decorator for code on the subframe path."""

import fcntl
import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from ulsched.compile.unboxing import memo
from ulsched.paths import PACKAGE_DIR, cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from ulsched\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` with Numba on first use, and cache the result on disk.

    A kernel cannot allocate or return arrays: the caller owns all memory. In exchange it does no
    reference counting, which would otherwise cost more than the arithmetic.

    Numba's own cache misses edits to a callee in another file, so each module's cache folder is
    named after its source and that of every ulsched module that it imports.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = _Kernel(function, targetoptions=dict(_OPTIONS))
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_folder(function))
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels call a twin that is quicker to compile."""

    @cached_property
    def _callee(self) -> "_Callee":
        # A call copies every field of every array, which often costs more than the callee's work.
        options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
        return _Callee(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        """Wait for a process that is compiling this kernel, and then load its result."""
        folder, name = _folder(self.py_func), self.py_func.__name__
        with ExitStack() as stack:
            if not any(folder.glob(f"*/*.{name}-*.nbi")):
                with suppress(OSError):  # without a lock, the work is merely done twice
                    fcntl.flock(stack.enter_context((folder / name).open("w")), fcntl.LOCK_EX)
            return super().compile(sig)


class _Callee(CPUDispatcher):
    """Has no wrapper for Python, and no separate copy for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(arg) for arg in args], kws)


def entry_point(function: Function, *example_args: Any) -> Function:
    """Compile a kernel for arguments like these, and return it without the type check on each call.

    Checking a NamedTuple of arrays takes longer than most kernels run. The caller must pass
    arguments of exactly the example's types.
    """
    if numba.config.DISABLE_JIT:
        return function
    signature = tuple(numba.typeof(argument) for argument in example_args)
    return cast(Function, cast(Any, function).compile(signature))


_ENTRY_POINTS: dict[Any, Callable[..., Any]] = {}


def bind(
    function: Callable[..., Any], *args: Any, then: tuple[Any, ...] = ()
) -> Callable[..., Any]:
    """Return a kernel's entry point with its first arguments set. The rest are like `then`.

    It is quick after the first time, so a kernel must always be bound with the same types.
    """
    if function not in _ENTRY_POINTS:
        _ENTRY_POINTS[function] = entry_point(function, *args, *then)
    return partial(_ENTRY_POINTS[function], *map(memo, args))


def _folder(function: Callable[..., Any]) -> Path:
    return cache_dir() / "kernels" / _digest(function.__code__.co_filename)


@cache
def _digest(filename: str) -> str:
    files, queue = set(), [Path(filename)]
    while queue:
        if (file := queue.pop()) not in files:
            files.add(file)
            queue.extend(_imports(file))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:16]


@cache
def _imports(file: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        base = PACKAGE_DIR.joinpath(*module.split("."))
        found += [base.with_suffix(".py")]
        found += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [path for path in found if path.is_file()]
