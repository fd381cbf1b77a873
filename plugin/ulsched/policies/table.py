"""The built-in policies. Help texts, validation, replay and plots all read this table."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ulsched.policies.rule import Rule


class Row(NamedTuple):
    """One policy. Its module loads on first use, so reading the table needs no compiler."""

    rule: str  # module:Class in this folder
    summary: str
    colour: str  # from Okabe and Ito's and Tol's palettes, which suit any colour vision
    uses_agent: bool = True  # if not, the host's own scheduler serves every subframe
    predicts: bool = False  # unless `predict` says otherwise

    def load(self) -> "type[Rule]":
        """Return its class."""
        module, _, name = self.rule.partition(":")
        return getattr(import_module(f"ulsched.policies.{module}"), name)


DEFAULT = "auto"
POLICIES = {
    "auto": Row("auto:Auto", "light flows first, then streams by delay", "#332288", predicts=True),
    "delay": Row("delay:Delay", "the oldest bits first", "#0072B2"),
    "queue": Row("queue:Queue", "the least sum of squared queues", "#E69F00"),
    "max-weight": Row("max_weight:MaxWeight", "by queue × spectral efficiency", "#D55E00"),
    "pf": Row("pf:ProportionalFair", "proportional fair", "#CC79A7"),
    "rr": Row("rr:RoundRobin", "equal shares in turn", "#009E73"),
    "m-lwdf": Row("m_lwdf:MLwdf", "modified largest weighted delay first", "#882255"),
    "exp-pf": Row("exp_pf:ExpPf", "the exponential rule", "#999933"),
    "log": Row("log:Log", "the LOG rule", "#44AA99"),
    "edf": Row("edf:Edf", "earliest deadline first", "#AA4499"),
    "stock": Row("rule:Rule", "the host's own scheduler", "#666666", uses_agent=False),
}
