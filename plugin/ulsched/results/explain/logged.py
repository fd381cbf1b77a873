"""What a user's policy logged of one UE, and of the cell that it was in."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ulsched.arrays import Ints
from ulsched.policies.lifetime import KEY_COLUMNS
from ulsched.results.columns import Columns
from ulsched.results.report.tables import Table


class Series(NamedTuple):
    """The values that were logged under one name, in order of time."""

    subframe: Ints
    value: NDArray[Any]

    @property
    def is_text(self) -> bool:
        return self.value.dtype == object

    def at(self, time_ms: float) -> str:
        """Return the latest value by this time."""
        count = np.searchsorted(self.subframe, time_ms, "right")
        return _text(self.value[count - 1]) if count else ""


def logged_series(log: pa.Table, ue: int, own_grants: Columns) -> dict[str, Series]:
    """Return the UE's own values, and at each time those of the cell that last granted to it."""
    log = log.filter((pc.field("ue") == ue) | pc.field("ue").is_null())
    if len(own_grants["cell"]):
        later = np.searchsorted(own_grants["subframe"], log["subframe"].to_numpy(), "right")
        cells = own_grants["cell"][(later - 1).clip(0)]
        log = log.filter(log["ue"].is_valid().to_numpy() | (log["cell"].to_numpy() == cells))
    series = {}
    for name in (name for name in log.column_names if name not in KEY_COLUMNS):
        if len(rows := log.filter(log[name].is_valid()).sort_by("subframe")):
            series[name] = Series(rows["subframe"].to_numpy(), rows[name].to_numpy())
    return series


def logged_table(series: dict[str, Series]) -> Table:
    """Return how often each name was logged, and its range. A text has its commonest value."""
    rows = []
    for name, each in series.items():
        figures = ["", "", ""]
        if each.is_text:
            figures[1] = Counter(each.value.tolist()).most_common(1)[0][0]
        elif len(finite := each.value[np.isfinite(each.value)]):
            figures = [_text(value) for value in np.percentile(finite, [0, 50, 100])]
        rows.append([name, f"{len(each.value):,}", *figures])
    return Table(["the policy logged", "times", "least", "usual", "most"], rows)


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"
