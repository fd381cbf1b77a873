from ulsched.results.report import notes


def test_a_run_says_what_auto_took_for_bulk_and_how_prediction_fared_in_all_cells():
    def agent(bulk_ms, grants, hit_share, wasted_prbs):
        prediction = {"grants": grants, "hit_share": hit_share, "wasted_prbs": wasted_prbs}
        return {"bulk_ms": bulk_ms, "prediction": prediction}

    flows = [(0, 0, 1, "voice"), (1, 0, 2, "upload"), (2, 1, 1, "upload"), (3, 1, 2, "upload")]
    summary = {
        "classes": {},
        "flows": [dict(zip(("ue", "cell", "rnti", "class"), flow, strict=True)) for flow in flows],
        "cells": [
            {"cell": 0, "agent": agent({"2": 900}, 100, 0.9, 200)},
            {"cell": 1, "agent": agent({"1": 700}, 300, 0.5, 800)},
        ],
        "run": {"scenario": {"cell": {"prbs": 25}}},
    }
    bulk, prediction = notes.observations(summary, 1000, ["auto"])
    assert bulk.endswith(": 2 of 3 upload UEs, for 80% of the run.")
    assert (
        prediction
        == "Prediction: 400 grants, of which 60% found data. They wasted 2.0% of the PRBs."
    )
    assert notes.observations(summary, 1000, ["pf"]) == [prediction]
