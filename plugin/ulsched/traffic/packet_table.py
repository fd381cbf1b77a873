"""The table in packets.parquet, the same for every host."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ulsched.traffic.statistics import FATES, Rows


def packet_table(packets: Rows, ues: Sequence[int], classes: Sequence[str]) -> pa.Table:
    """Return a row for each packet. `ues` and `classes` have an entry for each flow."""
    flow = np.ascontiguousarray(packets["flow"])
    return pa.table(
        {
            "ue": np.array(ues, np.int32)[flow],
            "flow": flow,
            "class": pa.array(classes).take(flow),
            **{name: packets[name] for name in ("arrival_ms", "bytes", "delay_ms")},
            "fate": pa.array(FATES).take(np.ascontiguousarray(packets["fate"])),
        }
    )
