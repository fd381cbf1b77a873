from ulsched.results import notes


def test_a_run_says_how_prediction_fared_in_all_cells():
    def cell(grants, hit_share, wasted_prbs):
        prediction = {"grants": grants, "hit_share": hit_share, "wasted_prbs": wasted_prbs}
        return {"prbs": 25, "agent": {"prediction": prediction}}

    summary = {
        "run": {"scenario": {"agent": {"policy": "auto"}}},
        "aqm_packets": {"marked": 0, "dropped": 0},
        "classes": {},
        "cells": [cell(100, 0.9, 200), cell(300, 0.5, 800)],
        "measured_ms": {"from": 0, "to": 1000},
    }
    assert notes.observations(summary) == [
        "Prediction: 400 grants, of which 60% found data. They wasted 2.0% of the PRBs."
    ]
