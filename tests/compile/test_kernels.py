import subprocess
import sys

import numpy as np
import pytest

from ulsched.compile.kernels import bind, kernel

PROGRAM = """
import numba, numba.core.caching, numba.extending
numba.njit(lambda: 0)()  # Numba has loaded what it needs itself
{damage}
from ulsched.cell.ranking import new_ranking, rank
from ulsched.compile.kernels import bind
ranking = new_ranking(2)
offer = bind(rank, ranking, then=(0, 0, 0, 0.0))
print(offer(offer(offer(0, 2, 7, 3.0), 2, 8, 1.0), 2, 9, 2.0), *ranking.item)
"""


@pytest.mark.parametrize(
    "damage",
    [
        "",
        "numba.__version__ = '0.99.0'",
        "del numba.core.caching.FunctionCache",
        "numba.extending.NativeValue = None",
    ],
)
def test_other_internals_of_numba_cost_a_warning_and_no_result(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path))
    command = [sys.executable, "-c", PROGRAM.format(damage=damage)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "2 8 9\n", done.stderr
    assert ("falls back to its public API" in done.stderr) == bool(damage)


@kernel
def first(pair):
    return pair[0][0]


@pytest.mark.parametrize("other", [np.ones(4, np.int64), np.ones((2, 2)), np.ones(4)[::2]])
def test_binding_with_other_types_is_an_error(other):
    assert bind(first, (np.ones(4), 0))() == 1
    with pytest.raises(TypeError, match="first was bound with other types"):
        bind(first, (other, 0))
