"""Train with Stable-Baselines3, and write a policy that needs only NumPy.

python examples/train_ppo.py everyday learned.py
ulsched compare everyday --policy pf+predict,auto,learned.py:Learned+predict --out results/learned
"""

import argparse
import contextlib
import re
import textwrap
import time
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

import ulsched.learning  # noqa: F401 (registers the environments)
from ulsched.policies.features import FEATURES

TEMPLATE = Path(__file__).with_name("learned_policy.py")
HIDDEN, HOLD_SUBFRAMES = 16, 10  # as in the template


class PerUe(nn.Module):
    """One small network scores each UE from its own row, so it serves any number of them."""

    def __init__(self, ues: int) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = ues, 32
        self.actor = nn.Sequential(
            nn.Linear(len(FEATURES), HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 1)
        )
        self.critic = nn.Sequential(nn.Linear(len(FEATURES), 32), nn.Tanh(), nn.Linear(32, 32))

    def forward(self, flat: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)

    def forward_actor(self, flat: torch.Tensor) -> torch.Tensor:
        return self.actor(2 * flat.unflatten(1, (-1, len(FEATURES))) - 1).squeeze(2)

    def forward_critic(self, flat: torch.Tensor) -> torch.Tensor:
        return self.critic(2 * flat.unflatten(1, (-1, len(FEATURES))) - 1).mean(1)


class PerUePolicy(ActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = PerUe(self.action_space.shape[0])

    def _build(self, lr_schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # the usual last layer would tie the network to its rows


def make_env(scenario: str, seconds: float) -> gymnasium.Env:
    """Return the environment, with the logarithms of weights as its actions."""
    settings = {"observation": "box", "hold_subframes": HOLD_SUBFRAMES, "seconds": seconds}
    env = gymnasium.make("ulsched/Ns3-v0", scenario=scenario, **settings)
    scores = gymnasium.spaces.Box(-30, 30, env.action_space.shape)
    return gymnasium.wrappers.TransformAction(
        env, lambda score: np.exp(score - score.max()), scores
    )


def export(network: PerUe, file: Path) -> None:
    """Write the template with this network's numbers."""
    numbers = nn.utils.parameters_to_vector(network.actor.parameters()).tolist()
    text = textwrap.fill(" ".join(f"{each:.4f}" for each in numbers), 100, break_on_hyphens=False)
    file.write_text(
        re.sub(r'(?s)(NUMBERS = """\n).*?(\n""")', rf"\g<1>{text}\2", TEMPLATE.read_text())
    )


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("scenario")
parser.add_argument("file", type=Path, help="the policy to write")
parser.add_argument("--steps", type=int, default=15_000)
parser.add_argument("--seconds", type=float, default=3, help="of each episode")
parser.add_argument("--seed", type=int, default=101, help="later episodes draw theirs from it")
given = parser.parse_args()

torch.set_num_threads(1)
env = make_vec_env(lambda: make_env(given.scenario, given.seconds), seed=given.seed)
model = PPO(
    PerUePolicy,
    VecNormalize(env, norm_obs=False, gamma=0.9),
    gamma=0.9,  # a grant matters for about ten steps
    gae_lambda=0.8,
    n_steps=512,
    batch_size=128,
    learning_rate=3e-3,
    policy_kwargs={"ortho_init": False},
    seed=given.seed,
    device="cpu",
    verbose=1,
)
started_s = time.monotonic()
with contextlib.suppress(KeyboardInterrupt):  # Ctrl-C keeps what has been learnt so far
    model.learn(given.steps, log_interval=5)
env.close()
export(model.policy.mlp_extractor, given.file)
print(f"{model.num_timesteps} steps in {time.monotonic() - started_s:.0f} s; wrote {given.file}")
