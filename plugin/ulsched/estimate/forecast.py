"""A link's SINR one HARQ round trip after its latest measurement, when the next grant is sent.

At walking speed the newest measurements and their trend foretell it, and in a car nothing beats the
long mean. So the forecast is that mean plus three terms, whose weights each link learns from its
own errors (normalised least mean squares):

    the mean over the sub-bands − the long mean
    the newest level            − the mean over the sub-bands
    the newest level            − the recent level

Each level is an exponential mean over time, in which a measurement counts by its PRBs.
"""

import math

from ulsched.compile.kernels import kernel
from ulsched.records import Table
from ulsched.tuning import Tuning

TERMS = 3
HORIZON_MS = 8


class Term:
    """One level and the term with the same index."""

    level_db: float  # over the long time, the recent one, or the newest
    level_prbs: float  # that it stands for
    weight: float
    tried_db: float  # the term in the forecast that is being tested
    power: float  # its mean square


@kernel
def start(terms: Table[Term]) -> None:
    """Begin by trusting the sub-bands, and the newest level half."""
    for index in range(TERMS):
        term = terms[index]
        term.level_db = term.level_prbs = term.tried_db = term.power = 0.0
        term.weight = 1 - index / 2


@kernel
def add_level(tuning: Tuning, terms: Table[Term], gap_ms: int, prbs: int, sinr_db: float) -> None:
    """Enter a measurement that comes `gap_ms` after the one before."""
    long_kept = max(math.exp(-gap_ms / tuning.memory_ms), 1 - 1 / tuning.memory_samples)
    recent_kept = math.exp(-gap_ms / HORIZON_MS)
    for index in range(TERMS):
        term = terms[index]
        kept = long_kept if index == 0 else recent_kept if index == 1 else recent_kept**4
        term.level_prbs = kept * term.level_prbs + prbs
        term.level_db += (sinr_db - term.level_db) * prbs / term.level_prbs


@kernel
def term_db(terms: Table[Term], index: int, band_db: float, memory: float) -> float:
    """Return a term, given the mean over the sub-bands and how much the levels still count."""
    if index == 0:
        return band_db - terms[0].level_db
    return memory * (terms[2].level_db - (band_db if index == 1 else terms[1].level_db))


@kernel
def forecast_db(terms: Table[Term], band_db: float, memory: float) -> float:
    """Return the forecast."""
    total_db = terms[0].level_db
    for index in range(TERMS):
        total_db += terms[index].weight * term_db(terms, index, band_db, memory)
    return total_db


@kernel
def learn(tuning: Tuning, terms: Table[Term], error_db: float, usual_error_db: float) -> None:
    """Move the weights by what the tested forecast fell short of the SINR that came."""
    step = 1 / (TERMS * tuning.memory_samples)
    noise = usual_error_db**2 + step * error_db**2
    for index in range(TERMS):
        term = terms[index]
        term.power += (term.tried_db**2 - term.power) * step
        term.weight += step * error_db * term.tried_db / (term.power + noise + 1e-3)
        term.weight = min(max(term.weight, 0.0), 1.0 if index < 2 else 2.0)
