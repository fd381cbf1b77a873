"""Prints the table of docs/ns3.md: an unmodified program under its own scheduler and the agent.

Run it as `python -m tests.support.ns3_comparison`.
"""

from statistics import mean

from tests.support import ns3_programs as programs
from tests.support.ns3_programs import AM, arguments
from ulsched.agent.config import AgentConfig
from ulsched.hosts.agent_process import AgentProcess
from ulsched.hosts.ns3 import preload

RUNS = (1, 2, 3)
LIGHT = arguments(ues=6, seconds=2)
HEAVY = arguments(ues=6, seconds=1, bytes=1200, interval=1)
CASES = {
    "light, one cell": LIGHT,
    "light, one cell, RLC AM": [*LIGHT, *AM],
    "light, one cell, UEs out to 25 km": [*LIGHT, "--radius=25000"],
    "light, two cells": [*LIGHT, "--enbs=2"],
    "overload, one cell": HEAVY,
    "overload, one cell, RLC AM": [*HEAVY, *AM],
    "overload, one cell, UEs out to 25 km": [*HEAVY, "--radius=25000"],
    "overload, two cells": [*HEAVY, "--enbs=2"],
}


def cells(results):
    uplink, downlink = ([result[way] for result in results] for way in ("uplink", "downlink"))
    return (
        sum(run["received"] for run in uplink),
        round(mean(run["p95_ms"] for run in uplink), 1),
        sum(run["received"] for run in downlink),
    )


def main():
    program = str(programs.plain_program("debian"))
    library = str(preload.preload_for(program))
    with AgentProcess(AgentConfig()) as agent:
        for name, settings in CASES.items():
            commands = [[program, *settings, f"--RngRun={run}"] for run in RUNS]
            stock, ours = (
                [programs.run(command, **environment).results for command in commands]
                for environment in ({}, {"LD_PRELOAD": library, "ULSCHED_ENDPOINT": agent.endpoint})
            )
            pairs = [f"{a} / {b}" for a, b in zip(cells(stock), cells(ours), strict=True)]
            sent = sum(result["uplink"]["sent"] for result in stock)
            print(f"| {name} | {sent} | {' | '.join(pairs)} |", flush=True)


if __name__ == "__main__":
    main()
