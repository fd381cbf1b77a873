"""Schedules one cell's subframes under a policy."""

from ulsched.allocate.workspace import Workspace
from ulsched.cell.polls import list_polls
from ulsched.compile.kernels import bind
from ulsched.policies.rule import Rule


class Scheduler:
    """After a `survey`, call `reward` and `allocate` with its count of UEs."""

    def __init__(self, space: Workspace, rule: Rule) -> None:
        state = space.state
        self._space, self._rule, self.reward = space, rule, rule.reward
        self._max_grants = state.cell["max_grants"].data  # far quicker to read than an array
        self._polls = bool(state.cell[0]["poll_subframes"])
        if self._polls:
            self._list_polls = bind(list_polls, state, space.ranking, space.slots)
            self._pack = space.packer()

    def allocate(self, count: int) -> None:
        """Share out the band, and spend what is left on polls. The grants go to `space.issued`."""
        space = self._space
        if count or self._rule.grants_unasked:
            space.issue(self._rule.grant(count, self._max_grants[0]))
        if self._polls and (count := self._list_polls()):
            space.ask_nothing(count)
            space.issue(self._pack(count, self._max_grants[0]))
