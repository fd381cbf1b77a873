import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.sources import Cell, periodic, upload, video
from ulsched.cli.options import agent_config
from ulsched.errors import UlschedError
from ulsched.tuning import Tuning

ROOT = Path(__file__).parents[1]
SCHEMA = Tuning.model_json_schema()["properties"]


def test_each_constant_has_a_reason_and_a_reader():
    code = "".join(file.read_text() for file in (ROOT / "plugin" / "ulsched").glob("*/**/*.py"))
    assert not [name for name, field in SCHEMA.items() if not field.get("description")]
    assert not [name for name in SCHEMA if f".{name}" not in code]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ligth_gain = 0", "ligth_gain is not a setting. Did you mean light_gain"),
        ("zzz = 0", "zzz is not a setting. Choose from"),
        ("lag_gain = 2", "lag_gain.* less than or equal to 1"),
        ("memory_ms = nan", "memory_ms"),
    ],
)
def test_a_wrong_name_or_value_is_refused(tmp_path, line, message):
    (file := tmp_path / "agent.toml").write_text(f"[tuning]\n{line}\n")
    with pytest.raises(UlschedError, match=message):
        agent_config(file, None, None, None)


def extremes(field):
    ends = [field["minimum"], field["maximum"]] if "minimum" in field else [False]
    return st.sampled_from(ends)


@settings(max_examples=25)
@given(st.fixed_dictionaries({}, optional={name: extremes(f) for name, f in SCHEMA.items()}))
def test_any_allowed_values_give_legal_grants_to_every_ue(tuning):
    cell = Cell([periodic(20, 100), video(900, 1), upload()], tuning=tuning).run(400)
    assert all(ue.received_bytes > 0 for ue in cell.ues)


def test_mypy_knows_the_fields_of_kernel_records(tmp_path):
    pytest.importorskip("mypy", reason="needs the lint extra")
    (file := tmp_path / "typo.py").write_text(
        "from ulsched.cell.state import CellState\n"
        "def age(state: CellState) -> None:\n"
        "    state.queues.flow[0, 1].queue_byte = 1\n"
        "    state.queues.sample[0, 1][2].created = 0.5\n"
    )
    command = [sys.executable, "-m", "mypy", file]
    errors = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert '"FlowLedger" has no attribute "queue_byte"' in errors and "typo.py:4: error" in errors
