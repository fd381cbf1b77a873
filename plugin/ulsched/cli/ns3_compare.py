"""`ulsched ns3 compare`: a campaign of a user's own ns-3 program."""

import os
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ulsched.cli import campaign_options as campaign
from ulsched.cli import program_options
from ulsched.cli.campaign_options import SEEDS_HELP, listed, named_lists
from ulsched.cli.options import ConfigFile, Predict, agent_config
from ulsched.cli.simulate import Overwrite, exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed
from ulsched.hosts.ns3 import preload
from ulsched.hosts.ns3.build import is_lte_library
from ulsched.hosts.ns3.program_host import ProgramHost


def compare(
    program: program_options.Command,
    out: campaign.Out,
    policy: Annotated[
        list[str] | None, typer.Option(help="auto,pf,stock by default. Ratios are to the first.")
    ] = None,
    seeds: Annotated[str, typer.Option("--seeds", "--seed", help=f"RngRun. {SEEDS_HELP}")] = "1",
    param: campaign.Params = None,
    predict: Predict = None,
    estimator: Annotated[list[str] | None, typer.Option(help="Such as bounds,oracle.")] = None,
    config_file: ConfigFile = None,
    signalling: program_options.SignallingKind = program_options.Signalling.STOCK,
    settings: campaign.Settings = None,
    flow: program_options.Flows = None,
    warmup_seconds: program_options.Warmup = None,
    inputs: Annotated[
        list[Path] | None,
        typer.Option("--input", help="A file or folder that it reads, and no argument names."),
    ] = None,
    name: campaign.Names = None,
    classes: campaign.Classes = None,
    workers: campaign.Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare schedulers on an unmodified ns-3 program, seed by seed."""
    # Only this command draws, and importing Matplotlib would slow every `ns3 run`.
    from ulsched.studies.compare import report
    from ulsched.studies.grid import grid
    from ulsched.studies.study import Machines, Study, conduct

    exit_tidily_on_sigterm()
    config = agent_config(config_file, None, None, None)
    described = program_options.described(program, config, signalling, flow, warmup_seconds)
    # An argument such as --trace=fading.fad names an input too. It may be too long for Path.
    words = [value for word in program[1:] for value in (word, word.partition("=")[2])]
    files = list(dict.fromkeys([*(inputs or []), *map(Path, filter(os.path.isfile, words))]))
    for path in files:
        if out.expanduser().resolve().is_relative_to(path.resolve()):
            raise UlschedError(f"--input {path} holds the results. Name the files in it.")
    lists = program_options.program_settings(named_lists("--set", settings), signalling)
    runs = grid(
        [changed(described, inputs=files)],
        campaign.parse_seeds(seeds),
        settings=lists,
        params=named_lists("--param", param),
        policy=listed(policy) or ([] if "agent.policy" in lists else ["auto", "pf", "stock"]),
        predict=[] if predict is None else [predict],
        estimator=listed(estimator),
    )
    linked = preload.linked_libraries(preload.executable(program[0]))
    if not any(is_lte_library(file.name) for file in linked):
        raise UlschedError(
            f"{program[0]} does not link ns-3's shared lte library. Name the compiled program "
            "itself: behind a script, a campaign could not tell when it was rebuilt."
        )
    title, names = f"Uplink schedulers compared on {described.name}", campaign.parse_names(name)
    study = Study("ns3 compare", title, runs, report, names=names, classes=listed(classes))
    with Console(stderr=True).status(program_options.PREPARING):
        host = ProgramHost(preload.preload_for(program[0]))
    conduct(study, out, Machines(workers, host=host), overwrite)
