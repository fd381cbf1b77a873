"""The paper's queue baseline: the longest queues gain most from shrinking."""

from ulsched.allocate.problem import QUEUE
from ulsched.policies.rule import ByReward


class Queue(ByReward):
    """Maximises −Σ weight · (the queue that remains)²."""

    kind = QUEUE
