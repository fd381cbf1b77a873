"""Finds an ns-3, and builds our module and programs against it."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts import toolchain
from ulsched.paths import source_root

OLDEST_MINOR = 37

_LTE_LIBRARY = re.compile(r"libns3(?:\.(?P<minor>\d+)[\d.]*|-dev)?-lte(?P<profile>-\w+)?\.so")
_SYSTEM_PREFIXES = (Path("/usr"), Path("/usr/local"))
_LIBRARY_FOLDERS = ("lib", "lib64", "lib/*-linux-gnu*")
_MODULES = (
    "lte spectrum buildings propagation antenna mobility applications internet traffic-control"
    " point-to-point config-store flow-monitor stats network core"
)
_INSTALL_ADVICE = {
    # Debian's ns-3 links GSL, SQLite and libxml2 without depending on their headers.
    "debian": "apt install libns3-dev libgsl-dev libsqlite3-dev libxml2-dev",
    # This Python's pip, which need not be the one on the PATH.
    "wheel": f"{shlex.quote(sys.executable)} -m pip install --no-deps ns3==3.44.post0",
}


@dataclass(frozen=True)
class Ns3:
    """An ns-3 with headers and shared libraries."""

    version: str  # such as "3.37", or "3-dev"
    include_dir: Path  # holds ns3/
    lte_library: Path

    @property
    def compile_flags(self) -> list[str]:
        """The flags that its headers need."""
        minor = _minor(self.version)
        standard = "17" if minor < 41 else "20" if minor < 46 else "2b"
        # Naming the compiler's own folder would break its #include_next.
        is_default = self.include_dir == Path("/usr/include")
        return [f"-std=c++{standard}", *([] if is_default else ["-isystem", str(self.include_dir)])]

    @property
    def link_flags(self) -> list[str]:
        """The flags that link those of its usual modules that a program uses."""
        folder, name = self.lte_library.parent, self.lte_library.name
        libraries = [folder / name.replace("-lte", f"-{module}") for module in _MODULES.split()]
        return [
            "-Wl,--as-needed",
            *(str(library) for library in libraries if library.exists()),
            "-Wl,--allow-shlib-undefined",
            *("-Xlinker", "-rpath", "-Xlinker", str(folder)),
        ]

    @property
    def stamp(self) -> str:
        """Changes when it is rebuilt or upgraded."""
        status = self.lte_library.stat()
        return f"{self.lte_library.resolve()} {status.st_size} {status.st_mtime_ns}"


def find_ns3(choice: str | None = None) -> Ns3:
    """Find the ns-3 that `choice` or $ULSCHED_NS3 names: debian, wheel, a prefix or a built tree.

    With neither, it is the system's, or the wheel's if that is missing or too old.
    """
    choice = choice or os.environ.get("ULSCHED_NS3")
    if not choice:
        return _default()
    if (kind := choice.lower()) in _INSTALL_ADVICE:
        if found := _wheel() if kind == "wheel" else _under(Path("/usr")):
            return found
        raise UlschedError(f"the {kind} ns-3 is not installed. Run: {_INSTALL_ADVICE[kind]}")
    prefix = Path(choice).expanduser().resolve()
    if found := _under(prefix) or _under(prefix / "build"):
        return found
    raise UlschedError(
        f"{prefix} holds no ns-3 with include/ns3/lte-helper.h and a shared lte library."
        " Name debian, wheel, an install prefix, or a source tree that has been built."
    )


def ns3_of_library(lte_library: Path) -> Ns3 | None:
    """Return the ns-3 that this lte library belongs to, or None if its headers are missing."""
    library = lte_library.resolve()
    match = _LTE_LIBRARY.match(library.name)
    include_dirs = [prefix / "include" for prefix in library.parents[1:3]]
    include_dir = next((d for d in include_dirs if (d / "ns3" / "lte-helper.h").is_file()), None)
    if not match:
        return None
    minor = match["minor"] or library.name[match.end() :].lstrip(".").partition(".")[0]
    version = f"3.{minor}" if minor else "3-dev"
    if _minor(version) < OLDEST_MINOR:
        raise UlschedError(f"{library} is ns-{version}. Use ns-3.{OLDEST_MINOR} or later.")
    return Ns3(version, include_dir, library) if include_dir else None


def is_lte_library(name: str) -> bool:
    """Tell whether this is the file name of ns-3's lte library."""
    return bool(_LTE_LIBRARY.match(name)) and "-lte-test" not in name


def module_source() -> Path:
    """Return our module as one source file: parsing ns-3's headers takes most of a build's time."""
    sources = _module_files("*.cc")

    def join(unit: Path) -> None:
        parts = [f'#line 1 "{file.name}"\n{file.read_text(encoding="utf-8")}' for file in sources]
        unit.write_text("".join(parts), encoding="utf-8")

    return toolchain.cached("ulsched-module.cc", [file.read_bytes() for file in sources], join)


def build_module(ns3: Ns3) -> Path:
    """Build our module and the hook into one shared library."""
    objects = [*toolchain.hook_objects(), *compile_sources(ns3, [module_source()], [])]
    libraries = ["-shared", *toolchain.hook_libraries(), *ns3.link_flags]
    return toolchain.link("libulsched-ns3.so", objects, libraries, ns3.stamp)


def build_program(ns3: Ns3, sources: Sequence[Path], flags: Sequence[str] = ()) -> Path:
    """Build a program, named after its first source, linked with ns-3 and our module.

    `flags` apply to `sources` alone.
    """
    return _link_with(build_module(ns3), ns3, sources[0].stem, compile_sources(ns3, sources, flags))


def build_preload(ns3: Ns3, module: Path | None = None) -> Path:
    """Build the library that puts an already compiled program's cells under the agent.

    `module` is the build of our module that the program links already, if it does.
    """
    objects = compile_sources(
        ns3, [source_root() / "ns3_patches" / "preload" / "ulsched-preload.cc"], []
    )
    module = module or build_module(ns3)
    return _link_with(module, ns3, "libulsched-preload.so", objects, ["-shared", "-ldl"])


def _link_with(
    module: Path, ns3: Ns3, name: str, objects: Sequence[Path], flags: Sequence[str] = ()
) -> Path:
    # A program that names the scheduler only in a string still needs the module loaded.
    keep = ["-Wl,--no-as-needed", str(module)]
    return toolchain.link(name, objects, [*keep, *flags, *ns3.link_flags], ns3.stamp)


def compile_sources(ns3: Ns3, sources: Sequence[Path], flags: Sequence[str]) -> list[Path]:
    """Compile against ns-3's headers and our module's, and return the object files."""
    headers = _module_files("*.h")

    def gather(folder: Path) -> None:
        (folder / "ns3").mkdir(parents=True)
        for header in headers:
            shutil.copyfile(header, folder / "ns3" / header.name)

    public = toolchain.cached("include", [header.read_bytes() for header in headers], gather)
    includes = [public, public / "ns3", source_root() / "plugin" / "hook"]
    return toolchain.compile_objects(sources, [*ns3.compile_flags, *flags], includes, ns3.stamp)


def _module_files(pattern: str) -> list[Path]:
    root = source_root() / "ns3_patches"
    return [file for part in ("model", "helper") for file in sorted((root / part).glob(pattern))]


def _minor(version: str) -> int:
    return 999 if version == "3-dev" else int(version.split(".")[1])


def _default() -> Ns3:
    problem = "ns-3 was not found."
    for prefix in _SYSTEM_PREFIXES:
        try:
            if found := _under(prefix):
                return found
        except UlschedError as too_old:
            problem = str(too_old)
    if found := _wheel():
        return found
    raise UlschedError(
        f"{problem} Name another with --ns3 PREFIX, or on x86-64 get ns-3.44 with:\n"
        f"    {_INSTALL_ADVICE['wheel']}"
    )


def _under(prefix: Path) -> Ns3 | None:
    files = [file for folder in _LIBRARY_FOLDERS for file in prefix.glob(f"{folder}/libns3*.so")]
    libraries = [file for file in files if is_lte_library(file.name) and file.exists()]
    if not libraries:
        return None
    return ns3_of_library(max(libraries, key=lambda file: file.stat().st_mtime))


def _wheel() -> Ns3 | None:
    """Look the package up without importing it, which would need cppyy."""
    spec = PathFinder.find_spec("ns3")
    folders = spec.submodule_search_locations or [] if spec else []
    return next(filter(None, (_under(Path(folder)) for folder in folders)), None)
