"""How far a report's estimated delays are from a run's true ones, class by class.

ulsched simulate everyday --record run.rec --out run && ulsched report run.rec --out report
python examples/report_error.py report run
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

report, run = map(Path, sys.argv[1:])
cell = json.loads((report / "report.json").read_text())["cells"][0]
summary = json.loads((run / "summary.json").read_text())
estimated = {
    (ue["rntis"][-1], flow["qci"]): next(iter(flow["policies"].values()))["estimated_delay_ms"]
    for ue in cell["ues"]
    for flow in ue["flows"]
}
packets = pq.read_table(run / "packets.parquet", filters=[("fate", "in", ["delivered", "waiting"])])
pairs = defaultdict(list)
for number, flow in enumerate(summary["flows"]):
    delays_ms = packets["delay_ms"].to_numpy()[packets["flow"].to_numpy() == number]
    found = [figures for (rnti, _), figures in estimated.items() if rnti == flow["rnti"]]
    if len(found) == 1 and len(delays_ms):  # a UE with one flow
        for rank in (50, 95):
            guess_ms = found[0][f"p{rank}"]["value"]  # None if the report withheld it
            pairs[f"{flow['class']} p{rank}"].append([np.percentile(delays_ms, rank), guess_ms])

print("class: true ms, estimated ms, mean and worst error of one UE")
for name, rows in pairs.items():
    if shown := [row for row in rows if row[1] is not None]:
        true_ms, estimated_ms = np.array(shown).T
        errors_ms = abs(estimated_ms - true_ms)
        figures_ms = true_ms.mean(), estimated_ms.mean(), errors_ms.mean(), errors_ms.max()
        print(f"{name}:", *(f"{ms:.1f}" for ms in figures_ms))
    if len(shown) < len(rows):
        print(f"{name} is withheld for {len(rows) - len(shown)} of {len(rows)} UEs")

policy = next(iter(cell["policies"].values()))
true_parts_ms = (summary["interactive"] or {}).get("delay_parts_ms")
if true_parts_ms and (parts_ms := policy["light_flows"]["delay_parts_ms"]):
    print("part of light flows' mean delay: true ms, estimated ms")
    for part, true_ms in true_parts_ms.items():
        print(f"{part}: {true_ms:.1f} {parts_ms[part]:.1f}")
