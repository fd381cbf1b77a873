"""Rate curves: ψ(SINR) = scale·ln(1 + min(SINR, ceiling) / gap) bits per PRB and subframe.

A UE with SINR s at its PSD limit, which takes all its power at K PRBs, sends on b PRBs

    h(b) = b·ψ(s·min(1, K/b)).

The solvers see neither gap nor ceiling: `on_curve` folds them into s and K.
"""

import math

from ulsched.compile.kernels import kernel
from ulsched.records import Table, new_table


class Curve:
    """The constants of ψ."""

    scale: float
    gap: float
    ceiling: float


CURVES = {
    "shannon": (180 / math.log(2), 1.0, math.inf),
    # Least squares on real block sizes from −5 to 20.5 dB, up to the rate of MCS 28.
    "lte": (98.4 / math.log(2), 1.04, 10**2.26),
}


def new_curve(name: str) -> Table[Curve]:
    """Return the curve of this name, as an array of one."""
    curve = new_table(Curve)
    curve[0] = CURVES[name]
    return curve


@kernel
def on_curve(curve: Curve, snr: float, full_power_prbs: float) -> tuple[float, float]:
    """Return s and K for the plain curve ln(1 + s). Power above the ceiling is better spread."""
    if snr > curve.ceiling:
        return curve.ceiling / curve.gap, full_power_prbs * snr / curve.ceiling
    return snr / curve.gap, full_power_prbs


@kernel
def sinr_at_margin(margin: float) -> tuple[float, float]:
    """Return x and ln(1 + x) where one more PRB at full power adds ln(1 + x) − x/(1 + x) nats."""
    u = math.sqrt(2 * margin)
    x = u * (1 + u * (2 / 3 + u * (13 / 36 + u * (23 / 135 + u * 313 / 4320))))
    nats = margin + x / (1 + x)
    if u < 0.1:
        return x, nats
    grown = math.exp(nats)  # the series is within 1% of `nats`: one Newton step is enough
    step = ((margin + 1 - nats) * grown - 1) / (grown - 1)
    return grown * (1 + step * (1 + 0.5 * step)) - 1, nats + step


@kernel
def sinr_at_share(share: float, most: float) -> float:
    """Return the x below `most` at which full power carries ln(1 + x)/x = `share` of its limit."""
    x = min(most, 1 / (share * share) - 1)
    for _ in range(30):  # Newton's method, which falls to the root from above
        step = (math.log1p(x) - share * x) / (1 / (1 + x) - share)
        if not step > 0:
            break
        x -= step
        if step < 1e-4 * x:
            break
    return x
