"""What the grants and the agent's estimates show. figures.py puts these together."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ulsched.results.columns import Columns
from ulsched.results.flow_figures import ratio
from ulsched.results.layout import Layout
from ulsched.results.summary import BandUse


def band_use(layout: Layout, grants: Columns, cells: Sequence[int]) -> BandUse:
    """Return what these cells' grants took."""
    if not grants:
        return cast(BandUse, dict.fromkeys(BandUse.__annotations__))
    all_prbs = sum(layout.cell_prbs[cell] for cell in cells) * (layout.to_ms - layout.from_ms)
    is_own = np.isin(grants["cell"], cells)
    is_new = is_own & ~grants["retransmission"]
    block_bytes, data_bytes, padding_bytes, prbs = (
        grants[name][is_new] for name in ("block_bytes", "data_bytes", "padding_bytes", "prbs")
    )
    wasted_share = np.where(data_bytes == 0, 1, padding_bytes / block_bytes)
    return {
        "prb_share": ratio(grants["prbs"][is_own].sum(), all_prbs),
        "wasted_prb_share": ratio(np.nansum(wasted_share * prbs), all_prbs),
        "padding_share": ratio(np.nansum(padding_bytes), block_bytes[padding_bytes >= 0].sum()),
        "retransmissions_per_block": ratio(is_own.sum() - is_new.sum(), is_new.sum()),
    }


def transmissions_per_ue_s(layout: Layout, grants: Columns) -> float | None:
    """Return how often a UE with a flow that is judged by delay transmits."""
    ues = list({flow.ue for flow in layout.flows if flow.kind == "timed"})
    is_sent = np.isin(grants["ue"], ues) & (grants["outcome"] != "unused")
    return ratio(1e3 * is_sent.sum(), len(ues) * (layout.to_ms - layout.from_ms))


def head_of_line(hol: Columns) -> dict[str, float | None]:
    """Return means over the subframes in which a UE truly holds data. No estimate is zero."""
    true_ms, estimated_ms = (np.asarray(hol.get(n, ()), float) for n in ("true_ms", "estimated_ms"))
    holds = ~np.isnan(true_ms)
    error_ms = np.nan_to_num(estimated_ms[holds]) - true_ms[holds]
    estimated = 0 if np.isnan(estimated_ms).all() else holds.sum()
    return {
        "true_mean": ratio(true_ms[holds].sum(), holds.sum()),
        "error_mean": ratio(np.abs(error_ms).sum(), estimated),
        "bias_mean": ratio(error_ms.sum(), estimated),
        "phantom_mean": ratio(np.nansum(estimated_ms[~holds]), estimated),
    }
