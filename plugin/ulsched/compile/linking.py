"""Makes machine code once for each entry point, from all the kernels that it calls.

Numba would optimise each callee and make it machine code, and do both again in each caller.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, typed_passes

from ulsched.compile.indices import UnsignedIndices


class _CalleeLibrary(codegen.JITCodeLibrary):
    """Only holds a kernel's LLVM code, and the list of those that it calls."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # a kernel uses no Python object

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):
    """Nothing else can call its callees, so LLVM may inline them and drop their arguments."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:  # which grows to hold the callees' own
            if isinstance(library, _CalleeLibrary):
                more = dict.fromkeys(library._linking_libraries)
                libraries += [callee for callee in more if callee not in libraries]
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        self._linking_libraries = []
        super().finalize()


class _Flags(compiler.Flags):
    """Numba compares flags for each operator that it types: as they come, a fifth of its time."""

    def __hash__(self) -> int:
        return hash(self.no_cpython_wrapper)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class CalleeCompiler(compiler.Compiler):
    """Compiles a kernel for other kernels to call."""

    library: Any = _CalleeLibrary

    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        args, returns, flags, local_types = rest
        library = self.library(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, args, returns, _Flags(flags), local_types)

    def define_pipelines(self) -> Any:
        (passes,) = super().define_pipelines()
        passes.add_pass_after(UnsignedIndices, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]


class EntryCompiler(CalleeCompiler):
    """Compiles a kernel for Python to call."""

    library = _EntryLibrary
