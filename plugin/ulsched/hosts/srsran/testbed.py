"""Runs a whole srsRAN cell without a radio, and measures its uplink."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from ulsched import __version__
from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import AgentProcess, private_folder
from ulsched.hosts.srsran import stack_config
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.s1_relay import S1Relay
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.stack import TRACE, Stack, check
from ulsched.hosts.srsran.summary import scheduling_summary
from ulsched.hosts.srsran.traffic import Flow, Traffic, packets_of, plan_flows
from ulsched.lte.fading import Complexes
from ulsched.lte.qci import budget_ms
from ulsched.results.columns import Rows
from ulsched.results.layout import FlowLabel, Kind, Layout
from ulsched.results.result import Result

Summary = dict[str, Any]

_STALL_S = 120.0
_ATTACH_SUBFRAMES = 10_000
_GREETING_PERIOD_SUBFRAMES = 50
_SETTLING_SUBFRAMES = 100
_TRACE_DELAY_S = 10.0
_BUDGET = "budget_us=20000"  # waiting costs this cell nothing; the setup may override it
_RANDOM_ACCESS = re.compile(r"Random Access Complete\.\s*c-rnti=(0x\w+)")
_EVENTS = {
    "accesses": _RANDOM_ACCESS,
    "handovers": re.compile("HO successful"),
    "returns": re.compile("RRC Connection Release.*?Random Access Complete", re.DOTALL),
}


class Measured(NamedTuple):
    """What came of some flows."""

    packets: Rows
    rntis: list[int]  # of each UE, when the traffic began
    summary: Summary  # of the cell, without the traffic


def run(
    tree: Path,
    setup: Setup,
    folder: Path,
    record: Path | None = None,
    on_attach: Callable[[int], None] = lambda ues: None,
    on_subframe: Callable[[int], None] = lambda subframe: None,
    **agent_settings: Any,
) -> Summary:
    """Run the UEs' own flows, leave the results in `folder`, and return the summary."""
    flows = plan_flows(setup)
    packets, rntis, of_cell = measure(
        tree, setup, flows, folder, record, on_attach, on_subframe, **agent_settings
    )
    kinds: dict[str, Kind] = {"tcp": "upload", "tcp-download": "download"}
    labels = [
        FlowLabel(
            flow.ue,
            flow.name,
            budget_ms(setup.ues[flow.ue].qci),
            kinds.get(flow.source, "timed"),
            details={"rnti": rntis[flow.ue]},
        )
        for flow in flows
    ]
    layout = Layout(0, setup.subframes, [setup.prbs], labels)
    scenario = {"name": "testbed", "agent": setup.agent.model_dump(mode="json")}
    about: Any = {
        **of_cell,
        "run": {"scenario": scenario, "seed": setup.seed, "load": 1.0},
        "host": "srsenb",
        "harq_round_trip_ms": 8,
        "setup": setup.model_dump(mode="json"),
        "versions": {"ulsched": __version__},
    }
    result = Result.measured(layout, layout.packet_tables(packets), about)
    result.save(folder)
    return dict(result.summary)


def measure(
    tree: Path,
    setup: Setup,
    flows: Sequence[Flow],
    folder: Path,
    record: Path | None = None,
    on_attach: Callable[[int], None] = lambda ues: None,
    on_subframe: Callable[[int], None] = lambda subframe: None,
    taps: Iterable[Complexes] | None = None,
    **agent_settings: Any,
) -> Measured:
    """Carry these flows, and leave each program's configuration and log in `folder`.

    The cell stands still while a callback runs. `taps` are those of Air, and
    `agent_settings` are those of AgentProcess.
    """
    check(tree)
    with ExitStack() as resources:
        policy_args, agent = setup.policy_args, None
        if setup.scheduler == "ulsched":
            endpoint = setup.endpoint
            if endpoint is None:
                agent = resources.enter_context(AgentProcess(setup.agent, record, **agent_settings))
                endpoint = agent.endpoint
            policy_args = ",".join(filter(None, (_BUDGET, policy_args, f"endpoint={endpoint}")))
        cell = _Cell(tree, setup, flows, folder, policy_args, taps, resources)
        for ue in range(len(setup.ues)):
            cell.attach(ue)
            on_attach(ue + 1)
        measured = cell.measure(on_subframe)
    measured.summary["agent"] = agent.cells() if agent else []
    return measured


class _Cell:
    def __init__(
        self,
        tree: Path,
        setup: Setup,
        flows: Sequence[Flow],
        folder: Path,
        policy_args: str,
        taps: Iterable[Complexes] | None,
        resources: ExitStack,
    ) -> None:
        self._setup, self._flows, self._folder = setup, flows, folder
        self._moved = (-1, time.monotonic())
        sockets = Path(resources.enter_context(private_folder()))
        radio = Radio(sockets, setup, self._require_progress, taps)
        self._radio = resources.enter_context(closing(radio))
        stack_config.write(folder, setup, radio, policy_args)

        self._stack = resources.enter_context(Stack(tree, folder, bool(setup.reconfigure_at)))
        core = self._stack.start_core()
        self._await(lambda: "SP-GW Initialized" in self._stack.output("epc"), _STALL_S, "srsepc")
        self._relay = S1Relay(core, stack_config.RELAY_ADDRESS, stack_config.CORE_ADDRESS)
        self._stack.start_enb()
        ues = [self._stack.start_ue(ue + 1) for ue in range(len(setup.ues))]
        self._traffic = Traffic(flows, ues, core, stack_config.GATEWAY_ADDRESS)

    def attach(self, ue: int) -> None:
        """Let one more UE find the cell, and return once a packet of its has reached the core."""
        self._radio.admit_ue()
        for subframe in range(_ATTACH_SUBFRAMES):
            if subframe % _GREETING_PERIOD_SUBFRAMES == 0:
                self._stack.require_running()
                for each in range(ue + 1):  # or srsenb would release the earlier ones
                    self._traffic.greet(each)
            self._step(in_lockstep=False)
            self._traffic.receive(0)
            if ue in self._traffic.greeted:
                return
        raise UlschedError(
            f"UE {ue + 1} did not attach within {_ATTACH_SUBFRAMES:,} subframes. Lower its path "
            f"loss, or see ue{ue + 1}.log, enb.log and epc.log in {self._folder}."
        )

    def measure(self, on_subframe: Callable[[int], None]) -> Measured:
        for _ in range(_SETTLING_SUBFRAMES):
            self._step(in_lockstep=True)
        window = range(self._radio.subframe, self._radio.subframe + self._setup.subframes)
        rntis = [int(found[-1], 16) for found in self._printed(_RANDOM_ACCESS)]
        before = self._count_events()
        reconfigurations = [int(1000 * at) for at in self._setup.reconfigure_at]
        self._radio.air.start()
        started = time.monotonic()
        for subframe in range(len(window)):
            self._traffic.send(subframe)
            for _ in range(reconfigurations.count(subframe)):
                self._relay.add_bearers()
            self._step(in_lockstep=True)
            self._traffic.receive(subframe + 1)
            on_subframe(subframe + 1)
        wall_s = time.monotonic() - started
        self._stack.require_running()

        scheduling: Summary = {}
        warmup = self._setup.warmup_subframes
        counted = window[warmup:]

        def trace_is_whole() -> bool:
            scheduling.update(scheduling_summary(self._folder / TRACE, counted, self._setup.prbs))
            return bool(scheduling["subframes"]["total"] == self._setup.cells * len(counted))

        self._await(trace_is_whole, _TRACE_DELAY_S, "srsenb's trace")
        events = self._count_events() - before
        downloads = (flow.downloaded_bytes.items() for flow in self._flows)
        downloaded_bytes = sum(size for each in downloads for at, size in each if at >= warmup)
        summary = {
            **scheduling,
            "reconnections": events["accesses"] - events["handovers"] - events["returns"],
            "handovers": events["handovers"],
            "returns_from_idle": events["returns"],
            "reconfigurations": self._relay.reconfigurations,
            "download_kbps": 8 * downloaded_bytes / len(counted),
            "first_subframe": window.start,
            "wall_seconds": wall_s,
        }
        return Measured(packets_of(self._flows, len(window)), rntis, summary)

    def _printed(self, pattern: re.Pattern[str]) -> list[list[str]]:
        names = (f"ue{ue + 1}" for ue in range(len(self._setup.ues)))
        return [pattern.findall(self._stack.output(name)) for name in names]

    def _count_events(self) -> Counter[str]:
        return Counter({name: sum(map(len, self._printed(_EVENTS[name]))) for name in _EVENTS})

    def _step(self, in_lockstep: bool) -> None:
        self._relay.pass_on()
        self._radio.step(in_lockstep)

    def _await(self, is_ready: Callable[[], bool], timeout_s: float, what: str) -> None:
        deadline = time.monotonic() + timeout_s
        while not is_ready():
            self._stack.require_running()
            if time.monotonic() > deadline:
                raise UlschedError(f"{what} was not ready in time. See the logs in {self._folder}.")
            time.sleep(0.05)

    def _require_progress(self) -> None:
        self._stack.require_running()
        subframe, since = self._moved
        if subframe != self._radio.subframe:
            self._moved = (self._radio.subframe, time.monotonic())
        elif time.monotonic() - since > _STALL_S and "lockstep" not in self._setup.policy_args:
            raise UlschedError(
                f"the cell has stood still for {_STALL_S:.0f} s. Check that srsRAN was built with "
                f"ZeroMQ, and see the logs in {self._folder}."
            )
