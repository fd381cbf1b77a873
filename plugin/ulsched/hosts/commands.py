"""Live flows, and the user's commands, each in the network of a phone or of the server."""

import os
import re
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.experiments.flow import Flow
from ulsched.experiments.scenario import Scenario
from ulsched.hosts.namespace import Namespace
from ulsched.hosts.ns3.ip_flows import protocol_name
from ulsched.results.layout import Layout
from ulsched.results.summary import CommandEntry

SERVER = "server"
MAX_PHONES = 64

_GRACE_S = 2.0  # for a command to print its totals, after SIGINT


class Phone(NamedTuple):
    """A live flow of one UE."""

    flow: int
    ue: int
    settings: Flow
    number: int  # among those of its class, from 1
    name: str  # with that number, if there are several


class Command(NamedTuple):
    """A line for the shell, and where it runs."""

    text: str
    phone: Phone | None  # None: the server

    @property
    def place(self) -> str:
        """The name of its network."""
        return self.phone.name if self.phone else SERVER


class Service(NamedTuple):
    """A live flow's packets of one protocol and port: a flow of their own in the results."""

    flow: int  # a phone's first has the planned number, and the others follow all planned flows
    planned_flow: int
    protocol: int
    port: int  # the lower of the two; 0: none


def phones_of(scenario: Scenario) -> list[Phone]:
    """Return the live flows, in the order of the run's flows."""
    groups = scenario.ue_groups
    flows = [(ue, flow) for ue, group in enumerate(groups) for flow in group.flows]
    live = [(n, ue, flow) for n, (ue, flow) in enumerate(flows) if flow.is_live]
    if len(live) > MAX_PHONES:
        raise UlschedError(f"{scenario.name} has {len(live)} live flows. Use at most {MAX_PHONES}.")
    totals, seen = Counter(flow.class_name for *_, flow in live), Counter[str]()
    phones = []
    for number, ue, flow in live:
        name = flow.class_name
        seen[name] += 1
        own_name = f"{name}.{seen[name]}" if totals[name] > 1 else name
        phones.append(Phone(number, ue, flow, seen[name], own_name))
    return phones


def with_services(planned: Layout, scenario: Scenario, services: Iterable[Service]) -> Layout:
    """Return the layout in which each service is a flow."""
    labels = dict(enumerate(planned.flows))
    phones = {phone.flow: phone for phone in phones_of(scenario)}
    for service in services:
        label, phone = planned.flows[service.planned_flow], phones[service.planned_flow]
        protocol, is_upload = protocol_name(service.protocol), phone.settings.upload
        if is_upload is None:  # TCP takes what it is given, so its delay is only its own queue's
            is_upload = protocol == "tcp" and not phone.settings.budget_ms
        details = {"network": phone.name, "protocol": protocol, "port": service.port}
        labels[service.flow] = replace(
            label,
            kind="upload" if is_upload else "timed",
            is_steady=False,
            is_tcp=protocol == "tcp",
            details={**label.details, **details},
        )
    return replace(planned, flows=[labels[number] for number in range(len(labels))])


def parse_commands(texts: Sequence[str], scenario: Scenario) -> list[Command]:
    """Read each NAME=COMMAND. The name of several phones gives a command for each."""
    phones = phones_of(scenario)
    commands = []
    for text in texts:
        name, _, line = (part.strip() for part in text.partition("="))
        if not line:
            raise UlschedError(
                f"--run {text} is not NAME=COMMAND. Write it like --run 'server=iperf3 -s'."
            )
        if name == SERVER:
            commands.append(Command(line, None))
        elif named := [
            phone for phone in phones if name in (phone.name, phone.settings.class_name)
        ]:
            commands += [Command(line, phone) for phone in named]
        else:
            names = dict.fromkeys(
                n for phone in phones for n in (phone.settings.class_name, phone.name)
            )
            raise UlschedError(
                f'--run names {name!r}, which is no flow with traffic = "live" in {scenario.name}. '
                f"Choose from: {', '.join([SERVER, *names])}."
            )
    return commands


class Commands:
    """Runs them in the working folder, each with its output in a file of `folder`."""

    def __init__(self, commands: Sequence[Command], folder: Path, server_address: str) -> None:
        self._commands, self._folder, self._server_address = commands, folder, server_address
        self._started: list[tuple[Command, Path, subprocess.Popen[bytes]]] = []

    def start(self, networks: Mapping[str, Namespace]) -> None:
        """Start those whose networks are among these, by name."""
        for command in self._commands:
            if command.place in networks:
                environment = os.environ | {"SERVER": self._server_address}
                if command.phone:
                    environment["PHONE"] = str(command.phone.number)
                log, shell = self._new_log(command.place), ["/bin/sh", "-c", command.text]
                process = networks[command.place].start(shell, log, environment, Path.cwd())
                self._started.append((command, log, process))

    def finish(self) -> list[CommandEntry]:
        """Interrupt those that still run, as Ctrl-C would. Closing their networks kills them."""
        entries: list[CommandEntry] = [
            {
                "network": command.place,
                "command": command.text,
                "log": log.name,
                "status": process.poll(),
            }
            for command, log, process in self._started
        ]
        running = [process for *_, process in self._started if process.returncode is None]
        for process in running:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)
        deadline = time.monotonic() + _GRACE_S
        while time.monotonic() < deadline and any(map(_group_runs, running)):
            time.sleep(0.02)
        return entries

    def _new_log(self, place: str) -> Path:
        stem, taken = re.sub(r"[^\w.-]", "_", place), {log for _, log, _ in self._started}
        names = (f"{stem}-{n}.out" if n > 1 else f"{stem}.out" for n in range(1, len(taken) + 2))
        return next(self._folder / name for name in names if self._folder / name not in taken)


def _group_runs(shell: "subprocess.Popen[bytes]") -> bool:
    """The shell may end before the programs that it started."""
    shell.poll()
    try:
        os.killpg(shell.pid, 0)
    except ProcessLookupError:
        return False
    return True
