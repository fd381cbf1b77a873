"""`ulsched srsran testbed`: one run on srsRAN, without a radio."""

import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ulsched import output_dir
from ulsched.cli.options import (
    Allocator,
    Alternate,
    ConfigFile,
    Estimator,
    Param,
    Policy,
    Predict,
    RunCommands,
    SliceMs,
    agent_config,
    parse_value,
)
from ulsched.cli.simulate import Overwrite, conclude, show_run
from ulsched.cli.testbed_options import (
    Enb,
    EnbConf,
    PolicyArgs,
    RbConf,
    RrConf,
    UeOption,
    assignments,
    default_ues,
    parse_ue,
    scenario_of,
    srsenb_settings,
)
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.commands import parse_commands
from ulsched.hosts.srsran.host import Testbed
from ulsched.hosts.srsran.refusals import MAX_UES
from ulsched.hosts.srsran.stack_config import STOCK_SCHEDULERS
from ulsched.progress import Progress
from ulsched.results.notes import warnings
from ulsched.results.report.tables import number, run_table, show, table_notes
from ulsched.results.result import stored_files

_DEFAULT_UES = 3
# Of an earlier run. Releases up to 0.3.0 left SIM keys in the first two.
_EARLIER_FILES = ("subscribers.csv", "ue[0-9]*.conf", "ue[0-9]*.log")


def testbed(
    tree: Annotated[Path, typer.Argument(help="The top folder of your srsRAN 4G checkout.")],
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
    seed: Annotated[int, typer.Option(help="Decides traffic, fading and noise.")] = 1,
    prbs: Annotated[int | None, typer.Option(help="15, 25 (the default) or 50.")] = None,
    fading: Annotated[str | None, typer.Option(help="peda, epa, eva or etu; else none.")] = None,
    speed_kmh: Annotated[float | None, typer.Option(help="Of the fading; 3 by default.")] = None,
    power_control: Annotated[
        bool, typer.Option("--power-control", help="UEs send as phones do, not at their peak.")
    ] = False,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Such as signalling.sr_period_ms=5."),
    ] = None,
    enb: Enb = None,
    enb_conf: EnbConf = None,
    rr_conf: RrConf = None,
    rb_conf: RbConf = None,
    user_db: Annotated[
        Path | None, typer.Option(help="Your subscribers, of which only the QCIs are taken.")
    ] = None,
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
    commands: RunCommands = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
    predict: Predict = None,
    param: Param = None,
    alternate: Alternate = None,
    slice_ms: SliceMs = None,
    config: ConfigFile = None,
    policy_args: PolicyArgs = "",
    agent: Annotated[
        str | None, typer.Option(help="Use your own agent at this ipc:// endpoint.")
    ] = None,
    record: Annotated[Path | None, typer.Option(help="Keep the agent's messages here.")] = None,
    realtime_priority: Annotated[
        int, typer.Option(min=0, max=99, help="The agent's SCHED_FIFO priority.")
    ] = 0,
    overwrite: Overwrite = False,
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
    for file in filter(None, (enb_conf, rr_conf, rb_conf, user_db)):
        if file.resolve().parent == out.expanduser().resolve():
            raise UlschedError(f"the run would write its own files over {file}. Change --out.")

    settings = srsenb_settings(enb, enb_conf, rr_conf, rb_conf, policy_args)
    of_options = {
        "seconds": seconds,
        "cell.prbs": prbs,
        "fading.profile": fading,
        "fading.speed_kmh": speed_kmh,
        "testbed.power_control": power_control or None,
        "testbed.gap_period_ms": gap_period_ms,
        "testbed.reconfigure_at": reconfigure_at or None,
        "testbed.enb.scheduler.policy": scheduler if scheduler != "stock" else None,
        "testbed.enb.expert.nof_phy_threads": phy_threads,
        "testbed.enb.expert.rrc_inactivity_timer": inactivity_ms,
    }
    settings |= _given(**of_options)
    settings |= {name: parse_value(text) for name, text in assignments("--set", setting)}
    if scenario is None:
        described = _ues(ues, ue, settings.get("cell.prbs"))
        base = scenario_of(described, user_db, has_own_bearers=bool(rb_conf))
    elif surplus := _given(ues=ues, ue=ue or None, user_db=user_db):
        raise UlschedError(f"the scenario describes the UEs. Leave out {_as_options(surplus)}.")
    else:
        base = load_scenario(scenario)
    chosen = agent_config(
        config,
        "stock" if scheduler else policy,
        allocator,
        estimator,
        base.agent,
        predict=predict,
        params=param,
        alternate=alternate,
        slice_ms=slice_ms,
    )
    final = with_settings(changed(base, agent=chosen), settings)
    run = changed(Run(scenario=final), seed=seed, load=load)
    host = Testbed(tree, agent, parse_commands(commands or [], final))
    host.check(run)

    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    folder = output_dir.prepare(out, overwrite)
    earlier = stored_files(folder)
    obsolete = [*earlier, *_EARLIER_FILES] if earlier else []
    with (
        output_dir.replacing(folder, obsolete, keep_failed=True) as new,
        Progress() as progress,
        progress.bar("Traffic", run.subframes) as advance,
    ):
        progress.say(f"Starting srsepc, srsenb and {final.ue_count} srsue")
        result = host.run(run, new, advance, record=record, realtime_priority=realtime_priority)
        result.save(new)
    _show(result.summary)
    conclude(result.summary, out)


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _as_options(settings: dict[str, Any]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in settings)


def _stock_scheduler(policy: str | None) -> str | None:
    name = (policy or "").strip().lower().replace("-", "_")
    return name if name in ("stock", *STOCK_SCHEDULERS) else None


def _ues(count: int | None, described: list[str] | None, prbs: Any) -> list[UeOption]:
    if not described:
        return default_ues(count or _DEFAULT_UES, prbs if isinstance(prbs, int) else 25)
    if count not in (None, len(described)):
        raise UlschedError(f"--ues is {count}, but --ue describes {len(described)}. Drop --ues.")
    return [parse_ue(text) for text in described]


def _show(summary: Any) -> None:
    if "policies" in summary:
        for policy, figures in summary["policies"].items():
            seconds = (figures["measured_ms"]["to"] - figures["measured_ms"]["from"]) / 1000
            show(f"Under {policy}, for {seconds:.1f} s:", run_table(figures), *table_notes(figures))
        show(*(f"Warning: {line}" for line in warnings(summary)))
    else:
        show_run(summary)
    show(*_of_cell(summary), *_of_timing(summary))


def _of_cell(summary: Any) -> Iterator[str]:
    counts = ("handovers", "returns_from_idle", "reconfigurations")
    events = "".join(
        f", {name.replace('_', ' ')} {summary[name]}" for name in counts if summary[name]
    )
    yield (
        f"Padding {number(summary['padding_share'], 100)}%, failed blocks "
        f"{number(summary['failed_block_share'], 100)}%, reconnections {summary['reconnections']}"
        f"{events}."
    )
    if used := summary["prbs"]["used_while_data_waits"]:
        yield f"While data waited, {number(used, 100)}% of the PUSCH's PRBs were used."


def _of_timing(summary: Any) -> Iterator[str]:
    subframes = summary["subframes"]
    if subframes["agent"]:
        subframe_ms = 1000 * summary["wall_seconds"] / summary["measured_ms"]["to"]
        yield (
            f"The agent decided {subframes['agent']:,} of {subframes['total']:,} subframes, "
            f"{number(summary['ahead_subframes_mean'])} ms ahead on average, with a median round "
            f"trip of {number(summary['round_trip_us']['p50'])} µs."
        )
        yield f"A subframe lasted {subframe_ms:.1f} ms here. A radio allows the agent less time."
    if subframes["late"] + subframes["absent"] + subframes["invalid"] > 0.01 * subframes["total"]:
        fix = "enb.log says why."
        if 2 * min(subframes["overtaken"], subframes["late"]) > subframes["fallback"]:
            fix = "PHY threads overtook each other: free a core, or use --phy-threads 1."
        elif 2 * subframes["late"] > subframes["fallback"]:
            fix = "Replies were late: free a core, or use --realtime-priority."
        yield f"srsenb's own scheduler stood in for the agent, and shaped these figures. {fix}"
