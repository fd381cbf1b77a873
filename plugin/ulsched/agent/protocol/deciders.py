"""Who has scheduled a cell's subframes, and why it was not the agent."""

from collections import Counter
from collections.abc import Mapping

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Ints

VERDICTS = {name.removeprefix("VERDICT_").lower(): at for name, at in pb.Verdict.items() if at}
# A fallback is a subframe that the agent was to decide, and the host's own scheduler served.
FALLBACKS = {
    "late": "the agent's replies came late (run `ulsched doctor`)",
    "absent": "the agent was frozen, restarting or refusing the cell",
    "invalid": "replies failed the hook's checks (the host prints which)",
}
LEAST_SHARE = 0.99  # as srsenb's console has it


class Deciders:
    """Counts subframes by verdict, with two corrections to what the reports say.

    A subframe that no report covers was the host's, so it counts as absent. In the turn of the
    host's own scheduler a missed reply changes nothing, so it counts as deferred.
    """

    def __init__(self, reported: Ints) -> None:
        """`reported` is a running count of each verdict in the reports."""
        self._reported, self._counted = reported, reported.copy()
        self._subframe: int | None = None
        self._is_hosts_turn = False
        self._counts = Counter[str]()

    def begin_turn(self, subframe: int, is_hosts: bool) -> None:
        """Note whose turn it is from this subframe on."""
        self.until(subframe)
        self._is_hosts_turn = is_hosts

    def until(self, subframe: int) -> dict[str, int]:
        """Return the count of each verdict, given the latest report's subframe."""
        new = {name: int(self._reported[at] - self._counted[at]) for name, at in VERDICTS.items()}
        for name, count in new.items():
            self._counts["deferred" if self._is_hosts_turn and name in FALLBACKS else name] += count
        if self._subframe is not None:
            # One more is allowed for, as a turn begins before its first report is counted.
            unreported = subframe - self._subframe - self._counts.total() - 1
            self._counts["deferred" if self._is_hosts_turn else "absent"] += max(unreported, 0)
        self._counted[:] = self._reported
        if self._subframe is None or subframe < self._subframe + self._counts.total() - 1:
            self._subframe = subframe - self._counts.total()  # the host began, or began anew
        return {name: self._counts[name] for name in VERDICTS}


def agents_share(verdicts: Mapping[str, int]) -> float | None:
    """Return the share that the agent decided of the subframes that were its to decide."""
    due = verdicts["agent"] + sum(verdicts[name] for name in FALLBACKS)
    return verdicts["agent"] / due if due > 0 else None


def in_words(verdicts: Mapping[str, int]) -> str:
    """Return a sentence on who scheduled these subframes."""
    share, total = agents_share(verdicts), sum(verdicts.values())
    if share is None:
        return f"The agent left all {total:,} subframes to the host's own scheduler."
    due = total - verdicts["deferred"]
    sentence = f"The agent decided {share:.1%} of the {due:,} subframes that were its to decide."
    causes = [f"in {verdicts[name]:,}, {why}" for name, why in FALLBACKS.items() if verdicts[name]]
    if causes:
        sentence += f" The host's own scheduler served the rest: {'; '.join(causes)}."
    return sentence
