"""A whole srsRAN cell without a radio, stepped one subframe at a time."""

import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.hosts.agent_process import private_folder
from ulsched.hosts.commands import SERVER, Command, Commands, Service, phones_of
from ulsched.hosts.host import OnProgress
from ulsched.hosts.srsran import stack_config
from ulsched.hosts.srsran.live import LiveTraffic
from ulsched.hosts.srsran.radio import Radio
from ulsched.hosts.srsran.s1_relay import S1Relay
from ulsched.hosts.srsran.setup import Setup
from ulsched.hosts.srsran.stack import TRACE, Stack
from ulsched.hosts.srsran.trace import HARQ_ROUND_TRIP_MS, TTIS, first_tti
from ulsched.hosts.srsran.traffic import Flow, Traffic
from ulsched.results.summary import CommandEntry

DRAIN_SUBFRAMES = 5000

_STALL_S = 120.0
_ATTACH_SUBFRAMES = 10_000
_MARKER_PERIOD_SUBFRAMES = 50
_SETTLING_SUBFRAMES = 100
_RANDOM_ACCESS = re.compile(r"Random Access Complete\.\s*c-rnti=(0x\w+)")
_EVENTS = {
    "accesses": _RANDOM_ACCESS,
    "handovers": re.compile("HO successful"),
    "returns": re.compile("RRC Connection Release.*?Random Access Complete", re.DOTALL),
    "attachments": re.compile("Network attach successful"),
}


class Carried(NamedTuple):
    """What is known of a run beside its flows' packets and srsenb's trace."""

    window: range  # of the traffic, in subframes from srsenb's start
    adapters_subframe: int  # the number by which the agent knows the first of them
    wall_seconds: float
    first_rntis: list[int]  # of each UE, when the traffic began
    ue_of_rnti: dict[int, int]
    undrained_ues: list[int]
    attachments: int
    events: dict[str, int]
    services: list[Service]
    commands: list[CommandEntry]


def carry(
    tree: Path,
    setup: Setup,
    flows: list[Flow],
    commands: Sequence[Command],
    folder: Path,
    endpoint: str | None,
    on_progress: OnProgress,
) -> Carried:
    """Carry these flows under the agent at `endpoint`, or else under srsenb's own scheduler.

    srsRAN's configuration, logs and trace stay in `folder`. The cell stands still during
    `on_progress`, which is called after each subframe of the traffic. Live flows may add to
    `flows`.
    """
    with ExitStack() as resources:
        cell = _Cell(tree, setup, flows, commands, folder, endpoint, resources)
        for ue in range(len(setup.ues)):
            cell.attach(ue)
        return cell.carry(on_progress)


class _Cell:
    def __init__(
        self,
        tree: Path,
        setup: Setup,
        flows: list[Flow],
        commands: Sequence[Command],
        folder: Path,
        endpoint: str | None,
        resources: ExitStack,
    ) -> None:
        self._setup, self._folder, self._ues = setup, folder, range(len(setup.ues))
        self._moved = (-1, time.monotonic())
        private = Path(resources.enter_context(private_folder()))
        radio = Radio(private, setup, self._require_progress)
        self._radio = resources.enter_context(closing(radio))
        stack_config.write(folder, private, setup, radio, endpoint)

        is_relayed = bool(setup.scenario.testbed.reconfigure_at)
        self._stack = resources.enter_context(Stack(tree, folder, is_relayed))
        core = self._stack.start_core()
        self._await(lambda: "SP-GW Initialized" in self._stack.output("epc"), "srsepc")
        self._relay = S1Relay(core, stack_config.RELAY_ADDRESS, stack_config.CORE_ADDRESS)
        self._stack.start_enb()
        ues = [self._stack.start_ue(private / f"ue{ue + 1}.conf") for ue in self._ues]
        self._traffic = Traffic(flows, ues, core, stack_config.GATEWAY_ADDRESS)
        self._phones = phones_of(setup.scenario)
        self._networks = {phone.name: ues[phone.ue] for phone in self._phones}
        self._watch_phones = partial(LiveTraffic, self._phones, flows, ues, core)
        self._live: LiveTraffic | None = None
        self._commands = Commands(commands, folder, stack_config.GATEWAY_ADDRESS)
        self._commands.start({SERVER: core})
        if setup.scenario.agent.aqm == "mark":
            for network in ues:
                network.ask_for_ecn()

    def attach(self, ue: int) -> None:
        """Let one more UE find the cell, and return once a packet of its has reached the core."""
        self._radio.admit_ue()
        # The earlier UEs send too, or srsenb would release them.
        if self._unheard(range(ue + 1), _ATTACH_SUBFRAMES, in_lockstep=False):
            raise UlschedError(
                f"UE {ue + 1} did not attach within {_ATTACH_SUBFRAMES:,} subframes. Lower its "
                f"path loss, or see ue{ue + 1}.log, enb.log and epc.log in {self._folder}."
            )

    def carry(self, on_progress: OnProgress) -> Carried:
        for _ in range(_SETTLING_SUBFRAMES):
            self._step()
        window = range(self._radio.subframe, self._radio.subframe + self._setup.run.subframes)
        trace = self._folder / TRACE
        adapters_subframe = TTIS + first_tti(trace) + window.start  # it starts one wrap in
        first_rntis = [int(found[-1], 16) for found in self._printed(_RANDOM_ACCESS)]
        before = self._count_events()
        reconfigurations = [int(1000 * at) for at in self._setup.scenario.testbed.reconfigure_at]
        self._radio.air.start()
        self._live = live = self._watch_phones()
        self._commands.start(self._networks)
        started = time.monotonic()
        for subframe in range(len(window)):
            self._traffic.send(subframe)
            live.note_sent(subframe)
            for _ in range(reconfigurations.count(subframe)):
                self._relay.add_bearers()
            self._step()
            self._receive(subframe + 1)
            on_progress(subframe + 1)
        wall_seconds = time.monotonic() - started
        after, entries = self._count_events(), self._commands.finish()

        # srsue drops packets silently. Its bearer keeps their order, so once a later packet has
        # come through, whatever is still missing was not waiting but gone.
        undrained_ues = self._unheard(self._ues, DRAIN_SUBFRAMES, in_lockstep=True)
        for _ in range(2 * HARQ_ROUND_TRIP_MS):
            self._step()
        lines = self._setup.cells * (window.stop + HARQ_ROUND_TRIP_MS + 1)
        self._await(lambda: trace.read_bytes().count(b"verdict") >= lines, "srsenb's trace")

        accesses = enumerate(self._printed(_RANDOM_ACCESS))
        ue_of_rnti = {int(rnti, 16): ue for ue, rntis in accesses for rnti in rntis}
        counts = after - before
        events = {
            "reconnections": counts["accesses"] - counts["handovers"] - counts["returns"],
            "handovers": counts["handovers"],
            "returns_from_idle": counts["returns"],
            "reconfigurations": self._relay.reconfigurations,
        }
        return Carried(
            window,
            adapters_subframe,
            wall_seconds,
            first_rntis,
            ue_of_rnti,
            undrained_ues,
            after["attachments"],
            events,
            live.services,
            entries,
        )

    def _unheard(self, ues: range, subframes: int, in_lockstep: bool) -> list[int]:
        """Run until a new packet of each UE has reached the core. Return those that gave none."""
        self._traffic.await_markers(ues)
        for subframe in range(subframes):
            if subframe % _MARKER_PERIOD_SUBFRAMES == 0:
                self._stack.require_running()
                self._traffic.send_markers(ues)
            self._step(in_lockstep)
            self._receive(self._setup.run.subframes + 1)
            if not self._traffic.unheard:
                break
        return sorted(self._traffic.unheard)

    def _receive(self, subframe: int) -> None:
        self._traffic.receive(subframe)
        if self._live:
            self._live.note_received(subframe)

    def _printed(self, pattern: re.Pattern[str]) -> list[list[str]]:
        return [pattern.findall(self._stack.output(f"ue{ue + 1}")) for ue in self._ues]

    def _count_events(self) -> Counter[str]:
        return Counter({name: sum(map(len, self._printed(_EVENTS[name]))) for name in _EVENTS})

    def _step(self, in_lockstep: bool = True) -> None:
        self._relay.pass_on()
        self._radio.step(in_lockstep)

    def _await(self, is_ready: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _STALL_S
        while not is_ready():
            self._stack.require_running()
            if time.monotonic() > deadline:
                raise UlschedError(f"{what} was not ready in time. See the logs in {self._folder}.")
            time.sleep(0.05)

    def _require_progress(self) -> None:
        self._stack.require_running()
        subframe, since = self._moved
        policy_args = self._setup.scenario.testbed.enb_settings.get("scheduler.policy_args", "")
        if subframe != self._radio.subframe:
            self._moved = (self._radio.subframe, time.monotonic())
        elif time.monotonic() - since > _STALL_S and "lockstep" not in policy_args:
            raise UlschedError(
                f"the cell has stood still for {_STALL_S:.0f} s. Check that srsRAN was built with "
                f"ZeroMQ, and see the logs in {self._folder}."
            )
