"""Schedules one cell's subframes under a policy."""

from collections.abc import Callable

from ulsched.allocate.demand import fill_links, fill_rewards
from ulsched.allocate.problem import Limits, Problem
from ulsched.allocate.turns import order_max_weight, order_round_robin, share_equally
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Ints
from ulsched.cell.state import CellState
from ulsched.cell.survey import list_polls
from ulsched.compile.kernels import bind, kernel
from ulsched.policies.interface import Policy
from ulsched.policies.user import UserPolicy


class Scheduler:
    """After a `survey`, call `reward` and `allocate` with its count of UEs."""

    reward: Callable[[int], None]  # states what serving each is worth

    def __init__(self, space: Workspace, policy: str | Policy, cell_name: str) -> None:
        state = space.state
        self._space = space
        self._max_grants = state.cell["max_grants"]
        self._always_grants = not isinstance(policy, str)
        if policy in ("max-weight", "rr"):
            self.reward, self._grant = _taking_turns(space, policy == "rr"), space.packer()
        elif isinstance(policy, str):
            arguments = state, space.slots, space.problem, space.limits
            self.reward, self._grant = bind(_state_problem, *arguments, then=(0,)), space.solver()
        else:
            user = UserPolicy(space, policy, cell_name)
            self.reward, self._grant = user.ask, user.allocate
        self._polls = bool(state.cell[0]["poll_subframes"])
        if self._polls:
            self._list_polls = bind(list_polls, state, space.ranking, space.slots)
            self._pack = space.packer()

    def allocate(self, count: int) -> None:
        """Share out the band, and spend what is left on polls. The grants go to `space.issued`."""
        space = self._space
        if count or self._always_grants:
            space.issue(self._grant(count, self._max_grants.item()))
        if self._polls and (count := self._list_polls()):
            space.ask_nothing(count)
            space.issue(self._pack(count, self._max_grants.item()))


def _taking_turns(space: Workspace, round_robin: bool) -> Callable[[int], None]:
    problem, turns = space.problem, space.turns
    ordering = order_round_robin if round_robin else order_max_weight
    order = bind(ordering, space.state, space.slots, problem, turns, then=(0,))
    if round_robin:
        share = bind(share_equally, space.memory.plan, problem, space.limits, turns, then=(0, 0))

    def reward(count: int) -> None:
        space.fill_links(count)
        chosen = order(count)
        if round_robin:
            share(count, chosen)

    return reward


@kernel
def _state_problem(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, count: int
) -> None:
    fill_links(state, slots, problem, limits, count)
    fill_rewards(state, slots, problem, count)
