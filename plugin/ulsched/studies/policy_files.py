"""Finds the files of a user's policy by reading its source: to copy them, and to notice edits."""

import ast
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ulsched.agent.config import AgentConfig
from ulsched.hosts.identity import digest, file_digest
from ulsched.results.campaign.settings import flattened


def sources(agent: AgentConfig) -> dict[Path, Path]:
    """Return the policy's file and the modules beside it that it imports, by their paths there."""
    found: dict[Path, Path] = {}
    for file in _files([policy.rpartition(":")[0] for policy in agent.policies], Path.cwd()):
        waiting = [file]
        while waiting:
            source = waiting.pop()
            if (
                source.is_relative_to(file.parent)
                and source not in found.values()
                and source.is_file()
            ):
                found[source.relative_to(file.parent)] = source
                waiting += _imported(source, file.parent)
    return found


def named_files(agent: AgentConfig) -> list[Path]:
    """Return its sources, and the files that a string in them or in its parameters names."""
    found = _files([text for _, text in flattened(agent.params)], Path.cwd())
    for source in sources(agent).values():
        found += [source, *_files(_strings(source), Path.cwd(), source.parent)]
    return list(dict.fromkeys(found))


def inputs_digest(agent: AgentConfig) -> str:
    """Return a digest of those files, and of the environment variables that its sources name."""
    names = [text for source in sources(agent).values() for text in _strings(source)]
    variables = {name: value for name, value in sorted(os.environ.items()) if name in names}
    return digest([[file_digest(file) for file in named_files(agent)], variables])


def _files(names: list[str], *folders: Path) -> list[Path]:
    """Unlike Path's, these functions take any text, such as one too long for a name."""
    names = [os.path.expanduser(name) for name in names if name.isprintable()]  # noqa: PTH111
    paths = [os.path.normpath(folder / name) for folder in folders for name in names]
    return list(map(Path, filter(os.path.isfile, paths)))


def _nodes(source: Path) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError, RecursionError):  # loading it will say what is wrong
        return list(ast.walk(ast.parse(source.read_bytes())))
    return []


def _strings(source: Path) -> list[str]:
    constants = [node.value for node in _nodes(source) if isinstance(node, ast.Constant)]
    return [value for value in constants if isinstance(value, str)]


def _imported(source: Path, top: Path) -> Iterator[Path]:
    """Yield the files that the source's import statements could mean."""
    for node in _nodes(source):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                path = source.parents[min(level, len(source.parents)) - 1] if level else top
                for part in filter(None, f"{package}.{alias.name}".split(".")):
                    path /= part
                    yield from (path.with_suffix(".py"), path / "__init__.py")
