"""Changes a scenario's settings by dotted name, such as cell.prbs."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeVar, cast

from pydantic import ValidationError

from ulsched.errors import UlschedError
from ulsched.experiments.program import Program
from ulsched.experiments.scenario import Scenario
from ulsched.results.campaign.settings import flattened
from ulsched.textfiles import explain

_Workload = TypeVar("_Workload", bound=Scenario | Program)


def with_settings(scenario: _Workload, settings: Mapping[str, Any]) -> _Workload:
    """Return a checked copy with these settings. In a name, * stands for every entry of a list."""
    if not settings:
        return scenario
    table = scenario.model_dump(exclude_unset=True)
    for name, value in settings.items():
        if not _put(table, name.split("."), value):
            raise _no_such_setting(scenario, name)
    try:
        return cast(_Workload, scenario.model_validate(table))
    except ValidationError as error:
        if (first := error.errors()[0])["type"] == "extra_forbidden":
            start = ".".join(map(str, first["loc"]))
            name = next((name for name in settings if name.startswith(start)), start)
            raise _no_such_setting(scenario, name) from None
        raise UlschedError(f"in {scenario.name}, {explain(error)}") from None


def _put(node: Any, path: list[str], value: Any) -> bool:
    key, *rest = path
    places: list[Any] = []
    if isinstance(node, list):
        places = [index for index in range(len(node)) if key in ("*", str(index))]
    elif isinstance(node, dict):
        places = [key]
        node.setdefault(key, {})
    for place in places:
        if not rest:
            node[place] = value
        elif not _put(node[place], rest, value):
            return False
    return bool(places)


def _no_such_setting(scenario: Scenario | Program, name: str) -> UlschedError:
    known = dict(flattened(scenario.model_dump(mode="json")))
    close = [k for k in known if k.endswith(f".{name}")] or get_close_matches(name, known, n=1)
    advice = f"Did you mean {close[0]}?" if close else "Name one like cell.prbs or ues.0.count."
    return UlschedError(f"{scenario.name} has no setting {name}. {advice}")
