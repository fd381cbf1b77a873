"""The sweep as a study: mean ratios, missed budgets, the cells that lose, and an ablation table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import tomli_w

from ulsched.agent.config import AgentConfig
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.results.campaign.arm import StoredRun
from ulsched.results.campaign.campaign import Campaign
from ulsched.results.campaign.settings import Pairs, Setting, grouped
from ulsched.results.portable import portable
from ulsched.results.report.page import Section
from ulsched.results.report.tables import Table, csv_text, estimate_text, number
from ulsched.results.statistics import Estimate, geometric, mean
from ulsched.studies.grid import check_count
from ulsched.studies.random_cells import rules
from ulsched.studies.random_cells.draw import family_of
from ulsched.studies.study import Report, Study

BASELINES = ("pf", "pf+predict", "stock")

_SHORT_SR_MS = 5
_LEAST_KBPS = 1  # stands for none in a ratio, so that a starved class counts and stays finite
_WORSE = "share of cells worse"
_METHOD = (
    "Ratios are geometric means, and shares plain means, over the cells that have the class, with "
    "95% confidence intervals. Transmissions are those of a UE that does more than upload. Cells "
    "with ns-3's free BSRs have no SR period, and count in neither SR column."
)
_REPEAT = "To repeat one: ulsched simulate OUT/random-N.toml --seed N --out DIR"

Estimates = dict[str, Estimate | None]


class Cell(NamedTuple):
    """One drawn cell in which every scheduler's run finished."""

    seed: int
    scenario: Scenario
    runs: Mapping[str, StoredRun]  # by scheduler

    def harms(self, scheduler: str, baseline: str) -> list[rules.Harm]:
        """Return the figures in which the scheduler is worse than the baseline."""
        return rules.harms(self.runs[scheduler], self.runs[baseline], baseline)


def study(
    scenarios: Mapping[int, Scenario], agents: Mapping[str, AgentConfig], baselines: Sequence[str]
) -> Study:
    """Return each agent in each cell. The first is judged; the rest are variants or baselines."""
    check_count(len(scenarios) * len(agents))
    distinct = {_scheduler(agent): agent for agent in reversed(list(agents.values()))}
    runs = [
        Run(scenario=changed(scenario, agent=distinct[key]), seed=seed)
        for seed, scenario in scenarios.items()
        for key in dict.fromkeys(map(_scheduler, agents.values()))
    ]
    title = f"{next(iter(agents))} against {', '.join(baselines)} in random cells"
    return Study("sweep", title, runs, partial(_report, scenarios, agents, baselines))


def mean_ratios(cells: Sequence[Cell], scheduler: str, base: str) -> Estimates:
    """Return each measure's geometric mean ratio to the base's, cell by cell."""
    ratios = defaultdict(list)
    for cell in cells:
        reference = cell.runs.get("pf") or cell.runs[base]
        ours, theirs = (rules.measures(cell.runs[name], reference) for name in (scheduler, base))
        for name in ours.keys() & theirs.keys():
            if ours[name] or theirs[name]:
                ratios[name].append((ours[name] or _LEAST_KBPS) / (theirs[name] or _LEAST_KBPS))
    delays_first = sorted(
        ratios, key=lambda name: (name == rules.TRANSMISSIONS, "p95" not in name, name)
    )
    return {name: geometric(ratios[name]) for name in delays_first}


def shares(cells: Sequence[Cell], scheduler: str) -> Estimates:
    """Return how often each class missed a budget of its own, and what all but uploads lost."""
    values = defaultdict(list)
    for summary in (cell.runs[scheduler].summary for cell in cells):
        for name, part in summary["classes"].items():
            if part["has_own_budget"] and part["late_share"] is not None:
                values[f"{name} late"].append(part["late_share"])
        judged = [
            f for f in summary["flows"] if f["has_own_budget"] and f["late_share"] is not None
        ]
        if judged:
            kept = sum(flow["satisfied_share"] == 1 for flow in judged)
            values["flows that keep their budget"].append(kept / len(judged))
        if (timed := summary["interactive"]) and timed["lost_share"] is not None:
            values["packets lost"].append(timed["lost_share"])
    return {
        name: mean(values[name], most=1)
        for name in sorted(values, key=lambda n: ("late" not in n, n))
    }


def _report(
    scenarios: Mapping[int, Scenario],
    agents: Mapping[str, AgentConfig],
    baselines: Sequence[str],
    campaign: Campaign,
) -> Report:
    finished = {(run.summary["run"]["seed"], run.setting[2:]): run for run in campaign.runs}
    keys = {name: _scheduler(agent) for name, agent in agents.items()}
    cells = [
        Cell(seed, scenario, {name: finished[seed, key] for name, key in keys.items()})
        for seed, scenario in scenarios.items()
        if all((seed, key) in finished for key in keys.values())
    ]
    if not cells:
        return Report([], ["In no cell did every scheduler's run finish."])
    policy, *variants = judged = [name for name in agents if name not in baselines]

    ratios = {(name, base): mean_ratios(cells, name, base) for name in judged for base in baselines}
    for label, own in _by_sr_period(cells).items() if "pf" in baselines else ():
        ratios[policy, f"pf, {label}"] = mean_ratios(own, policy, "pf")
    ratios |= {(name, policy): mean_ratios(cells, name, policy) for name in variants}
    losing = {(n, b): [c for c in cells if c.harms(n, b)] for n in judged for b in baselines}
    missed = {name: shares(cells, name) for name in agents}

    bases = sorted((base for name, base in ratios if name == policy), key=lambda b: b.split(",")[0])
    tables = [
        _table(f"{policy} over", {base: ratios[policy, base] for base in bases}),
        _table("%", {name: missed[name] for name in (policy, *baselines)}, scale=100),
    ]
    verdicts = [_verdict(cells, losing[policy, base], base) for base in baselines]
    gist: list[Table | str] = [*tables, *verdicts]
    sections = [Section("Random cells", [*gist, _METHOD, *rules.RULES])]
    if variants:
        over = _table(f"over {policy}", {name: ratios[name, policy] for name in variants})
        over.rows.extend(
            [f"cells worse than {base}", *(str(len(losing[name, base])) for name in variants)]
            for base in baselines
        )
        for each in (over, _table("%", {name: missed[name] for name in variants}, scale=100)):
            header, *by_variant = map(list, zip(each.header, *each.rows, strict=True))
            tables.append(Table(header, by_variant))
        sections.append(Section("Variants", tables[2:]))
        gist += tables[2:]
    losses = [(cell, base) for base in baselines for cell in losing[policy, base]]
    if losses:
        worse = _worse_table(losses, policy)
        sections.append(Section("Where it is worse", [_REPEAT, worse]))
        gist[:0] = [worse, _REPEAT]

    found = [(*pair, f"{m}, ratio", e) for pair, own in ratios.items() for m, e in own.items()]
    found += [(*pair, _WORSE, Estimate(len(own) / len(cells))) for pair, own in losing.items()]
    found += [(name, "", f"{m}, share", e) for name, own in missed.items() for m, e in own.items()]
    columns = ("scheduler", "over", "figure", "mean", "low", "high")
    rows = [dict(zip(columns, (*labels, *e), strict=True)) for *labels, e in found if e]
    files = {"table.csv": csv_text(rows), "table.tex": "\n".join(t.latex() for t in tables)}
    for cell, _ in losses:
        scenario = changed(cell.scenario, agent=agents[policy])
        settings = tomli_w.dumps(portable(scenario.model_dump(mode="json", exclude_defaults=True)))
        files[f"{scenario.name}.toml"] = f"# Run it with --seed {cell.seed}.\n{settings}"
    return Report(sections, gist, files)


def _scheduler(agent: AgentConfig) -> tuple[str, bool, Pairs]:
    """Return the part of a run's Setting that its agent decides."""
    run = {"scenario": {"name": "", "agent": agent.model_dump(mode="json")}, "load": 1}
    return Setting.of(portable(run))[2:]


def _by_sr_period(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    asking = [cell for cell in cells if cell.scenario.signalling.kind == "lte"]
    short = [cell for cell in asking if cell.scenario.signalling.sr_period_ms <= _SHORT_SR_MS]
    usual = [cell for cell in asking if cell.scenario.signalling.sr_period_ms > _SHORT_SR_MS]
    return {f"SR over {_SHORT_SR_MS} ms": usual, f"SR up to {_SHORT_SR_MS} ms": short}


def _table(corner: str, columns: Mapping[str, Estimates], scale: float = 1) -> Table:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [[n, *(estimate_text(own.get(n), scale) for own in columns.values())] for n in names]
    return Table([corner, *columns], rows)


def _verdict(cells: Sequence[Cell], losing: Sequence[Cell], baseline: str) -> str:
    seeds = {cell.seed for cell in losing}
    parts = [
        f"{family_of(own[0].seed)} {sum(cell.seed in seeds for cell in own)} of {len(own)}"
        for own in grouped(cells, lambda cell: family_of(cell.seed))
    ]
    share = f"{len(losing)} of {len(cells)} cells ({len(losing) / len(cells):.1%})"
    return f"Worse than {baseline} in {share}: {', '.join(parts)}."


def _worse_table(losses: Sequence[tuple[Cell, str]], policy: str) -> Table:
    """Return a row for each loss, the worst first."""
    found = [(cell, baseline, cell.harms(policy, baseline)) for cell, baseline in losses]
    found.sort(key=lambda loss: -max(harm.factor for harm in loss[2]))
    rows = [
        [str(cell.seed), _setup(cell.scenario), baseline, "; ".join(map(_words, harms))]
        for cell, baseline, harms in found
    ]
    return Table(["seed", "cell", "worse than", "in"], rows, labels=4)


def _setup(scenario: Scenario) -> str:
    cell, signalling = scenario.cell, scenario.signalling
    timers = f"SR {signalling.sr_period_ms} ms, BSR {signalling.bsr_period_ms} ms"
    parts = [
        f"{cell.count} × {scenario.fullest_cell_ues} UEs",
        f"{cell.prbs} PRBs",
        cell.rlc.upper() + (", no HARQ" if cell.max_transmissions == 1 else ""),
        timers if signalling.kind == "lte" else "stock signalling",
    ]
    return ", ".join(parts)


def _words(harm: rules.Harm) -> str:
    ours, theirs = (f"{v:,}" if isinstance(v, int) else number(v) for v in harm[1:])
    return f"{harm.figure} {ours} against {theirs}"
