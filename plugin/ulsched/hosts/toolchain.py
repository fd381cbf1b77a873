"""Compiles our C++ into the user's cache. Results are named by content, so each is built once."""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.paths import cache_dir, source_root

# Flags that a caller passes come after these, and so override them.
BASE_FLAGS = ("-std=c++17", "-O2", "-fPIC", "-pthread")
STRICT_FLAGS = ("-Wall", "-Wextra", "-Werror")

_OUTPUT_LINES = 30
_SIZES_FILE = ".sizes"
_PACKAGE_OF_HEADER = {"zmq.h": "libzmq3-dev", "google/protobuf/message_lite.h": "libprotobuf-dev"}


def compiler() -> list[str]:
    """Return the command of the C++ compiler: $CXX, or else the first usual one on the PATH."""
    if named := shlex.split(os.environ.get("CXX", "")):
        if not shutil.which(named[0]):
            raise UlschedError(f"CXX names {named[0]}, which was not found. Correct or unset CXX.")
        return named
    for name in ("c++", "g++", "clang++"):
        if found := shutil.which(name):
            return [found]
    raise UlschedError("no C++ compiler was found. Install one (apt install g++), or set CXX.")


def protoc() -> str:
    """Return the protobuf compiler: $PROTOC, or else the one on the PATH."""
    if found := shutil.which(os.environ.get("PROTOC") or "protoc"):
        return found
    raise UlschedError(
        "protoc was not found. Install it (apt install protobuf-compiler), or set PROTOC."
    )


def check() -> None:
    """Raise UlschedError unless the compiler, protoc, libzmq and libprotobuf are all there."""
    protoc()
    for header, package in _PACKAGE_OF_HEADER.items():
        probe = f"#if !__has_include(<{header}>)\n#error missing\n#endif\n"
        command = [*compiler(), *_pkg_config("--cflags"), "-E", "-x", "c++", "-"]
        if subprocess.run(command, input=probe, text=True, capture_output=True).returncode:
            raise UlschedError(f"{header} was not found. Install it (apt install {package}).")


def cached(name: str, key: Iterable[str | bytes], make: Callable[[Path], object]) -> Path:
    """Return the cache's file or folder `name` for `key`, calling `make(path)` if there is none.

    Concurrent callers wait for the one that builds, and an interrupted build leaves nothing.
    A result that has since lost a file or part of one, as after a power cut, is made again.
    """
    digest = hashlib.sha256()
    for part in (name, *key):
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    folder = cache_dir().resolve() / "builds" / digest.hexdigest()[:20]
    result = folder / name
    if _is_whole(result):
        return result
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("w")
    except OSError as error:
        raise UlschedError(
            f"cannot write to {folder} ({error.strerror}). Set ULSCHED_CACHE to a writable folder."
        ) from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_whole(result):
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                make(Path(scratch) / name)
                shutil.rmtree(result, ignore_errors=True)  # a rename replaces only a file
                (Path(scratch) / name).rename(result)
            (folder / _SIZES_FILE).write_bytes(_sizes(result))
    return result


def _is_whole(result: Path) -> bool:
    try:
        return result.with_name(_SIZES_FILE).read_bytes() == _sizes(result)
    except OSError:
        return False


def _sizes(result: Path) -> bytes:
    files = sorted(result.rglob("*")) if result.is_dir() else [result]
    return str([file.lstat().st_size for file in files if not file.is_dir()]).encode()


def compile_objects(
    sources: Sequence[Path],
    flags: Sequence[str] = (),
    includes: Sequence[Path] = (),
    stamp: str = "",
) -> list[Path]:
    """Compile each source, and return the object files.

    A source is compiled again when it, a header beside it, or anything under `includes` changes.
    `stamp` stands for whatever else it reads, such as an installed library's headers.
    """
    command = [*compiler(), *BASE_FLAGS, *_pkg_config("--cflags"), *flags]
    shared = [_version(*compiler()), *command, stamp]
    headers = [part for folder in includes for part in _contents(folder, "**/*.h")]

    def compile_one(source: Path) -> Path:
        arguments = [*command, *(f"-I{folder}" for folder in includes), "-c", str(source)]
        return cached(
            f"{source.stem}.o",
            [*shared, *headers, *_contents(source.parent, "*.h"), source.read_bytes()],
            lambda output: _run([*arguments, "-o", str(output)], f"compile {source.name}"),
        )

    with ThreadPoolExecutor(_jobs()) as pool:
        return list(pool.map(compile_one, sources))


def link(name: str, objects: Sequence[Path], flags: Sequence[str] = (), stamp: str = "") -> Path:
    """Link objects or libraries from the cache into a program, or with -shared into a library."""
    command = [*compiler(), "-pthread", *map(str, objects), *flags]
    return cached(
        name, [*command, stamp], lambda output: _run([*command, "-o", str(output)], f"link {name}")
    )


def hook_includes() -> list[Path]:
    """Return the folders that hold "ulsched/hook.h" and the generated "ulsched.pb.h"."""
    return [source_root() / "plugin" / "hook", _generated_schema()]


def hook_objects(flags: Sequence[str] = ()) -> list[Path]:
    """Compile the hook and its schema, and return the object files."""
    includes = hook_includes()
    sources = sorted((includes[0] / "ulsched").glob("*.cc"))
    # Warnings in generated code are not ours to fix, and without them more builds share it.
    quiet = [flag for flag in flags if not flag.startswith("-W")]
    schema = compile_objects([includes[1] / "ulsched.pb.cc"], quiet, includes[1:])
    return [*compile_objects(sources, flags, includes), *schema]


def hook_libraries() -> list[str]:
    """Return the linker flags that the hook's objects need."""
    return list(_pkg_config("--libs") or ("-lzmq", "-lprotobuf-lite"))


def build_hook_program(
    sources: Sequence[Path], flags: Sequence[str] = (), includes: Sequence[Path] = ()
) -> Path:
    """Build a program on the hook, named after its first source. `flags` also reach the linker."""
    objects = [
        *hook_objects(flags),
        *compile_objects(sources, flags, [*hook_includes(), *includes]),
    ]
    return link(sources[0].stem, objects, [*flags, *hook_libraries()])


def _generated_schema() -> Path:
    schema = source_root() / "proto" / "ulsched.proto"

    def generate(folder: Path) -> None:
        check()
        folder.mkdir()
        command = [protoc(), f"-I{schema.parent}", f"--cpp_out={folder}", str(schema)]
        _run(command, "generate the protocol's C++")

    return cached("schema", [_version(protoc()), schema.read_bytes()], generate)


def _contents(folder: Path, pattern: str) -> list[bytes]:
    files = sorted(folder.glob(pattern))
    return [os.fsencode(file.relative_to(folder)) + b"\0" + file.read_bytes() for file in files]


def _jobs() -> int:
    """A compiler needs up to 1 GB for ns-3's headers, so a few at a time are enough."""
    return min(4, len(os.sched_getaffinity(0)))


@cache
def _version(*command: str) -> str:
    return _run([*command, "--version"], f"run {command[0]}")


@cache
def _pkg_config(option: str) -> tuple[str, ...]:
    if not shutil.which("pkg-config"):
        return ()
    command = ["pkg-config", option, "libzmq", "protobuf-lite"]
    found = subprocess.run(command, capture_output=True, text=True)
    return () if found.returncode else tuple(shlex.split(found.stdout))


def _run(command: Sequence[str], purpose: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        output = "\n".join(done.stderr.splitlines()[:_OUTPUT_LINES])
        raise UlschedError(f"could not {purpose}:\n{output}\nThe command: {shlex.join(command)}")
    return done.stdout
