"""Makes the table `policy` from what a user's policy logged."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa

from ulsched.policies.lifetime import KEY_COLUMNS, LogEntry

_BATCH_ENTRIES = 2000  # only so many are held as Python's objects at a time


def policy_table(
    entries: Iterable[LogEntry], cell_names: Sequence[str], first_subframe: int = 0
) -> pa.Table | None:
    """Return a row for each UE and subframe, and one without a UE for the cell's own values."""
    number_of = {name: number for number, name in enumerate(cell_names)}
    rest, tables = iter(entries), []
    while batch := list(islice(rest, _BATCH_ENTRIES)):
        rows: list[dict[str, Any]] = []
        for entry in batch:
            keys = {"subframe": entry.subframe - first_subframe}
            rows += _rows(entry, keys | {"cell": number_of.get(entry.cell_name)})
        names = dict.fromkeys(name for row in rows for name in row if name not in KEY_COLUMNS)
        columns = {key: pa.array([row.get(key) for row in rows], pa.int32()) for key in KEY_COLUMNS}
        tables.append(pa.table(columns | {n: [row.get(n) for row in rows] for n in names}))
    return pa.concat_tables(tables, promote_options="default") if tables else None


def _rows(entry: LogEntry, keys: dict[str, Any]) -> list[dict[str, Any]]:
    of_ues = {name: value for name, value in entry.values.items() if isinstance(value, list)}
    of_cell = {name: value for name, value in entry.values.items() if name not in of_ues}
    rows = [keys | of_cell] if of_cell else []
    if of_ues:
        columns = {"ue": entry.ue, "rnti": entry.rnti, **of_ues}
        for values in zip(*columns.values(), strict=True):
            rows.append(keys | dict(zip(columns, values, strict=True)))
    return rows
