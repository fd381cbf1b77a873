"""Gymnasium environments, which importing this registers. docs/learning.md describes them."""

from ulsched.errors import UlschedError

try:
    import gymnasium
except ModuleNotFoundError:
    raise UlschedError(
        "the learning environments need Gymnasium. Install it: pip install gymnasium"
    ) from None

gymnasium.register("ulsched/Ns3-v0", f"{__name__}.simulated:Ns3Env")
gymnasium.register("ulsched/Live-v0", f"{__name__}.live:LiveEnv", nondeterministic=True)
