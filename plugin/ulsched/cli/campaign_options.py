"""The options of every command that runs a campaign."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.cli.options import parse_value
from ulsched.errors import UlschedError

_MAX_SEEDS = 10_000

Out = Annotated[Path, typer.Option(help="The campaign's folder. The same command resumes in it.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at a time; else one a core.")]
Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=LIST", help="For the policies that take it: a=1,2."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=LIST", help="Any setting: agent.target_bler=0.01,0.1."),
]
Names = Annotated[
    list[str] | None,
    typer.Option("--name", metavar="POLICY=NAME", help="What the report calls it; repeatable."),
]
Classes = Annotated[
    list[str] | None, typer.Option("--class", help="Report only these, such as voice,video.")
]
SEEDS_HELP = "Such as 1-5 or 1,7."


def parse_names(texts: list[str] | None) -> dict[str, str]:
    """Return what each --name calls a scheduler."""
    names = {}
    for text in texts or []:
        key, _, name = (part.strip() for part in text.rpartition("="))
        if not (key and name):
            raise UlschedError(f"--name is {text!r}. Write it like --name 'auto=Our scheme'.")
        names[key] = name
    return names


def parse_seeds(text: str) -> list[int]:
    """Return the seeds of a list with ranges, such as 1-5,9."""
    seeds: list[int] = []
    for part in listed([text]) or [""]:
        match = re.fullmatch(r"([0-9]{1,10})(?:\s*-\s*([0-9]{1,10}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SEEDS - len(seeds):
            raise UlschedError(f"--seeds is {text!r}. Write up to {_MAX_SEEDS:,}, like 1-5 or 1,7.")
        seeds += span
    return seeds


def listed(values: list[str] | None) -> list[str]:
    """Return the items of an option that takes commas and may be repeated."""
    return [part.strip() for value in values or [] for part in value.split(",") if part.strip()]


def named_lists(option: str, texts: list[str] | None) -> dict[str, list[Any]]:
    """Return the values of each NAME=LIST. A comma within brackets or quotes parts nothing."""
    lists: dict[str, list[Any]] = {}
    for text in texts or []:
        name, _, rest = (part.strip() for part in text.partition("="))
        items, depth = [""], 0
        for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", rest, re.DOTALL):
            if token in ("[", "{"):
                depth += 1
            elif token in ("]", "}"):
                depth -= 1
            if token == "," and not depth:
                items.append("")
            else:
                items[-1] += token
        if not name or depth or not all(item.strip() for item in items):
            raise UlschedError(f"{option} is {text!r}. Write it like NAME=1,2 or NAME=[1,2],[3,4].")
        lists.setdefault(name, []).extend(parse_value(item.strip()) for item in items)
    return lists
