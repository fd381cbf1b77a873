"""Schedules one cell's subframes under a policy."""

from collections.abc import Callable

from ulsched.jit import bind
from ulsched.policies.demand import fill_rewards
from ulsched.policies.interface import Policy
from ulsched.policies.survey import list_polls, new_ranking, survey
from ulsched.policies.turns import order_max_weight, order_round_robin, share_equally
from ulsched.policies.user import UserPolicy
from ulsched.policies.workspace import Workspace


class Scheduler:
    """Call `survey`, `reward` and `allocate` in turn; the grants are then in `space.issued`."""

    def __init__(self, space: Workspace, policy: str | Policy, cell_name: str) -> None:
        state, slots, problem, turns = space.state, space.slots, space.problem, space.turns
        self.space = space
        self._max_grants = state.cell["max_grants"]
        self._count = 0
        ranking = new_ranking(len(state.free))
        self._survey = bind(survey, state, ranking, slots)
        self._reward: Callable[[int], object]
        if policy == "max-weight":
            self._reward = bind(order_max_weight, state, slots, problem, turns, then=(0,))
            self._allocate = space.packer()
        elif policy == "rr":
            choose = bind(order_round_robin, state, slots, problem, turns, then=(0,))
            arguments = space.memory.plan, problem, space.limits, turns
            share = bind(share_equally, *arguments, then=(0, 0))
            self._reward = lambda count: share(count, choose(count))
            self._allocate = space.packer()
        elif isinstance(policy, str):
            self._reward = bind(fill_rewards, state, slots, problem, then=(0,))
            self._allocate = space.solver()
        else:
            user = UserPolicy(space, policy, cell_name)
            self._reward, self._allocate = user.ask, user.allocate
        self._always_asks = not isinstance(policy, str)
        self._polls = bool(state.cell[0]["poll_subframes"])
        if self._polls:
            self._list_polls = bind(list_polls, state, ranking, slots)
            self._pack = space.packer()

    def survey(self) -> None:
        """Bring the estimates up to date, and list the UEs to schedule."""
        self._count = self._survey()

    def reward(self) -> None:
        """State what serving each is worth."""
        if self._count or self._always_asks:
            self.space.fill_links(self._count)
            self._reward(self._count)

    def allocate(self) -> None:
        """Share out the band, and then spend what is left on polls."""
        space = self.space
        if self._count or self._always_asks:
            space.issue(self._allocate(self._count, self._max_grants.item()))
        if self._polls and (count := self._list_polls()):
            space.ask_nothing(count)
            space.issue(self._pack(count, self._max_grants.item()))
