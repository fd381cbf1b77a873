"""The paper's two worked examples, drawn from its equations."""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.results.report import plots
from ulsched.results.report.page import Picture

_PRBS = 10
_PACKET_BITS = 500


class _User(NamedTuple):
    snr_db: float
    full_power_prbs: float
    delays_ms: tuple[int, ...]

    def bits(self, prbs: Floats) -> Floats:
        spread = self.full_power_prbs / np.maximum(prbs, self.full_power_prbs)
        return 180 * prbs * np.log2(1 + 10 ** (self.snr_db / 10) * spread)

    def reward(self, prbs: Floats) -> Floats:
        sizes = np.full(len(self.delays_ms), _PACKET_BITS)
        return np.interp(self.bits(prbs), _running(sizes), _running(sizes * self.delays_ms))


_USERS = {
    "user 1": _User(0.5, 5, (450, 330, 135, 80, 20)),
    "user 2": _User(4, 8, (170, 150, 140, 110, 80, 20)),
}


def two_user_optimum() -> tuple[float, float]:
    """Return the first user's PRBs, and the price of a PRB in bit-milliseconds."""
    first, second = _USERS.values()
    prbs = np.linspace(0, _PRBS, 10_001)
    best = prbs[np.argmax(first.reward(prbs) + second.reward(_PRBS - prbs))]
    below, above = second.reward(_PRBS - best + np.array([-1e-3, 1e-3]))
    return float(best), float(above - below) / 2e-3


def reward_picture() -> Picture:
    """Return the delay reward of a queue of four packets."""
    sizes_kb, delays_ms = np.array([1.5, 0.7, 2.1, 3]), np.array([120, 76, 27, 3])
    served_kb, reward = _running(sizes_kb), _running(sizes_kb * delays_ms)
    figure, (axes,) = plots.panels(1)
    axes.plot(served_kb, reward, marker="o", color=plots.colour("delay", []))
    for packet, delay_ms in enumerate(delays_ms):
        middle = (served_kb[packet : packet + 2].mean(), reward[packet : packet + 2].mean())
        axes.annotate(f"slope {delay_ms} ms", middle, (6, -14), textcoords="offset points")
    axes.set(xlabel="served in this subframe (KB)", ylabel="reward (KB · ms)")
    return Picture("reward", figure, "The delay reward: each byte is worth its packet's delay.")


def optimality_picture() -> Picture:
    """Return the marginal rewards of the two-user example, and its optimum."""
    first_prbs, price = two_user_optimum()
    prbs = np.linspace(0, _PRBS, 2001)
    figure, panels = plots.panels(2)
    for axes, name, share in zip(panels, _USERS, (first_prbs, _PRBS - first_prbs), strict=True):
        user = _USERS[name]
        marginal = np.diff(user.reward(prbs)) / np.diff(prbs) / 180
        lines = {
            "marginal reward": axes.plot(prbs[1:], marginal, color=plots.colour(name, [name]))[0],
            f"λ* = {price / 180:.1f}": axes.axhline(price / 180, color="black", linestyle="--"),
            "power-limited beyond": axes.axvline(user.full_power_prbs, color="grey", linestyle=":"),
            f"optimum: {share:.1f} PRBs": axes.plot(share, price / 180, "o", color="#D55E00")[0],
        }
        axes.set(title=name, xlabel="PRBs", ylabel="delay × bit/s/Hz (ms)", ylim=(0, 520))
        plots.legend(axes, lines)
    return Picture(
        "optimality",
        figure,
        "At the optimum both users' marginal rewards meet one price. Each step ends a packet.",
    )


def _running(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
