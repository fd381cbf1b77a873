"""The agent's side of `ulsched control`.

A thread of its own reads each request and tries a new configuration out, so that a bad one never
reaches a cell. The serving thread then makes the change between two reports, and records it there.

A request loads no code. Otherwise whoever can reach the socket, such as the user who started the
agent under sudo, could run any file with the agent's rights.
"""

import json
import logging
import os
import queue
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession, warm_up
from ulsched.agent.serve.endpoint import control_path, private_listener
from ulsched.agent.serve.requests import MAX_REQUEST_BYTES, PATIENCE_S, Request
from ulsched.agent.serve.server import Peer, Server
from ulsched.agent.watch.recording import Note, PhoneName, Recorder
from ulsched.errors import UlschedError
from ulsched.policies.loading import parameters, share_params
from ulsched.policies.table import POLICIES
from ulsched.textfiles import explain

CHANGEABLE = ("policy", "params", "predict", "classes", "alternate", "slice_ms", "slice_seed")

_READ_TIMEOUT_S = 2.0  # a client that says nothing holds up the others for this long

State = dict[str, Any]

_log = logging.getLogger(__name__)


class Control:
    """Give `carry_out` to the server as a chore, and enter `listening`."""

    def __init__(
        self, config: AgentConfig, allowed_policies: Sequence[str], recorder: Recorder | None
    ) -> None:
        """Load every policy that a request may choose, so that none is compiled beside a cell."""
        self._config, self._recorder = config, recorder
        self._first_params = config.params
        self._allowed = list(dict.fromkeys([*POLICIES, *config.policies, *allowed_policies]))
        self._waiting: queue.SimpleQueue[tuple[Callable[[Server], None], Future[State]]]
        self._waiting = queue.SimpleQueue()
        plain = config.model_copy(update={"params": {}, "alternate": list(POLICIES)})
        warm_up(plain)
        for name in allowed_policies:
            parameters(name)  # imports it
        if allowed_policies:
            warm_up(plain, _Idle())

    @contextmanager
    def listening(self, endpoint: str) -> Iterator[None]:
        """Take requests for the agent at this endpoint."""
        with private_listener(control_path(endpoint)) as listener:
            threading.Thread(target=self._listen, args=[listener], daemon=True).start()
            try:
                yield
            finally:
                listener.shutdown(socket.SHUT_RDWR)

    def carry_out(self, server: Server) -> None:
        """Make the change that waits, if any. Only the serving thread may call this."""
        if self._waiting.empty():
            return
        change, outcome = self._waiting.get()
        try:
            change(server)
            outcome.set_result(self._state(server))
        except UlschedError as error:
            outcome.set_exception(error)

    def _listen(self, listener: socket.socket) -> None:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # for this thread alone
        with suppress(OSError):  # the listener was shut down
            while True:
                link, _ = listener.accept()
                with suppress(OSError), link, link.makefile("rb") as lines:
                    link.settimeout(_READ_TIMEOUT_S)
                    answer = self._answer(lines.readline(MAX_REQUEST_BYTES))
                    link.settimeout(PATIENCE_S)
                    link.sendall(json.dumps(answer).encode() + b"\n")

    def _answer(self, line: bytes) -> State:
        try:
            request = Request.model_validate_json(line)
            change: Callable[[Server], None] = partial(self._annotate, request)
            if request.settings is not None:
                change = partial(self._adopt, self._checked(request.settings))
            outcome: Future[State] = Future()
            self._waiting.put((change, outcome))
            return outcome.result()
        except ValidationError as error:
            return {"error": f"{explain(error)} Nothing was changed."}
        except Exception as error:  # whatever a request brings about, the next one is served
            return {"error": f"{error} Nothing was changed."}

    def _checked(self, given: dict[str, Any]) -> AgentConfig:
        """Return the present configuration with these settings, once it has served a report."""
        present = self._config
        turns: dict[str, Any] = {"alternate": []} if "policy" in given else {}
        config = AgentConfig.model_validate(present.model_dump() | turns | given)
        for name in given.keys() - {"version", *CHANGEABLE}:
            if getattr(config, name) != getattr(present, name):
                raise UlschedError(f"{name} cannot change while the agent runs. Restart it.")
        for name in config.policies:
            if name not in self._allowed:
                raise UlschedError(
                    f"this agent has no policy {name!r}. Use one of {', '.join(self._allowed)}. "
                    "For your own, start the agent with --allow-policy FILE.py:NAME."
                )
        config = config.model_copy(update={"params": self._params(config, given.get("params", {}))})
        for name, params in share_params(config.policies, config.params).items():
            alone = config.model_copy(update={"policy": name, "alternate": [], "params": params})
            CellSession(alone).handle(_rehearsal().SerializeToString())
        return config

    def _params(self, config: AgentConfig, given: dict[str, Any]) -> dict[str, Any]:
        """Return the given parameters, and those earlier ones that the policies take."""
        for key, value in given.items():  # a text could name a file for the policy to load
            if not isinstance(value, int | float) and value != self._first_params.get(key):
                raise UlschedError(
                    f"the parameter {key} can change only to a number, true or false."
                )
        earlier = self._first_params | self._config.params
        taken = [parameters(name) for name in config.policies]
        kept = [key for key in earlier if any(keys is None or key in keys for keys in taken)]
        return {key: earlier[key] for key in kept} | given

    def _adopt(self, config: AgentConfig, server: Server) -> None:
        self._config = server.config = config
        self._record(Note(config=config))
        _log.info("the settings changed; the policy is %s", " and ".join(config.policies))

    def _annotate(self, request: Request, server: Server) -> None:
        if request.mark:
            if not self._recorder or self._recorder.failure:
                raise UlschedError("a mark goes into the recording, and this agent keeps none.")
            self._record(Note(mark=request.mark))
        elif request.name and request.rnti is not None:
            cell, session = _cell_of(server, request.rnti, request.cell)
            session.phones.name(request.rnti, request.name)
            self._record(Note(phone=PhoneName(cell=cell, rnti=request.rnti, name=request.name)))

    def _record(self, note: Note) -> None:
        if self._recorder:
            self._recorder.note(note)

    def _state(self, server: Server) -> State:
        recorder = self._recorder
        return {
            "version": 1,
            "endpoint": server.endpoint,
            "config": server.config.model_dump(mode="json"),
            "recording": str(recorder.path) if recorder else None,
            "recording_failure": recorder.failure if recorder else None,
            "cells": [
                _cell_state(peer, peer.session) for peer in server.peers.values() if peer.session
            ],
        }


class _Idle:
    """Stands for any user's policy while the kernels that serve those are loaded."""

    def decide(self, cell: Any) -> Any:
        raise NotImplementedError


def _cell_of(server: Server, rnti: int, cell: int | None) -> tuple[int, CellSession]:
    found = [
        (peer.number, peer.session)
        for peer in server.peers.values()
        if peer.session and rnti in peer.session.phones and cell in (None, peer.number)
    ]
    if not found:
        raise UlschedError(f"no phone has RNTI {rnti}. `ulsched control status` lists them.")
    if len(found) > 1:
        raise UlschedError(f"several cells have a phone with RNTI {rnti}. Add --cell.")
    return found[0]


def _cell_state(peer: Peer, session: CellSession) -> State:
    status = session.status()
    ues = zip(
        status.rnti.tolist(), status.queue_bytes.tolist(), status.hol_ms.tolist(), strict=True
    )
    return {
        "cell": peer.number,
        "name": status.name,
        "policy": status.policy,
        "subframe": status.subframe,
        "ahead_subframes": status.ahead_subframes,
        "subframes": status.verdicts,
        "recent_subframes": peer.problems.window or status.verdicts,
        "ues": [
            {"rnti": rnti, "name": status.phone_names.get(rnti), "queue_bytes": size, "hol_ms": ms}
            for rnti, size, ms in ues
        ],
    }


def _rehearsal() -> pb.Report:
    """Return the snapshot of a cell with one UE that has data."""
    cell = pb.Cell(name="rehearsal", prbs=6, sends_truth=True, max_transmissions=4)
    cell.feedback_delay_subframes = cell.harq_round_trip_subframes = 8
    return pb.Report(
        version=pb.VERSION_1,
        cell=cell,
        ues=[pb.Ue(rnti=70, bearers=[pb.Bearer(lcid=3, lcg=2, qci=9)])],
        max_grants=1,
        free_first_prb=[0],
        free_prbs=[6],
        bsr_rnti=[70],
        bsr_age=[0],
        bsr_index=[0, 0, 30, 0],
    )
