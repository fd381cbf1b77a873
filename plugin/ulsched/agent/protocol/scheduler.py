"""Schedules one cell's subframes under a policy."""

from ulsched.allocate.workspace import Workspace
from ulsched.cell.candidates import select_polls
from ulsched.compile.kernels import bind
from ulsched.policies.rule import Rule


class Scheduler:
    """Once the demand table is filled, call `value`, and `allocate` with its count of UEs."""

    def __init__(self, space: Workspace, rule: Rule) -> None:
        state = space.state
        self._space, self._rule, self.value = space, rule, rule.value
        self._max_grants = state.cell["max_grants"].data  # far quicker to read than an array
        self._polls = bool(state.cell[0].poll_subframes)
        # Polls overwrite the table that a review starts from.
        keeps_waitlist = rule.keeps_waitlist and not self._polls
        self.review = space.reviewer(rule.value) if keeps_waitlist else None
        if self._polls:
            self._select_polls = bind(select_polls, state, space.ranking, space.slots)
            self._list, self._pack = space.lister(), space.packer()

    def allocate(self, count: int) -> None:
        """Share out the band, and spend what is left on polls. The grants go to `space.issued`."""
        space = self._space
        if count or self._rule.grants_unasked:
            space.issue(self._rule.grant(count, self._max_grants[0]))
        if self._polls and (count := self._select_polls()):
            self._list(count)
            space.issue(self._pack(count, self._max_grants[0]))
