"""The steps that serve a cell, bound to its memory."""

from collections.abc import Callable, Mapping
from functools import partial
from time import perf_counter_ns
from typing import NamedTuple

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol import wire
from ulsched.agent.protocol.account import Account
from ulsched.agent.protocol.aqm import with_signals
from ulsched.agent.protocol.deciders import Deciders
from ulsched.agent.protocol.ingest import Tally, enter_events, open_report
from ulsched.agent.protocol.reply import new_reply_memory, write_reply
from ulsched.agent.protocol.settle import settle
from ulsched.agent.protocol.ue_repository import UeRepository
from ulsched.allocate.waitlist import Review
from ulsched.allocate.workspace import Workspace
from ulsched.cell.candidates import select_candidates, select_for_review
from ulsched.cell.view import UeRow, describe
from ulsched.compile.kernels import bind
from ulsched.errors import UlschedError
from ulsched.policies.interface import Policy
from ulsched.policies.lifetime import Instance
from ulsched.policies.loading import load_policy, share_params
from ulsched.policies.rule import Rule
from ulsched.policies.table import POLICIES
from ulsched.policies.user import UserPolicy
from ulsched.records import Table, new_table

# Neighbours have consecutive identities, as three sectors do: one edge, the other, the middle.
_ICIC_OFFSETS = (0.0, 1.0, 0.5)


class Choice(NamedTuple):
    """A policy that outlives snapshots, and so keeps a user's state."""

    start: Callable[[Workspace, str], Rule] | None  # given the cell's name too; None for the host's
    predicts: bool


def choose_policies(
    config: AgentConfig, policy: Policy | None, loaded: Mapping[str, Choice] = {}
) -> dict[str, Choice]:
    """Load the configuration's policies, but for those in `loaded`. `policy` replaces them."""
    if policy is not None:
        return {"": Choice(_users_rule(config, policy), bool(config.predict))}
    chosen = {}
    for name, params in share_params(config.policies, config.params).items():
        start = None
        if name in loaded:
            start = loaded[name].start
        elif name not in POLICIES:
            start = _users_rule(config, load_policy(name, params))
        elif POLICIES[name].uses_agent:
            start = partial(_built_in_rule, name, params)
        chosen[name] = Choice(start, config.predicts(name))
    return chosen


def _users_rule(config: AgentConfig, policy: Policy) -> Callable[[Workspace, str], Rule]:
    instance = Instance(policy, config.policy_seed, config.groups, config.first_serial)
    return partial(UserPolicy, instance)


def _built_in_rule(name: str, params: dict[str, object], space: Workspace, _cell: str) -> Rule:
    for key, value in params.items():
        if not isinstance(value, int | float):
            raise UlschedError(f"{name}'s parameter {key} is {value!r}. Give a number.")
    return POLICIES[name].load()(space, **params)


class _Steps(NamedTuple):
    predicts: bool
    value: Callable[[], None]
    allocate: Callable[[int], None]
    write: Callable[[], int]
    review: Callable[[int], None] | None = None


class ServedCell:
    """Every policy of an alternation works on the same estimates."""

    def __init__(
        self,
        config: AgentConfig,
        policies: dict[str, Choice],
        cell: pb.Cell,
        report: wire.Columns,
        tallies: Table[Tally],
        deciders: Deciders,
        pause: Callable[[], None],
    ) -> None:
        self.name, self.prbs, self.handshake = cell.name, cell.prbs, cell.SerializeToString()
        self.ues = UeRepository(config, cell)
        state = self.ues.state
        pause()
        icic_offset = _ICIC_OFFSETS[max(cell.cell_id - 1, 0) % len(_ICIC_OFFSETS)]
        self.space = space = Workspace(state, config.allocator, config.curve, icic_offset)
        pause()
        memory = new_reply_memory(pb.LIMIT_UES)
        self._frame = memory.frame.data
        self._rows = new_table(UeRow, pb.LIMIT_UES)
        self._open = bind(open_report, report, state, tallies)
        self._enter = bind(enter_events, report, state, False)
        self._select = bind(select_candidates, state, space.ranking, space.slots)
        self._enter_waitlisted = bind(enter_events, report, state, True)
        self._select_for_review = bind(select_for_review, state, space.slots)
        self._settle = bind(settle, state, space.issued, tallies)
        self._describe = bind(describe, state, self._rows, False)
        write = partial(bind, write_reply, report, state, space.issued, memory)
        self._write_grants, self._defer = write(pb.STATUS_GRANTS), write(pb.STATUS_DEFER)
        if config.aqm != "off":
            self._write_grants = with_signals(
                self._write_grants, state, memory.frame, config.aqm == "drop", config.aqm_target_ms
            )
        self._fill = space.filler()
        self._deciders, self._reviewed = deciders, False
        self.use_policies(config, policies, pause)

    def use_policies(
        self, config: AgentConfig, policies: dict[str, Choice], pause: Callable[[], None]
    ) -> None:
        """Serve the next report with these policies and their turns. The estimates stay."""
        self._steps = {}
        for name, choice in policies.items():
            pause()
            if choice.start is None:
                self._steps[name] = _Steps(False, _nothing, _nothing, self._defer)
                continue
            rule = choice.start(self.space, self.name)
            self._steps[name] = _Steps(
                choice.predicts,
                rule.value,
                self.space.granter(rule.grant, rule.grants_unasked),
                self._write_grants,
                Review(self.space, rule.value) if rule.keeps_waitlist else None,
            )
        pause()
        self._config, self._slice_ends = config, 0
        self.policy, self._present = next(iter(self._steps.items()))

    def serve(self, subframe: int) -> bytes:
        """Return the reply to the report in hand."""
        if subframe >= self._slice_ends:
            self._next_slice(subframe)
        _, value, allocate, write, _ = self._present
        self._open()
        self._enter()
        count = self._fill(self._select())
        value()
        allocate(count)
        return self._frame[: write()].tobytes()

    def serve_timed(self, subframe: int, started_ns: int, stage_ns: dict[str, int]) -> bytes:
        """Like `serve`, and note the time of each stage."""
        if subframe >= self._slice_ends:
            self._next_slice(subframe)
        _, value, allocate, write, _ = self._present
        decoded_ns = perf_counter_ns()
        self._open()
        self._enter()
        count = self._fill(self._select())
        estimated_ns = perf_counter_ns()
        value()
        rewarded_ns = perf_counter_ns()
        allocate(count)
        allocated_ns = perf_counter_ns()
        reply = self._frame[: write()].tobytes()
        stage_ns["encode"] = perf_counter_ns() - allocated_ns
        stage_ns["allocate"] = allocated_ns - rewarded_ns
        stage_ns["reward"] = rewarded_ns - estimated_ns
        stage_ns["estimate"] = estimated_ns - decoded_ns
        stage_ns["decode"] = decoded_ns - started_ns
        return reply

    def settle(self) -> None:
        """Do what the reply did not need."""
        count = 0
        if self._reviewed:
            self._enter_waitlisted()
            count = self._select_for_review()
        self._reviewed = self._settle() and self._present.review is not None
        if self._reviewed and self._present.review:
            self._present.review(count)

    def clear(self) -> None:
        """Start again from a snapshot with the same handshake: far quicker than a new cell."""
        self.ues.clear()
        self._slice_ends = 0

    def describe(self) -> Table[UeRow]:
        """Return a `UeRow` for each UE."""
        return self._rows[: self._describe()].copy()

    def account(self, earlier: Account) -> Account:
        """Return what it has decided, added to what came before its snapshot."""
        cell = self.ues.state.cell[0]
        counts = {
            "grants": int(cell.predicted_grants),
            "hits": int(cell.predicted_hits),
            "wasted_prbs": round(cell.wasted_prbs),
        }
        return earlier.plus(self.name, counts, self.ues.state)

    def _next_slice(self, subframe: int) -> None:
        slice_ms, self._slice_ends = self._config.slice_ms, 1 << 62
        if len(self._steps) > 1:
            self.policy = self._config.policy_at(subframe)
            self._present = self._steps[self.policy]
            self._slice_ends = (subframe // slice_ms + 1) * slice_ms
        self._deciders.begin_turn(subframe, is_hosts=self._present.write is self._defer)
        cell = self.ues.state.cell[0]
        cell.predicts, cell.keeps_waitlist = self._present.predicts, bool(self._present.review)


def _nothing(_count: int = 0) -> None:
    pass
