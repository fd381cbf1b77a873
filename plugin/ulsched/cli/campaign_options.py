"""The options of every command that runs a campaign."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched.cli.options import parse_value
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.results.campaign.presentation import Presentation
from ulsched.studies.campaign.executors import Cluster, Executor, Local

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
Names = Annotated[
    list[str] | None,
    typer.Option("--name", metavar="POLICY=NAME", help="What the report calls it; repeatable."),
]
Classes = Annotated[
    list[str] | None, typer.Option("--class", help="Report only these, such as voice,video.")
]
SEEDS_HELP = "Such as 1-5 or 1,7."


def executor(workers: int | None, dask: str | None, ns3: str | None) -> Executor[Run]:
    """Return where the options say to run."""
    if dask and workers:
        raise UlschedError("--workers is for this machine. With --dask, the cluster decides.")
    return Cluster(dask, ns3) if dask else Local(workers, ns3)


def presentation(names: list[str] | None, classes: list[str] | None) -> Presentation:
    """Return what --name and --class ask for."""
    labels = {}
    for text in names or []:
        key, _, label = (part.strip() for part in text.rpartition("="))
        if not (key and label):
            raise UlschedError(f"--name is {text!r}. Write it like --name 'auto=Our scheme'.")
        labels[key] = label
    return Presentation(labels, list(dict.fromkeys(listed(classes))))


def parse_seeds(text: str) -> list[int]:
    """Return the seeds of a list with ranges, such as 1-5,9."""
    seeds: list[int] = []
    for part in listed([text]) or [""]:
        match = re.fullmatch(r"([0-9]{1,10})(?:\s*-\s*([0-9]{1,10}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SEEDS:
            raise UlschedError(f"--seeds is {text!r}. Write it like 1-5 or 1,7.")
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
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            items[-1:] = [items[-1], ""] if token == "," and not depth else [items[-1] + token]
        if not name or depth or not all(item.strip() for item in items):
            raise UlschedError(f"{option} is {text!r}. Write it like NAME=1,2 or NAME=[1,2],[3,4].")
        lists.setdefault(name, []).extend(parse_value(item.strip()) for item in items)
    return lists
