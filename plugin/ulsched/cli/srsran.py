"""`ulsched srsran`: the adapter in a srsRAN 4G checkout, and a cell without a radio."""

import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.console import Console

from ulsched import output_dir
from ulsched.cli.options import (
    Allocator,
    Alternate,
    ConfigFile,
    Estimator,
    Param,
    Policy,
    Predict,
    SliceMs,
    agent_config,
)
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.srsran import installer, stack
from ulsched.hosts.srsran import testbed as cell
from ulsched.hosts.srsran.host import check_testbed, simulate_on_srsenb
from ulsched.hosts.srsran.setup import (
    MAX_UES,
    STOCK_SCHEDULERS,
    Setup,
    Ue,
    default_ues,
    parse_ue,
)
from ulsched.progress import Progress
from ulsched.results.notes import warnings
from ulsched.results.report.tables import number, run_table
from ulsched.textfiles import explain

command = typer.Typer(help="Put srsRAN 4G's eNB under the agent.")

Tree = Annotated[Path, typer.Argument(help="The top folder of your srsRAN 4G checkout.")]

_DEFAULT_UES = 3


@command.command()
def install(tree: Tree) -> None:
    """Add the ulsched policy to srsenb's sources. It downloads and builds nothing."""
    if changed := installer.install(tree):
        print(f"Installed in {tree} ({len(changed)} files changed). Next:")
        print("  1. Build srsRAN as you always do.")
        print("  2. In enb.conf, under [scheduler], set: policy = ulsched")
        print("  3. Start `ulsched agent` and srsenb, in either order.")
    else:
        print(f"The adapter in {tree} is up to date.")


@command.command()
def uninstall(tree: Tree) -> None:
    """Restore every file that `install` changed."""
    if installer.uninstall(tree):
        print(f"Removed from {tree}. Build srsRAN again, and choose a stock policy in enb.conf.")
    else:
        print(f"The adapter is not in {tree}.")


@command.command()
def testbed(
    tree: Tree,
    out: Annotated[Path, typer.Option(help="The folder for summary.json and the logs.")],
    scenario: Annotated[
        str | None, typer.Option(help="A file or built-in name, as for `simulate`.")
    ] = None,
    load: Annotated[float | None, typer.Option(help="Multiplies the scenario's rates.")] = None,
    ues: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_UES, help="One low-rate UE, the rest bulk; 3 by default."),
    ] = None,
    ue: Annotated[
        list[str] | None,
        typer.Option(help="One UE, as name=video,qci=7,kbps=500,bytes=1000,path_loss_db=105."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="Of traffic; the scenario's, or 10.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Decides the traffic and the noise.")] = 1,
    prbs: Annotated[int | None, typer.Option(help="15, 25 (the default) or 50.")] = None,
    fading: Annotated[str | None, typer.Option(help="peda, epa, eva or etu; else none.")] = None,
    speed_kmh: Annotated[float | None, typer.Option(help="Of the fading; 3 by default.")] = None,
    power_control: Annotated[
        bool, typer.Option("--power-control", help="UEs send as phones do, not at their peak.")
    ] = False,
    rb_conf: Annotated[Path | None, typer.Option(help="Your own srsenb bearers.")] = None,
    user_db: Annotated[Path | None, typer.Option(help="Your own subscribers and QCIs.")] = None,
    phy_threads: Annotated[
        int | None, typer.Option(help="srsenb's nof_phy_threads; 3 by default.")
    ] = None,
    inactivity_ms: Annotated[
        int | None, typer.Option(help="Until srsenb releases an idle UE; 30,000 by default.")
    ] = None,
    gap_period_ms: Annotated[
        int | None, typer.Option(help="Of measurement gaps: 40 or 80; else none.")
    ] = None,
    reconfigure_at: Annotated[
        list[float] | None,
        typer.Option(help="The second in which each UE gets one more bearer; may be repeated."),
    ] = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
    predict: Predict = None,
    param: Param = None,
    alternate: Alternate = None,
    slice_ms: SliceMs = None,
    config: ConfigFile = None,
    policy_args: Annotated[
        str, typer.Option(help="srsenb's scheduler.policy_args, such as budget_us=1000.")
    ] = "",
    agent: Annotated[
        str | None, typer.Option(help="Use your own agent at this ipc:// endpoint.")
    ] = None,
    record: Annotated[Path | None, typer.Option(help="Keep the agent's messages here.")] = None,
    realtime_priority: Annotated[
        int, typer.Option(min=0, max=99, help="The agent's SCHED_FIFO priority.")
    ] = 0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results.")
    ] = False,
) -> None:
    """Run srsepc, srsenb and UEs from TREE/build without a radio, and measure the uplink.

    --policy also takes srsenb's own time_pf (the same as stock) and time_rr.
    """
    scheduler = _stock_scheduler(policy)
    of_agent = _given(
        config=config,
        allocator=allocator,
        estimator=estimator,
        predict=predict,
        param=param or None,
        alternate=alternate,
        slice_ms=slice_ms,
        record=record,
        realtime_priority=realtime_priority or None,
    )
    if of_agent and (scheduler or agent):
        raise UlschedError(
            "with --agent or a stock --policy the testbed starts no agent. "
            f"Leave out {_as_options(of_agent)}."
        )
    if agent and policy:
        raise UlschedError("your own agent has its own policy. Leave out --agent or --policy.")
    base = None if scenario is None else load_scenario(scenario)
    chosen = agent_config(
        config,
        "stock" if scheduler else policy,
        allocator,
        estimator,
        base.agent if base else None,
        predict=predict,
        params=param,
        alternate=alternate,
        slice_ms=slice_ms,
    )
    enb = _given(
        scheduler=scheduler or (agent and "ulsched"),
        policy_args=policy_args,
        endpoint=agent,
        phy_threads=phy_threads,
        inactivity_ms=inactivity_ms,
        gap_period_ms=gap_period_ms,
        reconfigure_at=reconfigure_at or None,
    )
    channel = _given(
        fading=fading and fading.lower(), speed_kmh=speed_kmh, power_control=power_control or None
    )
    of_cell = _given(prbs=prbs, rb_conf=rb_conf, user_db=user_db)

    if base:
        if surplus := _given(ues=ues, ue=ue or None) | channel | of_cell:
            raise UlschedError(
                f"the scenario describes the cell. Leave out {_as_options(surplus)}."
            )
        run = changed(
            Run(scenario=changed(base, seconds=seconds, agent=chosen)), seed=seed, load=load
        )
        check_testbed(run, tree, enb)
        with (
            _results(out, overwrite) as folder,
            _progress(base.ue_count, run.subframes) as (attached, advance),
        ):
            result = simulate_on_srsenb(
                run,
                tree,
                folder,
                advance,
                record=record,
                on_attach=attached,
                enb=enb,
                realtime_priority=realtime_priority,
            )
            result.save(folder)
        return _show(result.summary, out)

    if load is not None:
        raise UlschedError("--load scales a scenario. Add --scenario, or give each --ue its kbps.")
    settings = _given(
        ues=_ues(ues, ue, prbs or 25), seconds=seconds, seed=seed, channel=channel, agent=chosen
    )
    try:
        setup = Setup.model_validate(settings | of_cell | enb)
    except ValidationError as error:
        raise UlschedError(explain(error)) from None
    stack.check(tree)
    with (
        _results(out, overwrite) as folder,
        _progress(len(setup.ues), setup.subframes) as (attached, advance),
    ):
        summary = cell.run(
            tree, setup, folder, record, attached, advance, realtime_priority=realtime_priority
        )
    return _show(summary, out)


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _as_options(settings: dict[str, Any]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in settings)


def _results(out: Path, overwrite: bool) -> AbstractContextManager[Path]:
    """A failed run leaves its logs, and earlier results whole."""
    folder = output_dir.prepare(out, overwrite)
    return output_dir.replacing(folder, obsolete=["ue*.conf", "ue*.log"], keep_failed=True)


@contextmanager
def _progress(ues: int, subframes: int) -> Iterator[tuple[Callable[[int], None], ...]]:
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with (
        Progress() as progress,
        progress.bar("Attaching", ues) as attached,
        progress.bar("Traffic", subframes) as advance,
    ):
        progress.say(f"Starting srsepc, srsenb and {ues} srsue")
        yield attached, advance


def _stock_scheduler(policy: str | None) -> str | None:
    name = (policy or "").strip().lower().replace("-", "_")
    return STOCK_SCHEDULERS[0] if name == "stock" else name if name in STOCK_SCHEDULERS else None


def _ues(count: int | None, described: list[str] | None, prbs: int) -> list[Ue]:
    if not described:
        return default_ues(count or _DEFAULT_UES, min(max(prbs, 1), 100))
    if count not in (None, len(described)):
        raise UlschedError(f"--ues is {count}, but --ue describes {len(described)}. Drop --ues.")
    return [parse_ue(text) for text in described]


def _show(summary: Any, out: Path) -> None:
    console = Console(markup=False, highlight=False)
    console.print(run_table(summary))
    counts = ("handovers", "returns_from_idle", "reconfigurations")
    events = "".join(
        f", {name.replace('_', ' ')} {summary[name]}" for name in counts if summary[name]
    )
    used = summary["prbs"]["used_while_data_waits"]
    lines = [
        f"Padding {number(summary['padding_share'], 100)}%, failed blocks "
        f"{number(summary['failed_block_share'], 100)}%, reconnections {summary['reconnections']}"
        f"{events}.",
        *[f"While data waited, {number(used, 100)}% of the PUSCH's PRBs were used."] * bool(used),
        *[f"Downloads got {number(summary['download_kbps'], 1e-3)} Mbit/s."]
        * bool(summary["download_kbps"]),
        *warnings(summary),
    ]
    subframes = summary["subframes"]
    if summary["setup"]["scheduler"] == "ulsched":
        lines.append(
            f"The agent decided {subframes['agent']:,} of {subframes['total']:,} subframes, with "
            f"a median round trip of {number(summary['round_trip_us']['p50'])} µs."
        )
        if subframes["fallback"] > 0.01 * subframes["total"]:
            fix = "enb.log says why."
            if 2 * min(subframes["overtaken"], subframes["late"]) > subframes["fallback"]:
                fix = "PHY threads overtook each other: free a core, or use --phy-threads 1."
            elif 2 * subframes["late"] > subframes["fallback"]:
                fix = "Replies were late: allow more in --policy-args, or use --realtime-priority."
            lines.append(f"The stock scheduler served the rest, and shaped these figures. {fix}")
    for line in (*lines, f"Results are in {out}"):
        console.print(line, soft_wrap=True)
