"""`ulsched srsran`: the adapter in a srsRAN 4G checkout, and a cell without a radio."""

import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.console import Console

from ulsched.cli.options import Allocator, ConfigFile, Estimator, Policy, agent_config
from ulsched.errors import UlschedError
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.tables import number, run_table
from ulsched.hosts import output_dir
from ulsched.hosts.srsran import installer, stack
from ulsched.hosts.srsran import testbed as cell
from ulsched.hosts.srsran.setup import (
    MAX_UES,
    STOCK_SCHEDULERS,
    Setup,
    Ue,
    default_ues,
    parse_ue,
)
from ulsched.textfiles import explain
from ulsched.traffic.statistics import Summary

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
    ues: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_UES, help="One low-rate UE, the rest bulk; 3 by default."),
    ] = None,
    ue: Annotated[
        list[str] | None,
        typer.Option(help="One UE, as name=video,qci=7,kbps=500,bytes=1000,path_loss_db=105."),
    ] = None,
    seconds: Annotated[float, typer.Option(help="Of traffic, at 1,000 subframes each.")] = 10.0,
    seed: Annotated[int, typer.Option(help="Decides the traffic and the noise.")] = 1,
    prbs: Annotated[int, typer.Option(help="15, 25 or 50.")] = 25,
    fading: Annotated[str | None, typer.Option(help="peda, epa, eva or etu; else none.")] = None,
    speed_kmh: Annotated[float | None, typer.Option(help="Of the fading; 3 by default.")] = None,
    power_control: Annotated[
        bool, typer.Option("--power-control", help="UEs send as phones do, not at their peak.")
    ] = False,
    rb_conf: Annotated[Path | None, typer.Option(help="Your own srsenb bearers.")] = None,
    user_db: Annotated[Path | None, typer.Option(help="Your own subscribers and QCIs.")] = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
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
    settings: dict[str, Any] = {"seconds": seconds, "seed": seed, "prbs": prbs, "endpoint": agent}
    channel = {
        "fading": fading and fading.lower(),
        "speed_kmh": speed_kmh,
        "power_control": power_control,
    }
    settings["channel"] = {name: value for name, value in channel.items() if value is not None}
    settings |= {"rb_conf": rb_conf, "user_db": user_db}
    scheduler = _stock_scheduler(policy)
    own_agent_options = (config, allocator, estimator, record, realtime_priority or None)
    if any(option is not None for option in own_agent_options) and (scheduler or agent):
        raise UlschedError(
            "with --agent or a stock --policy the testbed starts no agent. Leave out --config, "
            "--allocator, --estimator, --record and --realtime-priority."
        )
    if agent and policy:
        raise UlschedError("your own agent has its own policy. Leave out --agent or --policy.")
    if scheduler:
        settings["scheduler"] = scheduler
    else:
        settings["agent"] = agent_config(config, policy, allocator, estimator)
    try:
        setup = Setup(ues=_ues(ues, ue, prbs), policy_args=policy_args, **settings)
    except ValidationError as error:
        raise UlschedError(explain(error)) from None
    stack.check(tree)
    folder = output_dir.prepare(out, overwrite)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with (
        Progress() as progress,
        progress.bar("Attaching", len(setup.ues)) as attached,
        progress.bar("Traffic", setup.subframes) as advance,
    ):
        progress.say(f"Starting srsepc, srsenb and {len(setup.ues)} srsue")
        summary = cell.run(
            tree, setup, folder, record, attached, advance, realtime_priority=realtime_priority
        )
    _show(summary, out)


def _stock_scheduler(policy: str | None) -> str | None:
    name = (policy or "").strip().lower().replace("-", "_")
    return STOCK_SCHEDULERS[0] if name == "stock" else name if name in STOCK_SCHEDULERS else None


def _ues(count: int | None, described: list[str] | None, prbs: int) -> list[Ue]:
    if not described:
        return default_ues(count or _DEFAULT_UES, min(max(prbs, 1), 100))
    if count not in (None, len(described)):
        raise UlschedError(f"--ues is {count}, but --ue describes {len(described)}. Drop --ues.")
    return [parse_ue(text) for text in described]


def _show(summary: Summary, out: Path) -> None:
    console = Console(markup=False, highlight=False)
    console.print(run_table(summary))
    lines = [
        f"Padding {number(summary['padding_share'], 100)}%, failed blocks "
        f"{number(summary['failed_block_share'], 100)}%, reconnections {summary['reconnections']}."
    ]
    subframes = summary["subframes"]
    if summary["setup"]["scheduler"] == "ulsched":
        lines.append(
            f"The agent decided {subframes['agent']:,} of {subframes['total']:,} subframes, with "
            f"a median round trip of {number(summary['round_trip_us']['p50'])} µs."
        )
        if subframes["fallback"] > 0.01 * subframes["total"]:
            fix = "enb.log says why."
            if 2 * subframes["late"] > subframes["fallback"]:
                fix = "Replies were late: allow more in --policy-args, or use --realtime-priority."
            lines.append(f"The stock scheduler served the rest, and shaped these figures. {fix}")
    for line in (*lines, f"Results are in {out}"):
        console.print(line, soft_wrap=True)
