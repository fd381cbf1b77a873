"""Shows a user's policy its cell. A field is worked out when the policy first reads it."""

import weakref
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Bools, Floats, Ints
from ulsched.cell import view
from ulsched.cell.view import Connected, GrantRow, RowLabel, UeRow
from ulsched.compile.kernels import bind
from ulsched.policies.auto import Auto
from ulsched.policies.interface import CellView, DemandView, RecentGrants
from ulsched.policies.lifetime import Instance
from ulsched.policies.steps import REASONS, read_worths
from ulsched.records import dtype_of, new_grid, new_table

_RECENT_GRANTS = 32  # a UE that is granted in every subframe has 8 pending, and more being retried
_REASONS, _OUTCOMES = np.array(REASONS), np.array(view.OUTCOMES)

Read = Callable[[], Any]


class _Field:
    """Asks the view's reader once. After that the instance's own attribute hides it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, shown: Any, _owner: type | None = None) -> Any:
        known = shown.__dict__
        value = known[self._name] = known["_reads"][self._name]()
        return value


class _Shown:
    """Stands before a public dataclass, whose fields it reads on demand."""

    _public: Any

    def __init_subclass__(cls) -> None:
        cls._public = cls.__bases__[-1]
        for each in fields(cls._public):
            setattr(cls, each.name, _Field(each.name))

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, each.name) for each in fields(self._public))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._public, self._values()


class _ShownDemand(_Shown, DemandView):
    pass


class _ShownCell(_Shown, CellView):
    def log(self, **values: ArrayLike) -> None:
        self.__dict__["_reads"]["log"](self, values)


class Reader:
    """Reads one cell's present subframe. Each step is taken at most once in it."""

    def __init__(self, space: Workspace, instance: Instance, cell_name: str) -> None:
        state, demand = space.state, space.demand
        self._state, self._instance = state, instance
        self._row_count = demand.totals["rows"].data  # far quicker to read than an array
        self._lent: list[weakref.ref[_Shown]] = []
        self._slots: Ints | None = None
        self._is_described = self._is_labelled = False

        self.connected = Connected(*np.zeros((2, len(state.context)), np.int64))
        ue_rows, labels = new_table(UeRow, len(state.context)), new_table(RowLabel, len(demand.row))
        self._list = bind(view.list_connected, state, self.connected)
        self._describe = bind(view.describe, state, ue_rows, True)
        self._add_predicted = bind(view.add_predicted, demand, self.connected, ue_rows)
        self._label = bind(view.label_rows, demand, self.connected, labels)
        about_ues = state, self.connected
        self._describe_subbands = bind(view.describe_subbands, *about_ues, then=(np.zeros((0, 0)),))
        no_grants = new_grid(GrantRow, 1, 1), (0, 0)
        self._describe_grants = bind(view.describe_grants, *about_ues, then=no_grants)
        self.value_as_auto = Auto(space).value
        self._read_worths = bind(read_worths, demand, then=(np.zeros(0),))

        self._group_of_ue = {ue: name for name, ues in instance.groups.items() for ue in ues}
        self._latest_groups = b"", _frozen(np.array([], str))
        subband_of_prb = _frozen(np.arange(len(state.free)) // state.channels.band[0].subband_prbs)
        now, ahead, origin, max_grants = (
            state.cell[name].data for name in ("now", "ahead_subframes", "origin", "max_grants")
        )
        self._cell_reads: dict[str, Any] = {
            **{name: partial(self._estimate, ue_rows[name]) for name in UeRow.__annotations__},
            "name": lambda: cell_name,
            "subframe": lambda: now[0] + ahead[0] - origin[0],
            "max_grants": lambda: max_grants[0],
            "free_prbs": lambda: _frozen(state.free.copy()),
            "subband_of_prb": lambda: subband_of_prb,
            "rnti": partial(self._of_context, state.context["rnti"]),
            "used_prbs": partial(self._of_context, state.context["used_prbs"]),
            "ue": self._ue,
            "group": self._group,
            "barred_prbs": self._barred_prbs,
            "subband_sinr_db": self._subband_sinr_db,
            "grants": self._grants,
            "demand": lambda: self._lend(_ShownDemand, self._demand_reads),
            "seed": lambda: instance.seed,
            "folder": lambda: instance.folder,
            "log": instance.log,
        }
        own = "lcg", "age_ms", "head_age_ms", "probability", "mandatory", "spare_only", "risk"
        self._demand_reads: dict[str, Read] = {
            **{name: partial(self._of_rows, demand.row[name]) for name in own},
            **{name: partial(self._of_labels, labels[name]) for name in RowLabel.__annotations__},
            "bytes": partial(self._of_rows, demand.row["size_bytes"]),
            "ue": lambda: _frozen(self._ue()[self._of_labels(labels["ue_index"])]),
            "reason": lambda: _frozen(_REASONS[self._of_rows(demand.row["reason"])]),
            "worth": self._worth,
        }

    def begin(self) -> None:
        """Forget the previous subframe."""
        self._slots, self._is_described, self._is_labelled = None, False, False
        self._lent.clear()

    def show(self) -> CellView:
        """Return a new view."""
        return self._lend(_ShownCell, self._cell_reads)

    def complete_kept_views(self) -> None:
        """Read every field of the views that the policy still holds, before the cell changes."""
        for lent in self._lent:
            if (shown := lent()) is not None:
                shown._values()

    def slots(self) -> Ints:
        """Return the slot of each UE that the policy sees."""
        if self._slots is None:
            self._slots = self.connected.slot[: self._list()]
        return self._slots

    def _lend(self, kind: type[_Shown], reads: dict[str, Any]) -> Any:
        shown = object.__new__(kind)
        shown.__dict__["_reads"] = reads
        self._lent.append(weakref.ref(shown))
        return shown

    def _estimate(self, column: NDArray[Any]) -> NDArray[Any]:
        count = len(self.slots())
        if not self._is_described:
            self._is_described = True
            self._describe()
            self._add_predicted()
        return _frozen(column[:count].copy())

    def _of_context(self, column: NDArray[Any]) -> NDArray[Any]:
        return _frozen(column[self.slots()])

    def _of_rows(self, column: NDArray[Any]) -> NDArray[Any]:
        return _frozen(column[: self._row_count[0]].copy())

    def _of_labels(self, column: NDArray[Any]) -> NDArray[Any]:
        if not self._is_labelled:
            self._is_labelled = True
            self.slots()
            self._label()
        return self._of_rows(column)

    def _ue(self) -> Ints:
        serial = self._state.context["serial"][self.slots()]
        return _frozen(np.where(serial > 0, serial - self._instance.first_serial, -1))

    def _group(self) -> NDArray[np.str_]:
        serials = self._state.context["serial"][self.slots()].tobytes()
        if serials != self._latest_groups[0]:
            names = [self._group_of_ue.get(ue, "") for ue in self._ue().tolist()]
            self._latest_groups = serials, _frozen(np.array(names, str))
        return self._latest_groups[1]

    def _barred_prbs(self) -> Bools:
        state, slots = self._state, self.slots()
        return _frozen(state.barred[slots] & state.context["restricted"][slots, None])

    def _subband_sinr_db(self) -> Floats:
        sinr_db = np.empty((len(self.slots()), self._state.channels.snr.shape[1]))
        self._describe_subbands(sinr_db)
        return _frozen(sinr_db)

    def _grants(self) -> RecentGrants:
        shape = len(self.slots()), _RECENT_GRANTS
        rows = np.zeros(shape, dtype_of(GrantRow))
        self._describe_grants(rows, shape)
        columns = {name: _frozen(rows[name]) for name in GrantRow.__annotations__}
        return RecentGrants(**columns | {"outcome": _frozen(_OUTCOMES[rows["outcome"]])})

    def _worth(self) -> Floats:
        worth = np.empty(self._row_count[0])
        self.value_as_auto()
        self._read_worths(worth)
        return _frozen(worth)


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(False)  # type: ignore[call-arg]  # write=False takes twice as long
    return array
