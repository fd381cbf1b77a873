"""The rows and words of the tables that a host produces. docs/runs.md describes each column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

Rows = NDArray[np.void]
Columns = dict[str, NDArray[Any]]
Tables = Mapping[str, pa.Table]

FATES = ("delivered", "waiting", "lost", "dropped")
DELIVERED, WAITING, LOST, DROPPED = range(len(FATES))
AQM_ACTIONS = ("marked", "dropped")
OUTCOMES = ("unused", "decoded", "failed", "pending")
# The first six are the agent's, in the protocol's order.
REASONS = ("data", "sr", "signalling", "probe", "predicted", "policy", "retransmission", "host")
PARTS = {
    "sr": "waiting for an SR opportunity",
    "first_grant": "from the SR to its grant",
    "bsr": "until a BSR showed the data",
    "other_ues": "behind other UEs",
    "own_queue": "behind the UE's own data",
    "ungranted": "no grant, with PRBs free",
    "air": "on the air",
    "retransmission": "in retransmissions",
    "reordering": "in reordering",
}

# `fate` indexes FATES. A packet that still waits at the end has its age then as its delay, and
# one that was lost or dropped has no delay: NaN.
PACKET = np.dtype(
    [
        ("flow", "i4"),
        ("arrival_ms", "f8"),
        ("bytes", "i4"),
        ("delay_ms", "f8"),
        ("fate", "i1"),
        ("cell", "i4"),
    ]
)


def table_of(rows: Rows) -> pa.Table:
    """Return a table with a column for each field."""
    return pa.table({name: rows[name] for name in rows.dtype.names or ()})


def aqm_table(times_ms: ArrayLike, flows: ArrayLike, is_dropped: ArrayLike) -> pa.Table:
    """Return the table `aqm`: a row for each IP packet that was marked or dropped."""
    actions = pa.array(AQM_ACTIONS).take(np.array(is_dropped, np.int8))
    columns = {"time_ms": np.array(times_ms, float), "flow": np.array(flows, np.int32)}
    return pa.table(columns | {"action": actions})


def columns_of(table: pa.Table) -> Columns:
    """Return a table's columns, with NaN for each missing number."""
    return {name: table[name].to_numpy() for name in table.column_names}
