"""`ulsched gym`: the learning environment, for an ns3-gym agent."""

import itertools
import math
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ulsched.agent.config import AgentConfig
from ulsched.cli.options import Allocator, ConfigFile, Estimator, agent_config
from ulsched.cli.simulate import SCENARIO_HELP, Ns3Choice, Seconds
from ulsched.errors import UlschedError


def command(
    scenario: Annotated[str | None, Argument(help=f"{SCENARIO_HELP} Or use --live.")] = None,
    live: Annotated[bool, Option("--live", help="Steer a host that you run, not ns-3.")] = False,
    port: Annotated[int, Option(min=1, max=65535, help="That of the agent's Ns3Env.")] = 5555,
    host: Annotated[str, Option(help="Where the ns3-gym agent runs.")] = "127.0.0.1",
    hold: Annotated[int, Option(min=1, help="Subframes for which an action lasts.")] = 10,
    observation: Annotated[
        str, Option(help="dict, or box: one flat, scaled vector, which most agents need.")
    ] = "dict",
    reward: Annotated[
        str | None,
        Option(help="budgets, the default on ns-3; delay, the default with --live; or backlog."),
    ] = None,
    steps: Annotated[int | None, Option(min=1, help="End each episode after this many.")] = None,
    episodes: Annotated[int | None, Option(min=1, help="Exit after this many.")] = None,
    seed: Annotated[int | None, Option(min=0, help="Of the first episode; else 1.")] = None,
    seconds: Seconds = None,
    load: Annotated[float | None, Option(help="Multiplies the scenario's rates.")] = None,
    ns3: Ns3Choice = None,
    bind: Annotated[
        str | None, Option(metavar="ENDPOINT", help="With --live: as for `ulsched agent`.")
    ] = None,
    max_ues: Annotated[int | None, Option(help="With --live: rows to show; else 16.")] = None,
    cell: Annotated[str | None, Option(help="With --live: the name of the cell to steer.")] = None,
    key_file: Annotated[
        Path | None, Option(metavar="FILE", help="With --live: as for `ulsched agent`.")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow --host and --bind beyond loopback without keys.")
    ] = False,
    config: ConfigFile = None,
    allocator: Allocator = None,
    estimator: Estimator = None,
) -> None:
    """Let an unmodified ns3-gym agent (Ns3Env with startSim=False) set the UEs' weights."""
    # Gymnasium is an extra, and `ulsched --help` imports this module.
    from ulsched.learning import bridge, gymnasium

    if live == (scenario is not None):
        raise UlschedError("name a scenario, such as micro, or pass --live; one of the two.")
    for_ns3 = _given(scenario=scenario, seed=seed, seconds=seconds, load=load, ns3=ns3)
    for_live = _given(bind=bind, max_ues=max_ues, cell=cell, key_file=key_file)
    for name in for_ns3 if live else for_live:
        needs = "a scenario" if live else "--live"
        raise UlschedError(f"--{name.replace('_', '-')} only applies with {needs}. Remove it.")
    address = bridge.agent_address(host, port, insecure)
    for_ns3.pop("seed", None)
    env = gymnasium.make(
        "ulsched/Live-v0" if live else "ulsched/Ns3-v0",
        max_episode_steps=steps,
        disable_env_checker=True,
        hold_subframes=hold,
        observation=observation,
        **_given(reward=reward),
        config=agent_config(config, None, allocator, estimator, AgentConfig()),
        **({**for_live, "insecure": insecure, "timeout_s": math.inf} if live else for_ns3),
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), env:
        endpoint = env.get_wrapper_attr("start")().endpoint
        if live:
            print(f"ready at {endpoint}")
        print(f"waiting for an ns3-gym agent at {address}", flush=True)
        for number in itertools.islice(itertools.count(), episodes):
            episode = bridge.serve_episode(env, address, (1 if seed is None else seed) + number)
            print(
                f"episode {number + 1}: {episode.steps} steps, reward {episode.total_reward:.2f}"
                + ("" if episode.finished else ", ended by the agent"),
                flush=True,
            )


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
