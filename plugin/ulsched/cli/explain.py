"""`ulsched explain`: where a run's delay came from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from matplotlib.figure import Figure
from pydantic import ValidationError

from ulsched import output_dir
from ulsched.agent.arms import arm_label
from ulsched.cli.simulate import exit_tidily_on_sigterm
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.scenario_host import check_inputs, simulate
from ulsched.results.campaign.settings import Setting
from ulsched.results.explain.evidence import Evidence, find_run, is_replay, replayed_grants
from ulsched.results.explain.one_ue import UeStory, name_ues, story_of, ue_picture, ue_words
from ulsched.results.explain.picture import picture
from ulsched.results.explain.words import explanation
from ulsched.results.notes import warnings
from ulsched.results.report import plots
from ulsched.results.report.tables import show
from ulsched.results.result import Result
from ulsched.results.summary import Summary
from ulsched.textfiles import explain, printable


def command(
    folder: Annotated[Path, typer.Argument(help="The results of one run.", metavar="DIR")],
    classes: Annotated[
        list[str] | None, typer.Option("--class", help="Only this class; may be repeated.")
    ] = None,
    packets: Annotated[int, typer.Option(min=0, max=20, help="How many timelines to draw.")] = 3,
    out: Annotated[
        Path | None, typer.Option(help="A PNG, PDF or SVG file; else DIR/explain.png.")
    ] = None,
    rerun: Annotated[
        Path | None, typer.Option(help="First simulate the run again, into this new folder.")
    ] = None,
    ue: Annotated[
        int | None, typer.Option(metavar="N", help="Show this UE's grants and their reasons.")
    ] = None,
    at: Annotated[
        float | None, typer.Option(metavar="MS", help="With --ue: where its timeline starts.")
    ] = None,
) -> None:
    """Say where each class's delay came from, and draw the worst packets."""
    if out and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise UlschedError(f"cannot draw into {out}. Give --out a name that ends in .png.")
    folder = (folder.parent if folder.name == "summary.json" else folder).expanduser()
    if at is not None and ue is None:
        raise UlschedError("--at starts one UE's timeline. Add --ue N.")
    if classes and ue is not None:
        raise UlschedError("--ue shows all of one UE's classes. Leave --class out.")
    if is_replay(folder):
        grants = replayed_grants(folder)
        if ue is None:
            raise UlschedError(
                f"{folder} holds a recording's grants, and no delays. Name a UE to see its "
                f"reasons: {name_ues(set(grants['ue'].tolist()))}"
            )
        _explain_ue(story_of(ue, grants, None), f"UE {ue}", at, out or folder / f"ue-{ue}.png")
        return
    result = find_run(folder)
    if rerun:
        folder, result = rerun.expanduser(), _simulate_again(result.summary, rerun)
    run, summary = Evidence(result), result.summary
    lacks_grants = (
        f"{folder} does not hold the grants behind its delays. To simulate its scenario and seed, "
        f"and explain that, run: ulsched explain {shlex.quote(str(folder))} --rerun NEW_DIR"
    )
    names = list(dict.fromkeys(classes or summary["classes"]))
    if unknown := [name for name in names if name not in summary["classes"]]:
        known = printable(", ".join(summary["classes"]))
        raise UlschedError(f"this run has no class {unknown[0]!r}. Choose from: {known}.")
    setting = Setting.of(summary["run"])
    arm = arm_label(setting.policy, setting.predicts)
    title = f"{setting.scenario} under {arm}, seed {summary['run']['seed']}"
    if ue is not None and not run.grants:
        raise UlschedError(lacks_grants)
    if ue is not None:
        story = story_of(ue, run.grants, run)
        _explain_ue(story, f"UE {ue} of {title}", at, out or folder / f"ue-{ue}.png")
        return
    if not names or not run.packets:
        raise UlschedError(f"{folder} holds no packets. To see a UE's grants, add --ue N.")
    show(title, *explanation(run, names), *warnings(summary))

    drawn = [name for name in names if classes or not summary["classes"][name]["upload"]] or names
    figure = picture(run, drawn, run.worst_packets(drawn, packets if run.grants else 0), title)
    show(f"The delays are drawn in {_save(figure, out or folder / 'explain.png')}")
    if not run.grants:
        show(lacks_grants)


def _explain_ue(story: UeStory, title: str, at_ms: float | None, file: Path) -> None:
    show(title, *ue_words(story, at_ms))
    show(f"Its whole run is drawn in {_save(ue_picture(story, title), file)}")


def _save(figure: Figure, file: Path) -> Path:
    try:
        plots.save(figure, file.expanduser(), dpi=110)
    except OSError as error:
        raise UlschedError(
            f"cannot write {file}: {error.strerror}. Choose another --out."
        ) from None
    return file


def _simulate_again(summary: Summary, out: Path) -> Result:
    exit_tidily_on_sigterm()
    if "command" in summary["run"]["scenario"]:
        raise UlschedError("--rerun repeats a scenario. Repeat a program with `ulsched ns3 run`.")
    try:
        run = Run.model_validate(summary["run"])
    except ValidationError as error:
        raise UlschedError(f"the stored run cannot be repeated: {explain(error)}") from None
    check_inputs(run)
    if out.expanduser().is_dir() and any(out.expanduser().iterdir()):
        raise UlschedError(f"{out} is not empty. Give --rerun a new folder.")
    folder = output_dir.prepare(out, overwrite=False)
    result = simulate(run)
    result.save(folder)
    return result
