"""The built-in policies. Help texts, validation, replay and plots all read this table."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ulsched.policies.rule import Rule


class BuiltIn(NamedTuple):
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
    "auto": BuiltIn(
        "auto:Auto", "light flows first, then streams by delay", "#332288", predicts=True
    ),
    "delay": BuiltIn("delay:Delay", "the oldest bits first", "#0072B2"),
    "queue": BuiltIn("queue:Queue", "the least sum of squared queues", "#E69F00"),
    "max-weight": BuiltIn("max_weight:MaxWeight", "by queue × spectral efficiency", "#D55E00"),
    "pf": BuiltIn("pf:ProportionalFair", "proportional fair", "#CC79A7"),
    "rr": BuiltIn("rr:RoundRobin", "equal shares in turn", "#009E73"),
    "m-lwdf": BuiltIn("m_lwdf:MLwdf", "modified largest weighted delay first", "#882255"),
    "exp-pf": BuiltIn("exp_pf:ExpPf", "the exponential rule", "#999933"),
    "log": BuiltIn("log:Log", "the LOG rule", "#44AA99"),
    "edf": BuiltIn("edf:Edf", "earliest deadline first", "#AA4499"),
    "stock": BuiltIn("rule:Rule", "the host's own scheduler", "#666666", uses_agent=False),
}
