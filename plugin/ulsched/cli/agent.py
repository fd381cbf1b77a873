"""`ulsched agent`."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from ulsched.agent.serve import service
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
        control=True,
        allowed_policies=allow_policy or [],
    )
    announce = logging.getLogger("ulsched").info if live else partial(print, flush=True)
    service.run(settings, lambda endpoint: announce(f"ready at {endpoint}"))
