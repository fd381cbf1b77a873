"""What every policy gives the scheduler. Each cell has an instance, which may keep state."""

from collections.abc import Callable

from ulsched.allocate.demand import state_problem
from ulsched.allocate.workspace import Workspace
from ulsched.compile.kernels import bind


class Rule:
    """Two steps, each given the number of rows in use. Row r is the UE in `space.slots[r]`."""

    reward: Callable[[int], None]  # states what serving each row is worth
    grant: Callable[[int, int], int]  # given the most grants too, fills `space.grants` and counts
    grants_unasked = False  # `grant` is called even if no UE is due

    def __init__(self, space: Workspace) -> None:
        pass


class ByReward(Rule):
    """Maximises the sum of rewards. A flow has the reward `kind`, unless its class names one."""

    kind: int

    def __init__(self, space: Workspace) -> None:
        self.reward = bind(state_problem, *space.rows, self.kind, then=(0,))
        self.grant = space.solver()
