import numpy as np
from rich.console import Console

from ulsched.agent.protocol.session import CellStatus
from ulsched.agent.watch.live import LiveView


def status(agent, late, ues=2, name="north", deferred=0):
    index = np.arange(ues)
    verdicts = {"agent": agent, "late": late, "absent": 0, "invalid": 0, "deferred": deferred}
    columns = 70 + index, 1500 * index, 12.0 * index, 10 * index, 20 * index, 0.125 * index
    cell = name, "auto", agent + late + deferred, 2, verdicts, 0, 3, np.full(9, 140.0)
    return CellStatus(*cell, {71: "[b]pixel"}, *columns, index == 1)


def last_screen(*updates):
    console = Console(width=80, height=24)
    with console.capture() as screen, LiveView(console) as view:
        for cells in updates:
            view.show(cells)
    return [line.split() for line in screen.get().splitlines()]


def test_the_view_has_each_cells_recent_and_total_fallback_and_each_ues_state():
    lines = last_screen({1: status(900, 0)}, {1: status(950, 50, deferred=700)})
    assert ["1", "north", "auto", "1700", "2", "2", "140/140", "50.0%/5.0%", "3"] in lines
    assert ["1", "71", "[b]pixel", "1500", "12", "10", "20", "12.5%", "bulk"] in lines


def test_a_crowded_cell_fits_the_screen_with_its_longest_waiting_ues():
    lines = last_screen({1: status(1, 0, ues=1000)})
    assert len(lines) <= 24 and lines[-2][1] == "1069"
    assert " ".join(lines[-1]) == "and 986 UEs with less delay"


def test_a_cells_name_is_only_text():
    assert last_screen({1: status(1, 0, name="[/b]\x1b[2J")})[2][1] == "[/b][2J"
