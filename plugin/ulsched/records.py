"""Records that kernels read and write in place, with fields that mypy checks.

A record is declared as a class of annotations. It is never instantiated: `new_table` makes a
structured array, whose elements have those fields both in kernels and in Python.
"""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, cast, get_args, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import record_type, zeros

R = TypeVar("R")

Int32 = Annotated[int, "i4"]  # any other field is Annotated with its dtype too
_DTYPES = {int: "i8", float: "f8", bool: "?"}


class Table(Protocol[R]):
    """A one-dimensional array of records. A field's name gives its column, outside kernels."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[R]: ...
    def __setitem__(self, at: Any, value: Any) -> None: ...
    def copy(self) -> "Table[R]": ...
    @overload
    def __getitem__(self, at: int) -> R: ...
    @overload
    def __getitem__(self, at: slice) -> "Table[R]": ...
    @overload
    def __getitem__(self, at: str) -> NDArray[Any]: ...


class Grid(Protocol[R]):
    """A table for each UE."""

    def __setitem__(self, at: Any, value: Any) -> None: ...
    @overload
    def __getitem__(self, at: int) -> Table[R]: ...
    @overload
    def __getitem__(self, at: tuple[int, int]) -> R: ...
    @overload
    def __getitem__(self, at: str) -> NDArray[Any]: ...


class Cube(Protocol[R]):
    """A table for each flow of each UE."""

    @overload
    def __getitem__(self, at: tuple[int, int]) -> Table[R]: ...
    @overload
    def __getitem__(self, at: tuple[int, int, int]) -> R: ...


@cache
def dtype_of(record: type) -> np.dtype[Any]:
    """Return the structured dtype with this class's own fields."""
    hints = get_type_hints(record, include_extras=True)
    own = {name: hints[name] for name in record.__annotations__}
    if hidden := [name for name in own if hasattr(np.record, name)]:
        raise TypeError(f"outside kernels, NumPy would hide {record.__name__}.{hidden[0]}")
    return record_type(**{n: _DTYPES.get(hint) or get_args(hint)[1] for n, hint in own.items()})


def new_table(record: type[R], length: int = 1) -> Table[R]:
    """Return zeroed records. Memory is only touched as they are used."""
    return cast(Table[R], zeros(length, dtype_of(cast(type, record))))


def new_grid(record: type[R], ues: int, length: int) -> Grid[R]:
    """Like `new_table`, for each UE."""
    return cast(Grid[R], zeros((ues, length), dtype_of(cast(type, record))))


def new_cube(record: type[R], ues: int, flows: int, length: int) -> Cube[R]:
    """Like `new_table`, for each flow of each UE."""
    return cast(Cube[R], zeros((ues, flows, length), dtype_of(cast(type, record))))
