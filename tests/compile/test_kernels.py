import gc
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest

from ulsched.compile.kernels import bind, kernel
from ulsched.records import new_table

ROOT = Path(__file__).parents[2]

PROGRAM = """
from ulsched.cell.ranking import new_ranking, rank
from ulsched.compile.kernels import bind
ranking = new_ranking(2)
offer = bind(rank, ranking, then=(0, 0, 0, 0.0))
print(offer(offer(offer(0, 2, 7, 3.0), 2, 8, 1.0), 2, 9, 2.0), *ranking.item)
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_file_in_the_cache_is_compiled_again(suffix, tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path))
    command = [sys.executable, "-c", PROGRAM]
    subprocess.run(command, check=True)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    half = file.read_bytes()[: file.stat().st_size // 2]
    file.write_bytes(half)
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2 8 9\n", "")
    assert file.stat().st_size > 1.5 * len(half)


@kernel
def first(pair):
    return pair[0][0]


@pytest.mark.parametrize("other", [np.ones(4, np.int64), np.ones((2, 2)), np.ones(4)[::2]])
def test_binding_with_other_types_is_an_error(other):
    assert bind(first, (np.ones(4), 0))() == 1
    with pytest.raises(TypeError, match="first was bound with other types"):
        bind(first, (other, 0))


class Inner(NamedTuple):
    cube: Any
    offset: int
    negated: bool


class Outer(NamedTuple):
    inner: Inner
    out: Any


@kernel
def plane_sum(inner, index):
    return (inner.cube[index].sum() + inner.offset) * (-1 if inner.negated else 1)


@kernel
def sum_planes(outer):
    for index in range(len(outer.inner.cube)):
        outer.out[index] = plane_sum(outer.inner, index)


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("negated", [False, True])
def test_a_kernel_reads_nested_arrays_and_numbers_as_numpy_does(step, negated):
    cube = np.arange(120, dtype=np.int16).reshape(4, 5, 6)[:, ::step]
    sum_planes(Outer(Inner(cube, -7, negated), out := np.zeros(4)))
    assert out.tolist() == ((cube.sum(axis=(1, 2)) - 7) * (-1 if negated else 1)).tolist()


def test_a_bound_kernel_keeps_its_arrays_alive():
    call = bind(plane_sum, Inner(np.ones((1, 300, 300)), 0, False), 0)
    gc.collect()
    litter = [np.zeros((1, 300, 300)) + 2 for _ in range(4)]
    assert call() == 90_000 != litter[0].sum()


def test_a_field_that_numpy_would_hide_is_an_error():
    class Record:
        real: bool

    with pytest.raises(TypeError, match=r"hide Record\.real"):
        new_table(Record)


INDEXING = """
import numpy as np
from tests.compile.test_kernels import corner_and_entry
grid = np.arange(6).reshape(2, 3)
print(corner_and_entry(grid, 0, 2), flush=True)
corner_and_entry(grid, 1, -1)
"""


@kernel
def corner_and_entry(grid, row, column):
    return grid[-1, -1], grid[row, column]


def test_the_bounds_check_reports_a_negative_index_unless_it_is_a_literal(monkeypatch):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    command = [sys.executable, "-c", INDEXING]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "(5, 2)\n"
    assert "IndexError" in done.stderr


CELL = """
from tests.support.sources import Cell, periodic, upload, video
cell = Cell([periodic(20, 100), video(900, 1), upload()])
for _ in range(150):
    print(cell.run(1).host.grants)
"""


def test_the_interpreter_gives_the_compiled_grants(monkeypatch):
    def grants():
        return subprocess.check_output([sys.executable, "-c", CELL], cwd=ROOT, text=True)

    compiled = grants()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert grants() == compiled and compiled.count("(") > 100
