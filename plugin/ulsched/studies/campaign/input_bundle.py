"""Takes a run's own files to a machine that shares no folder with this one."""

import ast
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ulsched.agent.watch.manifest import Manifest, named_files, strings_in
from ulsched.experiments.scenario import Run
from ulsched.hosts.identity import input_files
from ulsched.results.campaign.settings import flattened


class InputBundle(NamedTuple):
    """Files by their absolute paths, and the working folder, on the machine that they left."""

    files: dict[Path, bytes]
    folder: Path

    def unpack(self, run: Run, root: Path) -> tuple[Run, Path]:
        """Lay the files out as they were, but under `root`. Return the run and its folder there."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: moved(item) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [moved(item) for item in value]
            if isinstance(value, str | Path):
                file, colon, name = str(value).rpartition(".py:")
                path = os.path.expanduser(f"{file}.py" if colon else name)  # noqa: PTH111
                if Path(os.path.normpath(path)) in self.files:
                    return f"{root}{os.path.normpath(path)}" + (f":{name}" if colon else "")
            return value

        for path, contents in self.files.items():
            Path(f"{root}{path}").parent.mkdir(parents=True, exist_ok=True)
            Path(f"{root}{path}").write_bytes(contents)
        folder = Path(f"{root}{self.folder}")
        folder.mkdir(parents=True, exist_ok=True)
        return Run.model_validate(moved(run.model_dump())), folder


def pack(run: Run) -> InputBundle:
    """Return the traces, the policy's file, its modules beside it, and the files that they name."""
    agent = run.scenario.agent
    waiting = [file for _, text in flattened(agent.params) for file in named_files(text)]
    sources = [f for policy in agent.policies for f in named_files(policy.rpartition(":")[0])]
    files = {Path(os.path.normpath(path)): data for path, data in input_files(run).items()}
    waiting += sources
    while waiting:
        if (path := waiting.pop()) not in files and os.path.isfile(path):  # noqa: PTH113
            files[path] = path.read_bytes()
            if path.suffix == ".py":
                waiting += _imported(path, (sources or [path])[0].parent)
                waiting += [f for text in strings_in(path) for f in named_files(text, path.parent)]
    return InputBundle(files, Path.cwd())


def as_at_home(read: Manifest, root: Path) -> Manifest:
    """Return a manifest from under `root` with the paths that the files had before they left."""
    return {key.replace(f":{root}/", ":/", 1): digest for key, digest in read.items()}


def _imported(source: Path, top: Path) -> Iterator[Path]:
    """Yield the files under `top` that the source's import statements could mean."""
    with suppress(SyntaxError, ValueError, IndexError):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
                for alias in node.names:
                    path = source.parents[level - 1] if level else top
                    for part in filter(None, f"{package}.{alias.name}".split(".")):
                        path /= part
                        yield from (path.with_suffix(".py"), path / "__init__.py")
