"""The arithmetic of the scripts behind srsenb's figures, on made-up runs."""

import json
import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def classes(delay_ms, kbps):
    timed = {"upload": False, "delay_ms": {"p50": delay_ms, "p95": 2 * delay_ms}}
    return {
        "game": timed | {"throughput_kbps": 10},
        "file": {"upload": True, "throughput_kbps": kbps},
    }


def test_the_comparison_pairs_the_runs_of_each_seed(tmp_path, capsys):
    for seed in (1, 2, 3, 4):
        for arm, delay_ms, kbps in (
            ("shipped", 40 * seed, 1000),
            ("auto-shipped", 10 * seed, 1500),
        ):
            (folder := tmp_path / f"{arm}-{seed}").mkdir()
            summary = {"classes": classes(delay_ms, kbps), "throughput_kbps": kbps + 10}
            (folder / "summary.json").write_text(json.dumps(summary))

    runpy.run_path(str(EXAMPLES / "compare_on_srsenb.py"))["main"](
        "no tree", tmp_path, "shipped", "auto-shipped"
    )

    ratios = capsys.readouterr().out.partition("auto-shipped / shipped")[2]
    assert "| game p95 | 0.25 (0.25–0.25) |" in ratios
    assert "| file Mbit/s | 1.50 (1.50–1.50) |" in ratios


def test_the_search_finds_the_least_delay_and_the_most_throughput(capsys):
    def run(tree, out, scenario, settings, seed):
        delay_ms = 10 + abs(settings["signalling.sr_period_ms"] - 10)
        is_bold = settings["testbed.enb.scheduler.target_bler"] == 0.3
        return classes(10 * delay_ms, 2000) if is_bold else classes(delay_ms, 1000)

    main = runpy.run_path(str(EXAMPLES / "tune_srsenb.py"))["main"]
    main.__globals__["run"] = run
    main("no tree", "no folder")

    *_, quickest, fastest = capsys.readouterr().out.splitlines()
    assert "sr_period_ms=10 " in quickest and "target_bler=0.05 " in quickest
    assert "target_bler=0.3 " in fastest
