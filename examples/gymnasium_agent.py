"""Compare two ways to set weights on the same traffic: python examples/gymnasium_agent.py"""

from pathlib import Path

import gymnasium

import ulsched.learning  # noqa: F401 (registers the environments)

AGENTS = {
    "oldest first": lambda seen: (1 + seen["hol_ms"]) / (1 + seen["hol_ms"].max()),
    "newest first": lambda seen: 1 / (1 + seen["hol_ms"]),
}

scenario = Path(__file__).with_name("small-cell.toml")
with gymnasium.make("ulsched/Ns3-v0", scenario=scenario, hold_subframes=5) as env:
    for name, act in AGENTS.items():
        observation, info = env.reset(seed=1)
        total, truncated = 0.0, False
        while not truncated:
            observation, reward, _, truncated, info = env.step(act(observation))
            total += float(reward)
        print(f"{name}: reward {total:.0f}, true p95 delay {info['delay_p95_ms']:.1f} ms")
