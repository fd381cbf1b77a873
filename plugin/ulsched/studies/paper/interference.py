"""Interference over thermal in 19 three-sector sites with wrap-around, from static snapshots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Floats
from ulsched.lte.fading import PRB_HZ

Points = NDArray[np.complex128]  # x + iy, in km

SITES, SECTORS = 19, 3
_SIXTH_TURN = np.exp(1j * np.pi / 3)
_BORESIGHTS = np.exp(1j * np.radians([30, 150, 270]))
_NEAREST_KM = 0.035
_THERMAL_DBM_PER_HZ = -174


class Layout(NamedTuple):
    """The paper's values. Path loss and the antenna pattern, which it omits, are TR 36.814's."""

    radius_km: float = 1.0
    shadowing_db: float = 8.9
    site_correlation: float = 0.5
    p0_dbm: float = -60
    alpha: float = 0.6
    ue_power_dbm: float = 23
    ues_per_sector: int = 20
    prbs: int = 100
    noise_figure_db: float = 0


def site_positions(layout: Layout) -> Points:
    """Return each site and its six wrapped images, as (sites, 7)."""
    steps = range(-2, 3)
    grid = np.array([a + b * _SIXTH_TURN for a in steps for b in steps if abs(a + b) <= 2])
    shifts = np.append(0, (3 + 2 * _SIXTH_TURN) * _SIXTH_TURN ** np.arange(6))
    return np.sqrt(3) * layout.radius_km * (grid[:, None] + shifts)


def shadowing_db(layout: Layout, ues: int, random: np.random.Generator) -> Floats:
    """Return shadowing as (UEs, sites): a part common to all sites, and one of each site's own."""
    common, own = random.standard_normal((ues, 1)), random.standard_normal((ues, SITES))
    share = layout.site_correlation
    return layout.shadowing_db * (np.sqrt(share) * common + np.sqrt(1 - share) * own)


def coupling_loss_db(layout: Layout, ues: int, random: np.random.Generator) -> Floats:
    """Drop UEs uniformly, and return their loss to each sector as (UEs, 57)."""
    sites = site_positions(layout)
    # This rhombus, like the 19 hexagons, tiles the plane under the wrap-around's shifts.
    sides = sites[0, 1:3] - sites[0, 0]
    places = (random.random((ues, 2)) - 0.5) @ sides
    images = places[:, None, None] - sites
    offsets = np.take_along_axis(images, np.abs(images).argmin(2)[..., None], 2)
    path_db = 128.1 + 37.6 * np.log10(np.maximum(np.abs(offsets), _NEAREST_KM))
    pattern_db = np.minimum(12 * (np.angle(offsets / _BORESIGHTS, deg=True) / 70) ** 2, 20)
    return (path_db + pattern_db + shadowing_db(layout, ues, random)[..., None]).reshape(ues, -1)


def over_thermal_db(layout: Layout, snapshots: int = 40, seed: int = 1) -> Floats:
    """Return (I + N) / N at each sector of each snapshot, averaged over the band.

    Each UE joins its strongest sector, and the UEs of a sector share all its PRBs equally.
    """
    random = np.random.default_rng(seed)
    noise_mw = _linear(_THERMAL_DBM_PER_HZ + layout.noise_figure_db) * PRB_HZ * layout.prbs
    ues = SITES * SECTORS * layout.ues_per_sector
    levels = []
    for _ in range(snapshots):
        loss_db = coupling_loss_db(layout, ues, random)
        serving = loss_db.argmin(1)
        prbs = layout.prbs / np.bincount(serving)[serving]
        wanted_dbm = layout.p0_dbm + layout.alpha * loss_db.min(1) + 10 * np.log10(prbs)
        received_mw = _linear(np.minimum(wanted_dbm, layout.ue_power_dbm)[:, None] - loss_db)
        received_mw[np.arange(ues), serving] = 0
        levels.append(10 * np.log10(1 + received_mw.sum(0) / noise_mw))
    return np.concatenate(levels)


def _linear(decibels: Floats | float) -> Floats:
    return np.power(10.0, decibels / 10)
