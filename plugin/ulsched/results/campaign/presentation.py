"""The user's choice of names and classes in a report. It changes no run."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.results.campaign.analysis import Groups, classes_of
from ulsched.results.campaign.outcome import Finished
from ulsched.results.campaign.settings import Setting, scheduler_names


class Presentation(NamedTuple):
    """What to call the schedulers, and which classes to show."""

    names: Mapping[str, str] = MappingProxyType({})  # by policy, or by a scheduler's whole name
    classes: Sequence[str] = ()  # in this order; none means all

    def named(self, settings: Iterable[Setting]) -> dict[Setting, Setting]:
        """Return each setting with the name that it is shown under."""
        usual = scheduler_names(settings)
        for key in self.names.keys() - {*usual.values(), *(each.policy for each in usual)}:
            known = "; ".join(dict.fromkeys(usual.values()))
            raise UlschedError(f"--name: there is no scheduler {key!r}. Choose from: {known}.")
        labels = {
            setting: self.names.get(name)
            or self.names.get(setting.policy, setting.policy) + name.removeprefix(setting.policy)
            for setting, name in usual.items()
        }
        if len(set(labels.values())) < len(set(usual.values())):
            raise UlschedError("--name gives two schedulers one name. Give each its own.")
        return {s: s._replace(label=labels[s] * (labels[s] != usual[s])) for s in usual}

    def check_classes(self, known: Collection[str]) -> None:
        """Refuse a chosen class that is not one of these."""
        for name in self.classes:
            if name not in known:
                choices = ", ".join(dict.fromkeys(known))
                raise UlschedError(f"--class: there is no class {name!r}. Choose from: {choices}.")

    def shown(self, groups: Groups, named: Mapping[Setting, Setting]) -> Groups:
        """Return the groups under their names, less the classes that were not chosen."""
        self.check_classes(classes_of(groups))
        found = {named[s]: [*map(self._chosen, runs)] for s, runs in groups.items()}
        return {s: runs for s, runs in found.items() if classes_of({s: runs})}

    def _chosen(self, each: Finished) -> Finished:
        classes = each.summary["classes"]
        kept = {name: classes[name] for name in self.classes or classes if name in classes}
        return each._replace(summary=each.summary | {"classes": kept})
