"""`ulsched replay`."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from ulsched import __version__, output_dir
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch.recording import open_recording
from ulsched.agent.watch.replay import Answer, Comparison, replay
from ulsched.cli.options import (
    Allocator,
    ConfigFile,
    Estimator,
    Param,
    Policy,
    Predict,
    agent_config,
)
from ulsched.errors import UlschedError
from ulsched.policies.interface import PolicyError
from ulsched.policies.table import POLICIES

_UE_ROWS = 40
_WITHOUT_GRANTS: dict[int, str] = {
    pb.STATUS_GRANTS: "no grants",
    pb.STATUS_RESYNC: "asked for a snapshot",
    pb.STATUS_DEFER: "left to the host",
}


def command(
    file: Annotated[Path, typer.Argument(help="A recording from `ulsched agent --record`.")],
    config: ConfigFile = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
    predict: Predict = None,
    param: Param = None,
    allow_policy: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:NAME", help="Run this policy where the recording names it."),
    ] = None,
    show: Annotated[int, typer.Option(min=0, help="List this many subframes that differ.")] = 5,
    out: Annotated[
        Path | None,
        typer.Option(help="Write grants.parquet here, with the reason for each grant."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Check that a recording's grants come out the same, or see what other settings would grant."""
    allowed = {*POLICIES, *agent_config(config, policy, None, None).policies, *(allow_policy or ())}
    is_as_recorded = True

    def settings_for(recorded: AgentConfig) -> AgentConfig:
        nonlocal is_as_recorded
        base = recorded
        if policy and policy not in recorded.policies:  # the parameters were another policy's
            base = recorded.model_copy(update={"params": {}})
        settings = agent_config(
            config, policy, allocator, estimator, base, predict=predict, params=param
        )
        if own := [name for name in settings.policies if name not in allowed]:
            raise UlschedError(
                f"{file} was made with the policy {own[0]!r}. A recording never chooses code to "
                "run: allow that name with --allow-policy, or choose a policy with --policy."
            )
        is_as_recorded &= settings.model_dump() == recorded.model_dump()
        return settings

    with open_recording(file) as recording:
        header = recording.header
        try:
            with _grant_table(out, overwrite) as on_exchange:
                result = replay(recording, settings_for, show, on_exchange)
        except PolicyError as error:
            traceback.print_exception(error.__cause__ or error)
            raise typer.Exit(1) from None
    total = result.reports.total()
    if recording.defect:
        print(f"The recording is {recording.defect} after {total:,} whole reports.")
    if not total:
        raise UlschedError(f"{file} holds no report. Record while a cell is connected.")
    if header.ulsched != __version__:
        print(
            f"ulsched {header.ulsched!r} made the recording, and this is {__version__!r}. "
            "Releases may grant differently."
        )
    cells = f"{len(result.reports)} cell{'s' if len(result.reports) > 1 else ''}"
    if not result.differing:
        print(f"The grants are the same in all {total:,} subframes of {cells}.")
        return
    print(f"The grants differ in {result.differing:,} of {total:,} subframes of {cells}.")
    _show_differences(result)
    if result.refusal:
        raise UlschedError(f"these settings cannot serve the recording: {result.refusal}")
    if header.ulsched == __version__ and is_as_recorded:
        raise UlschedError(
            "the recorded settings gave other grants. Use the policy and the code that made it."
        )


@contextmanager
def _grant_table(
    out: Path | None, overwrite: bool
) -> Iterator[Callable[[int, bytes, pb.Reply], None] | None]:
    if out is None:
        yield None
        return
    from ulsched.results.replayed_grants import GrantWriter  # only this needs Arrow

    folder = output_dir.prepare(out, overwrite)
    if (folder / "summary.json").exists():
        raise UlschedError(f"{out} holds a run, whose grants this would replace. Change --out.")
    with (
        output_dir.writing(out),
        output_dir.replacing(folder) as new,
        closing(GrantWriter(new / "grants.parquet")) as writer,
    ):
        yield writer.add
    print(f"For one of its {len(writer.ues)} UEs, counted from 0: ulsched explain {out} --ue 0")


def _show_differences(result: Comparison) -> None:
    for cell, subframe, recorded, replayed in result.first_differences:
        print(f"\ncell {cell}, subframe {subframe}")
        print(f"  recorded: {_in_words(recorded)}\n  replayed: {_in_words(replayed)}")
    table = Table(box=None)
    for heading in "cell", "RNTI", "grants\nrecorded", "\nreplayed", "PRBs\nrecorded", "\nreplayed":
        table.add_column(heading, justify="right")
    before, after = result.recorded, result.replayed
    busiest = (before.prbs + after.prbs).most_common()
    for ue in sorted(ue for ue, _ in busiest[:_UE_ROWS]):
        row = *ue, before.grants[ue], after.grants[ue], before.prbs[ue], after.prbs[ue]
        table.add_row(*map(str, row))
    if len(busiest) > _UE_ROWS:
        table.caption = f"and {len(busiest) - _UE_ROWS} UEs with fewer PRBs"
    print()
    Console().print(table)


def _in_words(answer: Answer) -> str:
    grants = (
        f"RNTI {rnti} PRBs {first}-{first + prbs - 1} MCS {mcs}"
        for rnti, first, prbs, mcs in answer.grants
    )
    return "; ".join(grants) or _WITHOUT_GRANTS.get(answer.status, "refused")
