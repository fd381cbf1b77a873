"""A campaign's tables, for the terminal, the page, CSV and LaTeX."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from ulsched.results.campaign.arm import FIGURES, Arm, lookup
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.settings import grouped
from ulsched.results.figures import FEWEST_PACKETS
from ulsched.results.report.tables import Table, csv_text

MISSES = ("budget_ms", "late_share", "longest_miss_run")
DELAYS = ("p50_ms", "p95_ms", "p99_ms", "p95_ratio")
TAIL = ("p999_ms", "max_ms")
FATES = ("lost_share", "undelivered_share", "throughput_kbps")
COSTS = ("offered_kbps", "throughput_kbps", "satisfied_share", "rate_fairness", "delay_fairness")
BAND = ("padding_share", "prb_share", "hol_ms", "hol_error_ms")

# The fields of runs.csv: for a run, and for each of its classes and groups.
_OF_A_CLASS = (
    *(f"delay_ms.{rank}" for rank in ("p50", "p95", "p99", "p999", "max")),
    *("late_share", "longest_miss_run", "lost_share", "delivered_share"),
)
_OF_EVERY_PART = {"classes": ("throughput_kbps",), "groups": ("throughput_kbps", "prb_share")}
_OF_A_RUN = (
    *_OF_A_CLASS,
    *(FIGURES[name].field for name in (*COSTS, *BAND)),
    *("subframes.fallback", "grants.refused", "interactive.delay_ms.p95"),
)
_WITHOUT_AGENT = {"estimator": "–", "allocator": "–", "poll_ms": 0, "early_grants": False}


def table(
    arms: Sequence[Arm],
    figures: Sequence[str],
    by_class: bool = True,
    intervals: Collection[str] = (),
) -> Table:
    """Return these figures for each arm, and each class if `by_class`. Some get their intervals."""
    names, rows = [], []
    for labels, arm, class_name in _rows(arms, by_class):
        cells = [arm.text(figure, class_name, figure in intervals) for figure in figures]
        if set(cells) != {"–"}:
            names = list(labels)
            rows.append([*labels.values(), *cells])
    return Table([*names, *(FIGURES[name].heading for name in figures)], rows, len(names))


def has_budgets(arms: Sequence[Arm]) -> bool:
    """Tell whether any flow has a budget of its own, so that the missed share leads."""
    return any(part["has_own_budget"] for arm in arms for part in arm.classes.values())


def overview(arms: Sequence[Arm]) -> list[Table | str]:
    """Return one table that suits a terminal, and what explains its marks."""
    if has_budgets(arms):
        found = table(arms, (*MISSES, *DELAYS, *TAIL, *FATES), intervals=["late_share"])
    else:
        found = table(arms, (*DELAYS, *TAIL, "late_share", *FATES), intervals=["p95_ratio"])
    return [found, *marks(found)]


def marks(*tables: Table) -> Iterator[str]:
    """Yield a sentence for each mark in these tables."""
    cells = [cell for each in tables for row in each.rows for cell in row[each.labels :]]
    if any("*" in cell for cell in cells):
        needs = ", ".join(f"{rank} needs {n:,}" for rank, n in FEWEST_PACKETS.items() if n > 2)
        yield f"* Too few packets to tell: {needs}. Only p999 pools the seeds' packets."
    for each in (each for each in tables if {"p95 ms", "p95 ratio"} <= set(each.header)):
        delay, ratio = each.header.index("p95 ms"), each.header.index("p95 ratio")
        if any(row[ratio] == "–" != row[delay] for row in each.rows):
            yield (
                "Delays are those of the packets that were not lost. There is no p95 ratio where "
                "either scheduler lost over 5% in a seed: compare the late shares."
            )
            return


def table_files(arms: Sequence[Arm]) -> dict[str, str]:
    """Return table.csv and table.tex: each class's figures over seeds, with their intervals."""
    rows: list[dict[str, object]] = []
    for labels, arm, class_name in _rows(arms, by_class=True):
        rows.append({**labels, "predict": arm.setting.predicts, "seeds": len(arm.runs)})
        for figure in (*DELAYS, *TAIL, "age_ms", *MISSES, *FATES):
            ends = arm.estimate(figure, class_name) or [None] * 3
            rows[-1] |= zip((figure, f"{figure}_low", f"{figure}_high"), ends, strict=True)
    delays: Sequence[str] = ("p50_ms", "p95_ms", "undelivered_share")
    if has_budgets(arms):
        delays = ("late_share", "longest_miss_run", *TAIL, "lost_share")
    printed = table(arms, (*delays, "throughput_kbps"), intervals=FIGURES)
    notes = [
        "Over all seeds, with 95% confidence intervals; for maxima, their range.",
        *marks(printed),
    ]
    comment = "".join(f"% {note}\n" for note in notes)
    return {"table.csv": csv_text(rows), "table.tex": comment + printed.latex()}


def runs_csv(campaign: Campaign, folder: Path) -> str:
    """Return a row for each run, with fields as its summary names them."""
    rows = []
    for run in campaign.runs:
        setting, label, given = run.setting, campaign.labels[run.setting], run.summary["run"]
        row = {"scenario": setting.scenario, "load": given["load"], "policy": setting.policy}
        for name, otherwise in _WITHOUT_AGENT.items():
            row[name] = given["scenario"]["agent"][name] if setting.agent else otherwise
        row |= {"seed": given["seed"], "predict": setting.predicts, "scheduler": label.scheduler}
        row |= {
            name: value for name, value in (label.place | label.agent).items() if name not in row
        }
        row |= {field: lookup(run.summary, *field.split(".")) for field in _OF_A_RUN}
        row["folder"] = run.folder.relative_to(folder)
        for kind, of_all in _OF_EVERY_PART.items():
            for name, part in lookup(run.summary, kind).items():
                for field in of_all if part["upload"] else (*of_all, *_OF_A_CLASS):
                    row[f"{kind}.{name}.{field}"] = lookup(part, *field.split("."))
        rows.append(row)
    return csv_text(rows)


def _rows(arms: Sequence[Arm], by_class: bool) -> Iterator[tuple[dict[str, str], Arm, str | None]]:
    """Yield the labels of each row, by column, and whose figures it shows."""
    columns = dict.fromkeys(name for arm in arms for name in arm.label.place)
    for rivals in grouped(arms, lambda arm: arm.setting.place):
        classes = dict.fromkeys(name for arm in rivals for name in arm.classes)
        for class_name in classes if by_class else [None]:
            for arm in rivals:
                labels = {name: arm.label.place.get(name, "–") for name in columns}
                labels |= {"class": class_name} if class_name else {}
                yield labels | {"scheduler": arm.label.scheduler}, arm, class_name
