"""`ulsched agent`."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from ulsched.agent.serve import service
from ulsched.agent.serve.endpoint import default_endpoint
from ulsched.agent.serve.workers import worker_endpoint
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
from ulsched.hosts.agent_process import AgentProcess


def command(
    bind: Annotated[
        str | None,
        Option(metavar="ENDPOINT", help="ipc:///path or tcp://host:port; default: private ipc."),
    ] = None,
    config: ConfigFile = None,
    policy: Policy = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
    predict: Predict = None,
    param: Param = None,
    alternate: Alternate = None,
    slice_ms: SliceMs = None,
    shadow: Annotated[
        bool, Option("--shadow", help="Let the eNB's own scheduler work; only estimate and record.")
    ] = False,
    allow_policy: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:NAME", help="Let `ulsched control` change to this policy."),
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Record every report and reply to a new file.")
    ] = None,
    live: Annotated[bool, Option("--live", help="Show each cell and UE as it runs.")] = False,
    metrics: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics; on loopback unless HOST."),
    ] = None,
    key_file: Annotated[
        Path | None, Option(metavar="FILE", help="The agent.key from `ulsched keys`.")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback without keys.")
    ] = False,
    cpu: Annotated[int | None, Option(min=0, help="Pin the agent to this CPU.")] = None,
    workers: Annotated[
        int, Option(min=1, max=256, help="Share the live cells among this many processes.")
    ] = 1,
    busy_poll: Annotated[
        bool, Option("--busy-poll", help="Spin instead of sleeping between reports.")
    ] = False,
    realtime_priority: Annotated[
        int, Option(min=0, max=99, help="SCHED_FIFO priority; 0: none.")
    ] = 0,
) -> None:
    """Schedule the uplink of every cell that connects, until Ctrl-C."""
    if shadow and (policy or alternate):
        raise UlschedError("with --shadow no policy grants. Leave out --policy and --alternate.")
    if workers > 1 and (record or live or metrics or allow_policy):
        raise UlschedError(
            "--record, --live, --metrics and `ulsched control` would each see one worker's cells. "
            "Leave them out, or start several agents, each with its own --bind."
        )
    settings = service.Settings(
        config=agent_config(
            config,
            "stock" if shadow else policy,
            allocator,
            estimator,
            predict=predict,
            params=param,
            alternate=alternate,
            slice_ms=slice_ms,
        ),
        endpoint=bind,
        record=record,
        key_file=key_file,
        insecure=insecure,
        cpu=cpu,
        busy_poll=busy_poll,
        realtime_priority=realtime_priority,
        live=live,
        metrics=metrics,
        verbose=True,
        workers=workers,
        control=workers == 1,
        allowed_policies=allow_policy or [],
    )
    announce = logging.getLogger("ulsched").info if live else partial(print, flush=True)
    with ExitStack() as stack:
        for worker in range(1, workers):
            stack.enter_context(_worker(settings, worker))
        service.run(settings, lambda endpoint: announce(f"ready at {endpoint}"))


def _worker(first: service.Settings, worker: int) -> AgentProcess:
    """Return a further worker with the first one's settings. If that is pinned, on a later CPU."""
    shared = first.model_dump(include={"key_file", "busy_poll", "realtime_priority", "verbose"})
    endpoint = worker_endpoint(first.endpoint or default_endpoint(), worker)
    cpu = None if first.cpu is None else first.cpu + worker
    return AgentProcess(first.config, endpoint=endpoint, cpu=cpu, **shared)
