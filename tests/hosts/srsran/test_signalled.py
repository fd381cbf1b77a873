import numpy as np

from ulsched.hosts.srsran.signalled import note_signalled
from ulsched.results.columns import DELIVERED, DROPPED, LOST, PACKET, WAITING
from ulsched.results.layout import FlowLabel, Layout


def test_each_drop_in_the_trace_finds_its_packet():
    layout = Layout(0, 1000, [25], [FlowLabel(ue, "a", 100) for ue in (0, 0, 1)])
    cases = [  # flow, arrival, bytes, delay, the fate that the traffic saw, and the true one
        (0, 10, 1500, np.nan, LOST, LOST),  # it overflowed
        (0, 11, 1500, 50, DELIVERED, DELIVERED),
        (1, 200, 100, np.nan, LOST, LOST),
        (2, 200, 1500, np.nan, LOST, LOST),
        (0, 201, 1500, np.nan, LOST, DROPPED),
        (0, 202, 1500, 60, DELIVERED, DELIVERED),
        (0, 980, 1500, np.nan, LOST, WAITING),  # it was dropped only after the end
    ]
    packets = np.array([(*case[:5], 0) for case in cases], PACKET)
    trace = [(61, 0, 1500, False), (260, 0, 1500, True), (1030, 0, 1500, True)]
    table = note_signalled(trace, packets, layout)["aqm"]
    assert packets["fate"].tolist() == [case[5] for case in cases]
    assert table.to_pydict() == {
        "time_ms": [61, 260],
        "flow": [0, 0],
        "action": ["marked", "dropped"],
    }
