"""The cell that a run asks for: its scenario, and the UEs that its seed drew."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.experiments.population import Stream, UeFlow, draw_speeds_kmh, random_stream
from ulsched.experiments.scenario import Run, Scenario
from ulsched.lte.fading import Complexes, tap_chunks

_OUT_OF_REACH_DB = 200.0
_ROUTE_STEP_MS = 10


class Ue(NamedTuple):
    """One srsue, with its one bearer."""

    qci: int
    category: int
    routes_db: tuple[Floats, Floats]  # its path loss to each cell, at equal intervals of the run
    outages_s: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Setup:
    """All that srsRAN's programs and the air between them need to know."""

    run: Run
    ues: Sequence[Ue]

    @classmethod
    def of(cls, run: Run, flows: Sequence[UeFlow]) -> "Setup":
        """Return the setup for a run's drawn flows."""
        groups = run.scenario.ue_groups
        times_ms = np.linspace(0, run.subframes, run.subframes // _ROUTE_STEP_MS + 1)
        ues = {}
        for flow in flows:
            own = groups[flow.ue].testbed
            walk_db = np.array([flow.path_loss_db, *own.walk_db])
            route_db = flow.path_loss_at_db(times_ms) if flow.journey else walk_db
            routes_db = route_db, np.array(own.second_cell_db or [_OUT_OF_REACH_DB])
            outages_s = [(start, min(end, run.scenario.seconds)) for start, end in own.outages]
            ues[flow.ue] = Ue(flow.settings.qci, own.category, routes_db, outages_s)
        return cls(run, list(ues.values()))

    @property
    def scenario(self) -> Scenario:
        return self.run.scenario

    @property
    def cells(self) -> int:
        return 2 if any(group.testbed.second_cell_db for group in self.scenario.ues) else 1

    @property
    def phy_threads(self) -> int:
        """Of srsenb, which ships with three."""
        return int(self.scenario.testbed.enb_settings.get("expert.nof_phy_threads", 3))

    def taps(self) -> Iterator[Complexes]:
        """Return the fading of each link from a UE to a cell. With one cell it is ns-3's."""
        speeds_kmh = draw_speeds_kmh(self.run).repeat(self.cells)
        random = random_stream(self.run.seed, Stream.FADING)
        return tap_chunks(self.scenario.fading.profile, speeds_kmh, len(speeds_kmh), random)
