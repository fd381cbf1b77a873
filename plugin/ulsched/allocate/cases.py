"""Allocation problems as people write them, in JSON or in Python, and their checks."""

from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator
from typing_extensions import Self

from ulsched.allocate.problem import PIECEWISE, QUEUE, UTILITY, Problem, new_problem
from ulsched.errors import UlschedError
from ulsched.textfiles import explain, read_json_records

Amount = Annotated[float, Field(ge=0, le=1e12)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        respelled = {}
        for key, value in given.items():
            name = str(key).strip().lower().replace("-", "_").replace(" ", "_")
            if name not in cls.model_fields:
                close = get_close_matches(name, list(cls.model_fields), n=1)
                known = ", ".join(cls.model_fields)
                fix = f"Did you mean {close[0]}" if close else f"Choose from: {known}"
                raise ValueError(f"{key!r} is not a key. {fix}")
            if name in respelled:
                raise ValueError(f"{name} is given twice. Remove one")
            respelled[name] = value
        return respelled

    @field_validator("subband_prbs", "snr_db", "full_power_prbs", mode="before", check_fields=False)
    @classmethod
    def _one_number_is_one_subband(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | float) else given


class Packet(_Part):
    """A queued packet."""

    bits: Amount
    delay_ms: Amount


class Ue(_Part):
    """A UE's channel and reward.

    `packets` gives the delay reward; `queue_bits` the queue reward; and `queue_bits` with
    `average_bits` the best-effort utility.
    """

    snr_db: list[Annotated[float, Field(ge=-400, le=100)]]  # by sub-band, at the PSD limit
    full_power_prbs: list[Annotated[float, Field(ge=1e-6, le=1e12)]]  # by sub-band
    weight: Amount = 1.0
    packets: list[Packet] | None = None  # the oldest first
    queue_bits: Amount | None = None
    average_bits: Annotated[float, Field(gt=0, le=1e12)] | None = None  # per subframe
    alpha: Annotated[float, Field(ge=1e-9, lt=1)] | None = None  # a subframe's part in the average
    fairness: Annotated[float, Field(ge=0, le=10)] = 1.0  # 1 is log utility

    @model_validator(mode="after")
    def _has_one_reward(self) -> Self:
        if (self.packets is None) == (self.queue_bits is None):
            raise ValueError("give either packets or queue_bits")
        if (self.average_bits is None) != (self.alpha is None):
            raise ValueError("give both average_bits and alpha, or neither")
        if self.packets is not None and self.alpha is not None:
            raise ValueError("average_bits and alpha go with queue_bits, not with packets")
        if any(a.delay_ms < b.delay_ms for a, b in pairwise(self.packets or [])):
            raise ValueError("delay_ms rises from one packet to the next. List the oldest first")
        return self


class Case(_Part):
    """One subframe's problem."""

    subband_prbs: list[Annotated[float, Field(ge=0, le=1e6)]] = Field(min_length=1, max_length=128)
    ues: list[Ue]
    version: Literal[1] = 1
    name: Any = None  # the solvers ignore these two
    optimum: Any = None

    @model_validator(mode="after")
    def _has_every_channel(self) -> Self:
        subbands = len(self.subband_prbs)
        for number, ue in enumerate(self.ues):
            for key in ("snr_db", "full_power_prbs"):
                if len(getattr(ue, key)) != subbands:
                    raise ValueError(
                        f"ues[{number}].{key} needs one entry for each sub-band: "
                        f"{subbands}, not {len(getattr(ue, key))}"
                    )
        return self


def read_cases(path: Path | str) -> list[Case]:
    """Return the problems in a file of JSON lines, one JSON object, or an array of them."""
    cases = []
    for line, record in read_json_records(path):
        if not isinstance(record, dict):
            raise UlschedError(f"{path}, line {line}: write an object with subband_prbs and ues.")
        try:
            cases.append(Case.model_validate(record))
        except ValidationError as error:
            raise UlschedError(f"{path}, line {line}: {explain(error)}") from None
    if not cases:
        raise UlschedError(f"{path} holds no problem. Write one JSON object on each line.")
    return cases


def to_problem(case: Case) -> Problem:
    """Return a case as the arrays that the solvers take."""
    pieces = max((len(ue.packets or []) for ue in case.ues), default=0)
    problem = new_problem(len(case.ues), len(case.subband_prbs), max(pieces, 1))
    problem.subband_prbs[:] = case.subband_prbs
    for row, ue in enumerate(case.ues):
        problem.snr[row] = 10 ** (np.array(ue.snr_db) / 10)
        problem.full_power_prbs[row], problem.weight[row] = ue.full_power_prbs, ue.weight
        if ue.packets is not None:
            count, sizes = len(ue.packets), [packet.bits for packet in ue.packets]
            problem.kind[row], problem.piece_count[row] = PIECEWISE, count
            problem.piece_end_bits[row, :count] = np.cumsum(sizes)
            problem.piece_slope[row, :count] = [packet.delay_ms for packet in ue.packets]
            problem.queue_bits[row] = sum(sizes)
        elif ue.alpha is None:
            problem.kind[row], problem.queue_bits[row] = QUEUE, ue.queue_bits
        else:
            problem.kind[row], problem.queue_bits[row] = UTILITY, ue.queue_bits
            problem.average_bits[row], problem.smoothing[row] = ue.average_bits, ue.alpha
            problem.fairness[row] = ue.fairness
    return problem
