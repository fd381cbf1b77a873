"""The sweep as a study: mean ratios, the share of cells that lose, and an ablation table."""

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import tomli_w

from ulsched.agent.config import AgentConfig
from ulsched.errors import UlschedError
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.results.campaign.analysis import Estimate, Groups, geometric, text
from ulsched.results.campaign.settings import shown
from ulsched.results.report.page import Report, Section, csv_text
from ulsched.results.report.tables import Table, number
from ulsched.studies.random_cells import rules
from ulsched.studies.random_cells.draw import FAMILIES, family_of, random_cell
from ulsched.studies.random_cells.rules import HARMS, Figures, Harm
from ulsched.studies.study import Study

_METHOD = (
    "Means are geometric, over the cells that have the class, with 95% confidence intervals. "
    "Transmissions are those of a UE that does more than upload."
)
_ORDER = (
    *map(rules.p95_name, ("voice", "game", "video", "stream")),
    rules.BULK,
    rules.DOWNLOAD,
    rules.TRANSMISSIONS,
)
_LEAST_KBPS = 1  # stands for none in a ratio, so that a starved class counts and stays finite


class Cell(NamedTuple):
    """One drawn cell in which every scheduler's run finished."""

    run: Run  # under the policy
    figures: Mapping[str, Figures]  # by scheduler

    def measures(self, scheduler: str) -> dict[str, float]:
        """See rules.measures. If pf did not run, stock decides what is bulk."""
        return rules.measures(
            self.figures[scheduler], self.figures.get("pf") or self.figures["stock"]
        )

    def harms(self, scheduler: str, baseline: str) -> list[Harm]:
        """Return the figures in which the scheduler is worse than the baseline."""
        return HARMS[baseline](self.figures[scheduler], self.figures[baseline])


class Sweep(NamedTuple):
    """A policy, its variants and its baselines, each of which runs on every cell."""

    seeds: Sequence[int]
    agent: AgentConfig = AgentConfig()
    baselines: Sequence[str] = tuple(HARMS)
    variants: Sequence[tuple[str, Any]] = ()  # each changes one setting, such as agent.predict
    seconds: float | None = None

    @property
    def policy(self) -> str:
        """The name of the policy's own runs, which is never that of a baseline's."""
        return self.agent.policy + " as given" * (self.agent.policy in HARMS)

    def agents(self) -> dict[str, AgentConfig]:
        """Return each scheduler by name: the policy, its variants, and the baselines."""
        agents, cell = {self.policy: self.agent}, changed(random_cell(1), agent=self.agent)
        for name, value in self.variants:
            if not name.startswith("agent."):
                raise UlschedError(
                    f"--set {name}: the sweep draws its own cells. Name one of the agent's "
                    "settings, such as agent.predict=false."
                )
            label = f"{name.removeprefix('agent.').removeprefix('tuning.')}={shown(value)}"
            agents[label] = with_settings(changed(cell, name="the sweep"), {name: value}).agent
        return agents | {name: AgentConfig(policy=name) for name in self.baselines}

    def study(self) -> Study[Run]:
        """Return it for `conduct`."""
        agents = self.agents().values()
        cells = {seed: random_cell(seed, self.seconds) for seed in self.seeds}
        distinct = {agent.model_dump_json(): agent for agent in agents}.values()
        runs = [Run(scenario=changed(cells[s], agent=a), seed=s) for s in cells for a in distinct]
        title = f"{self.agent.policy} against {' and '.join(self.baselines)} in random cells"
        return Study(title, runs, partial(_report, self))

    def cells(self, groups: Groups) -> list[Cell]:
        """Return the cells in which every run finished."""
        by_seed: dict[int, dict[str, Any]] = {seed: {} for seed in self.seeds}
        agents = {name: agent.model_dump_json() for name, agent in self.agents().items()}
        for each in (each for runs in groups.values() for each in runs):
            own = each.run.scenario.agent.model_dump_json()
            by_seed[each.run.seed] |= {name: each for name in agents if agents[name] == own}
        return [
            Cell(runs[self.policy].run, {name: rules.figures_of(runs[name]) for name in agents})
            for runs in by_seed.values()
            if len(runs) == len(agents)
        ]


def mean_ratios(cells: Sequence[Cell], scheduler: str, base: str) -> dict[str, Estimate | None]:
    """Return each measure's geometric mean ratio to the base's, cell by cell."""
    ratios: dict[str, list[float]] = {name: [] for name in _measure_names(cells)}
    for cell in cells:
        ours, theirs = cell.measures(scheduler), cell.measures(base)
        for name in ours:
            if ours[name] or theirs[name]:
                ratios[name].append((ours[name] or _LEAST_KBPS) / (theirs[name] or _LEAST_KBPS))
    return {name: geometric(each) for name, each in ratios.items()}


def _measure_names(cells: Sequence[Cell]) -> list[str]:
    names = {name for cell in cells for name in cell.measures(next(iter(cell.figures)))}
    return sorted(names, key=_ORDER.index)


def _report(sweep: Sweep, groups: Groups, _: object) -> Report:
    cells = sweep.cells(groups)
    if not cells:
        return Report([], ["In no cell did every scheduler's run finish."])
    worse, means = _worse_table(sweep, cells), _means_table(sweep, cells)
    summary: list[Table | str] = [means, *(_verdict(sweep, cells, b) for b in sweep.baselines)]
    sections = [Section("Random cells", [*summary, _METHOD, *rules.RULES])]
    gist = [*[worse] * bool(worse.rows), *summary]
    files = {"table.csv": csv_text(_csv_rows(sweep, cells)), "table.tex": means.latex()}
    if sweep.variants:
        ablation = _ablation_table(sweep, cells)
        words = f"Each variant's figures over those of {sweep.policy}, and the cells that it loses."
        sections.append(Section("Variants", [words, ablation]))
        gist += [words, ablation]
        files["table.tex"] += "\n" + ablation.latex()
    if worse.rows:
        repeat = "To repeat one: ulsched simulate OUT/random-N.toml --seed N --out DIR"
        sections.append(Section("Where it is worse", [repeat, worse]))
        gist.insert(1, repeat)
    for cell in cells:
        if any(cell.harms(sweep.policy, baseline) for baseline in sweep.baselines):
            scenario, seed = cell.run.scenario, cell.run.seed
            settings = tomli_w.dumps(scenario.model_dump(mode="json", exclude_defaults=True))
            files[f"{scenario.name}.toml"] = f"# Run it with --seed {seed}.\n{settings}"
    return Report(sections, gist, files=files)


def _means_table(sweep: Sweep, cells: Sequence[Cell]) -> Table:
    ratios = [mean_ratios(cells, sweep.policy, baseline) for baseline in sweep.baselines]
    measured, rows = [cell.measures(sweep.policy) for cell in cells], []
    for name in _measure_names(cells):
        own = {n: each[name] for n, each in enumerate(measured) if name in each}
        undelivered = [
            share
            for n in own
            for class_name, share in cells[n].figures[sweep.policy].class_undelivered_share.items()
            if rules.p95_name(class_name) == name
        ]
        rows.append(
            [
                name,
                str(len(own)),
                text(geometric([value for value in own.values() if value]), interval=False),
                number(fmean(undelivered) if undelivered else None, 100),
                *(text(each[name]) for each in ratios),
            ]
        )
    over = [f"over {baseline}'s" for baseline in sweep.baselines]
    return Table(["mean of", "cells", sweep.policy, "undelivered %", *over], rows)


def _ablation_table(sweep: Sweep, cells: Sequence[Cell]) -> Table:
    rows = [
        [
            name,
            *(
                text(each, interval=name != sweep.policy)
                for each in mean_ratios(cells, name, sweep.policy).values()
            ),
            *(str(_losses(cells, name, baseline)) for baseline in sweep.baselines),
        ]
        for name in sweep.agents()
        if name not in sweep.baselines
    ]
    short = {rules.BULK: "bulk", rules.DOWNLOAD: "download", rules.TRANSMISSIONS: "transmissions"}
    names = [short.get(name, name.removesuffix(" ms")) for name in _measure_names(cells)]
    return Table(["variant", *names, *(f"worse than {b}" for b in sweep.baselines)], rows)


def _csv_rows(sweep: Sweep, cells: Sequence[Cell]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for name in [name for name in sweep.agents() if name not in sweep.baselines]:
        for base in [*sweep.baselines, *[sweep.policy] * (name != sweep.policy)]:
            figures = {f"{m}, ratio": r for m, r in mean_ratios(cells, name, base).items()}
            if base in sweep.baselines:
                figures["share of cells worse"] = Estimate(_losses(cells, name, base) / len(cells))
            for figure, found in figures.items():
                values = dict(zip(("mean", "low", "high"), found or (), strict=False))
                rows.append({"scheduler": name, "over": base, "figure": figure, **values})
    return rows


def _losses(cells: Sequence[Cell], scheduler: str, baseline: str) -> int:
    return sum(bool(cell.harms(scheduler, baseline)) for cell in cells)


def _verdict(sweep: Sweep, cells: Sequence[Cell], baseline: str) -> str:
    families = {name: [c for c in cells if family_of(c.run.seed) == name] for name in FAMILIES}
    parts = [
        f"{name} {_losses(own, sweep.policy, baseline)} of {len(own)}"
        for name, own in families.items()
        if own
    ]
    worse = _losses(cells, sweep.policy, baseline)
    share = f"{worse} of {len(cells)} cells ({worse / len(cells):.1%})"
    return f"Worse than {baseline} in {share}: {', '.join(parts)}."


def _worse_table(sweep: Sweep, cells: Sequence[Cell]) -> Table:
    """Return a row for each loss, the worst first."""
    losses = [
        (cell, baseline, harms)
        for cell in cells
        for baseline in sweep.baselines
        if (harms := cell.harms(sweep.policy, baseline))
    ]
    losses.sort(key=lambda loss: -max(harm.factor for harm in loss[2]))
    rows = [
        [str(cell.run.seed), _setup(cell.run.scenario), baseline, "; ".join(map(_words, harms))]
        for cell, baseline, harms in losses
    ]
    return Table(["seed", "cell", "worse than", "in"], rows, labels=4)


def _setup(scenario: Scenario) -> str:
    cell, signalling = scenario.cell, scenario.signalling
    timers = f"SR {signalling.sr_period_ms} ms, BSR {signalling.bsr_period_ms} ms"
    parts = [
        f"{cell.count} × {scenario.fullest_cell_ues} UEs",
        f"{cell.prbs} PRBs",
        cell.rlc.upper() + ", no HARQ" * (cell.max_transmissions == 1),
        timers if signalling.kind == "lte" else "stock signalling",
    ]
    return ", ".join(parts)


def _words(harm: Harm) -> str:
    ours, theirs = (f"{v:,}" if isinstance(v, int) else number(v) for v in harm[1:])
    return f"{harm.figure} {ours} against {theirs}"
