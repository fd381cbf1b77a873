"""One subframe's allocation problem and its answer, as arrays that are allocated once.

N is the capacity in UEs, M the number of sub-bands and L the capacity in reward pieces. Kernels
take the number of UEs in use as a separate `count`.
"""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import Bools, Floats, Ints, zeros

# Kinds of reward for serving r bits, up to Q = queue_bits. Each is multiplied by the UE's weight.
PIECEWISE = 0  # concave and piecewise linear; with packet delays as slopes, the delay reward
QUEUE = 1  # (Q² − (Q − r)²) / 2
UTILITY = 2  # (U((1 − α)·x + α·r) − U((1 − α)·x)) / α, with U'(x) = x^−fairness


class Problem(NamedTuple):
    """Each UE's reward and channel."""

    kind: Ints  # (N,)
    weight: Floats  # (N,)
    queue_bits: Floats  # (N,) for PIECEWISE, the end of the last piece
    most_bits: Floats  # (N,) one block may not hold more
    piece_count: Ints  # (N,)
    piece_end_bits: Floats  # (N, L) cumulative, ascending
    piece_slope: Floats  # (N, L) reward per bit, never rising
    average_bits: Floats  # (N,) x, the average served per subframe
    smoothing: Floats  # (N,) α
    fairness: Floats  # (N,) 1 is log utility
    snr: Floats  # (N, M) linear SINR at the UE's PSD limit
    full_power_prbs: Floats  # (N, M) width at which that PSD takes all the UE's power
    subband_prbs: Floats  # (M,) PRBs to share out in each sub-band
    likely_price: Floats  # (1,) of a PRB, where the search for it starts; 0 if unknown


class Limits(NamedTuple):
    """What real grants must respect."""

    free: Bools  # (PRBs,)
    subband_of_prb: Ints  # (PRBs,)
    restricted: Bools  # (N,) whether the UE's part of `barred` is in use
    barred: Bools  # (N, PRBs)
    min_block_bytes: Ints  # (N,)
    max_mcs: Ints  # (N,)
    max_prbs: Ints  # (N,) unless a wider grant is needed to carry anything
    overhead_bytes: Ints  # (N,) the part of a block that drains no queue
    yielding: Floats  # (N,) its SINR may be taken as this many times higher, to hold all its data
    may_widen: Bools  # (N,) spare PRBs may lower its MCS further
    mandatory_bytes: Ints  # (N,) if above 0, the UE gets a block this large before rewards count


class Grants(NamedTuple):
    """Grants, the most mandatory first. Kernels that fill it return how many."""

    ue: Ints  # its index in the Problem
    first_prb: Ints
    prbs: Ints
    mcs: Ints
    block_bytes: Ints


def new_problem(ues: int, subbands: int, pieces: int) -> Problem:
    """Return a problem with room for this many UEs and reward pieces."""
    return Problem(
        kind=zeros(ues, np.int64),
        weight=np.ones(ues),
        queue_bits=zeros(ues),
        most_bits=np.full(ues, np.inf),
        piece_count=zeros(ues, np.int64),
        piece_end_bits=zeros((ues, pieces)),
        piece_slope=zeros((ues, pieces)),
        average_bits=np.ones(ues),
        smoothing=np.full(ues, 0.01),
        fairness=np.ones(ues),
        snr=np.ones((ues, subbands)),
        full_power_prbs=np.ones((ues, subbands)),
        subband_prbs=np.zeros(subbands),
        likely_price=np.zeros(1),
    )


def new_limits(ues: int, prbs: int) -> Limits:
    """Return limits that leave the whole band free, as one sub-band."""
    return Limits(
        free=np.ones(prbs, np.bool_),
        subband_of_prb=np.zeros(prbs, np.int64),
        restricted=zeros(ues, np.bool_),
        barred=zeros((ues, prbs), np.bool_),
        min_block_bytes=zeros(ues, np.int64),
        max_mcs=np.full(ues, 28, np.int64),
        max_prbs=np.full(ues, prbs, np.int64),
        overhead_bytes=zeros(ues, np.int64),
        yielding=np.ones(ues),
        may_widen=np.ones(ues, np.bool_),
        mandatory_bytes=zeros(ues, np.int64),
    )


def new_grants(prbs: int) -> Grants:
    """Return room for one grant per PRB."""
    return Grants(*(np.zeros(prbs, np.int64) for _ in Grants._fields))
