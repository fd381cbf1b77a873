"""What the simulated and the live environment share: spaces, observations, actions and reward."""

import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from ulsched.agent.config import AgentConfig
from ulsched.agent.ulsched_pb2 import LIMIT_UES
from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.learning.rewards import COSTS, TRUE_REWARD
from ulsched.learning.steered_agent import SteeredAgent
from ulsched.learning.steering import COLUMNS, Order, Sighting
from ulsched.policies.features import FEATURES, scaled
from ulsched.policies.table import DEFAULT
from ulsched.textfiles import explain, read_toml

Observation = dict[str, NDArray[np.float32]] | NDArray[np.float32]
Info = dict[str, Any]
Step = tuple[Observation, float, bool, bool, Info]
Config = AgentConfig | Mapping[str, Any] | str | Path | None

# A Dict observation is clipped to these. A row without a UE is all zeros.
RANGES = {
    "connected": (0.0, 1.0),
    "qci": (0.0, 255.0),
    "queue_bytes": (0.0, 1e9),
    "hol_ms": (0.0, 1e7),
    "class_weight": (0.0, 1e6),
    "sinr_db": (-100.0, 100.0),
    "full_power_prbs": (0.0, 100.0),
    "average_kbps": (0.0, 1e6),
    "bler": (0.0, 1.0),
}
_MAX_HOLD_SUBFRAMES = 1_000_000


class CellEnv(gymnasium.Env[Observation, ArrayLike]):
    """One cell with up to `ues` UEs. A UE keeps its row for as long as it is connected."""

    def __init__(
        self,
        ues: int,
        hold_subframes: int,
        observation: str,
        reward: str,
        config: AgentConfig,
        lockstep: bool,
        **settings: Any,
    ) -> None:
        _check_count("max_ues", ues, LIMIT_UES)
        _check_count("hold_subframes", hold_subframes, _MAX_HOLD_SUBFRAMES)
        rewards = [TRUE_REWARD, *COSTS] if lockstep else list(COSTS)
        self._reward = reward = _checked_choice("reward", reward, rewards)
        self._is_flat = _checked_choice("observation", observation, ("dict", "box")) == "box"
        flat = spaces.Box(0.0, 1.0, (ues * len(FEATURES),), np.float32)
        boxes: Any = {name: spaces.Box(*ends, (ues,), np.float32) for name, ends in RANGES.items()}
        self.observation_space = cast(Any, flat if self._is_flat else spaces.Dict(boxes))
        self.action_space = spaces.Box(0.0, 1.0, (ues,), np.float32)
        self._hold_subframes = int(hold_subframes)
        self._new_agent = lambda: SteeredAgent(config, lockstep, reward, **settings)
        self._agent: SteeredAgent | None = None
        self._rnti = np.zeros(ues, np.int64)  # by row; 0: free
        self._uploaders: Floats | None = None  # their RNTIs, if a scenario tells
        self._latest: Sighting | None = None  # None outside an episode

    def start(self) -> SteeredAgent:
        """Start the agent, as the first `reset` would."""
        if self._agent is None:
            self._agent = self._new_agent()
            self._stop_agent = weakref.finalize(self, self._agent.close)
        return self._agent

    def close(self) -> None:
        """End every process and remove every file. A later `reset` starts afresh."""
        self._latest = None
        if self._agent is not None:
            self._agent = None
            self._stop_agent()

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        """After an error or Ctrl-C in mid-exchange, the two sides would be out of step."""
        try:
            yield
        except BaseException:
            self.close()
            raise

    def _order(self, action: ArrayLike) -> Order:
        if self._latest is None:
            raise UlschedError("no episode is running. Call reset first.")
        try:
            weight = np.asarray(action, np.float64)
        except (TypeError, ValueError):
            raise UlschedError("the action is not an array of numbers.") from None
        if weight.shape != self._rnti.shape:
            raise UlschedError(
                f"the action has the shape {weight.shape}. "
                f"Give one weight per row: {self._rnti.shape}."
            )
        used = self._rnti > 0
        if not np.isfinite(weight[used]).all():
            raise UlschedError("the action holds NaN or infinity. Give finite weights.")
        rnti = self._rnti[used].astype(float)
        return Order(self._hold_subframes, rnti, weight[used].clip(0), self._uploaders)

    def _begin(self, sighting: Sighting, rnti: ArrayLike = 0) -> tuple[Observation, Info]:
        self._rnti[:] = rnti
        self._latest = sighting
        return self._observe(sighting), {"subframe": sighting.subframe, "rnti": self._rnti.copy()}

    def _advance(self, sighting: Sighting | None) -> Step:
        """Return a step's outcome. Without a complete sighting, the host has stopped."""
        assert self._latest is not None
        if sighting is None:
            sighting = Sighting(False, self._latest.subframe, 0, 0, 0, 0, self._latest.table)
        self._latest = sighting if sighting.complete else None
        observation = self._observe(sighting)
        info = {
            "subframe": sighting.subframe,
            "rnti": self._rnti.copy(),
            "subframes": sighting.subframes,
            "mean_hol_ms": sighting.hol_ms_sum / max(sighting.subframes, 1),
            "mean_queue_bytes": sighting.queue_bytes_sum / max(sighting.subframes, 1),
        }
        reward = -sighting.cost_sum / self._hold_subframes
        return observation, reward, False, not sighting.complete, info

    def _observe(self, sighting: Sighting) -> Observation:
        columns = dict(zip(COLUMNS, sighting.table, strict=True))
        rnti = columns["rnti"].astype(np.int64)
        self._rnti[~np.isin(self._rnti, rnti)] = 0
        free_rows, newcomers = np.flatnonzero(self._rnti == 0), np.setdiff1d(rnti, self._rnti)
        self._rnti[free_rows[: len(newcomers)]] = newcomers[: len(free_rows)]
        rows, ues = np.nonzero(self._rnti[:, None] == rnti)
        if self._is_flat:
            flat = np.zeros((len(self._rnti), len(FEATURES)), np.float32)
            flat[rows] = scaled(sighting.table[: len(FEATURES)])[ues]
            return flat.ravel()
        observation = {name: np.zeros(len(self._rnti), np.float32) for name in RANGES}
        for name, ends in RANGES.items():
            observation[name][rows] = columns[name][ues].clip(*ends)
        return observation


def agent_settings(config: Config, base: AgentConfig) -> AgentConfig:
    """Return `base` overridden by these settings or their TOML file, less the choice of policy.

    The learner takes the place of the default policy, so it predicts as that does.
    """
    if isinstance(config, str | Path):
        config = read_toml(Path(config), AgentConfig)
    try:
        given = AgentConfig.model_validate(config or {}).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise UlschedError(f"config: {explain(error)}") from None
    merged = base.model_dump(exclude_unset=True) | given
    of_policy = ("policy", "params", "alternate", "version")
    chosen = AgentConfig.model_validate({k: v for k, v in merged.items() if k not in of_policy})
    return chosen.model_copy(update={"predict": chosen.predicts(DEFAULT)})


def _checked_choice(name: str, given: object, choices: Collection[str]) -> str:
    if (choice := str(given).strip().lower()) not in choices:
        raise UlschedError(f"{name} is {given!r}. Choose from: {', '.join(choices)}.")
    return choice


def _check_count(name: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise UlschedError(f"{name} is {count!r}. Give a whole number from 1 to {most:,}.")
