"""Prometheus metrics. docs/agent.md lists them."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ulsched.errors import UlschedError

try:
    from prometheus_client import CollectorRegistry, Metric, start_http_server
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
    from prometheus_client.registry import Collector
except ImportError:
    raise UlschedError(
        "--metrics needs prometheus-client. Install it: pip install prometheus-client"
    ) from None

if TYPE_CHECKING:
    from ulsched.agent.protocol.session import CellStatus

Cells = Callable[[], "dict[int, CellStatus]"]

_QUANTILES = 0.5, 0.99
_UE_GAUGES = (  # name, meaning, field of CellStatus, factor
    ("queue_bytes", "Estimated queue.", "queue_bytes", 1),
    ("delay_seconds", "Estimated age of the oldest queued byte.", "hol_ms", 1e-3),
    ("prbs", "Width of the latest grant.", "prbs", 1),
    ("mcs", "MCS of the latest grant.", "mcs", 1),
    ("bler_ratio", "Recent share of first transmissions that failed.", "bler", 1),
)


class _CellCollector(Collector):
    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def collect(self) -> Iterator[Metric]:
        cells = self._cells()
        yield GaugeMetricFamily("ulsched_cells", "Connected cells.", len(cells))
        subframes = CounterMetricFamily(
            "ulsched_subframes", "By who served them.", labels=["cell", "name", "verdict"]
        )
        grants = CounterMetricFamily(
            "ulsched_grants", "The agent's grants.", labels=["cell", "name", "outcome"]
        )
        round_trips = GaugeMetricFamily(
            "ulsched_round_trip_seconds",
            "Of recent subframes, as the hook measured it.",
            labels=["cell", "name", "quantile"],
        )
        for number, cell in cells.items():
            labels = str(number), cell.name
            for verdict, count in cell.verdicts.items():
                subframes.add_metric([*labels, verdict], count)
            grants.add_metric([*labels, "issued"], cell.grants_issued)
            grants.add_metric([*labels, "refused"], cell.grants_refused)
            for quantile in _QUANTILES if len(cell.round_trip_us) else ():
                seconds = float(np.quantile(cell.round_trip_us, quantile)) / 1e6
                round_trips.add_metric([*labels, str(quantile)], seconds)
        yield from (subframes, grants, round_trips)
        for name, meaning, field, factor in _UE_GAUGES:
            gauge = GaugeMetricFamily(
                f"ulsched_ue_{name}", meaning, labels=["cell", "name", "rnti"]
            )
            for number, cell in cells.items():
                for rnti, value in zip(cell.rnti, getattr(cell, field), strict=True):
                    gauge.add_metric([str(number), cell.name, str(rnti)], float(value) * factor)
            yield gauge


def serve_metrics(address: str, cells: Cells) -> str:
    """Serve from a thread at [HOST:]PORT, on loopback if there is no host. Return the URL."""
    host, _, port = address.rpartition(":")
    host = host or "127.0.0.1"
    if not port.isdecimal() or int(port) > 65535:
        raise UlschedError(f"--metrics is {address!r}. Give a port, such as 9464, or HOST:PORT.")
    registry = CollectorRegistry()
    registry.register(_CellCollector(cells))
    try:
        server, _ = start_http_server(int(port), host.strip("[]"), registry)
    except OSError as error:
        raise UlschedError(
            f"cannot serve metrics at {host}:{port}: {error.strerror}. Give --metrics another port."
        ) from None
    return f"http://{host}:{server.server_port}/metrics"
