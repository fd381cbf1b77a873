import errno
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ulsched.errors import UlschedError
from ulsched.output_dir import prepare, replacing, require_room
from ulsched.results.result import Result, load_run


def test_a_new_folder_is_made_with_its_parents(tmp_path):
    assert prepare(tmp_path / "my runs" / "one", overwrite=False).is_dir()


def test_earlier_results_are_refused_and_kept(tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(UlschedError, match="--overwrite"):
        prepare(tmp_path, overwrite=False)
    assert (tmp_path / "summary.json").read_text() == "earlier"


OLD = {
    "summary.json": '{"version": 1, "flows": []}',
    "grants.parquet": "old",
    "packets.parquet": "old",
    "my.tex": "mine",
}
NEW = Result(
    {"version": 2, "flows": [], "tables": ["packets", "hol"]},
    {"packets": pa.table({"a": [1]}), "hol": pa.table({"b": [2]})},
)


@pytest.fixture
def used(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return prepare(tmp_path, overwrite=True)


def contents(folder):
    return {file.name: file.read_text(errors="replace") for file in folder.iterdir()}


def test_overwriting_changes_nothing_until_there_is_a_result_and_spares_the_users_files(used):
    assert contents(used) == OLD
    NEW.save(used)
    assert set(contents(used)) == {"summary.json", "packets.parquet", "hol.parquet", "my.tex"}
    assert "old" not in contents(used).values()


def test_a_disk_that_fills_between_two_tables_leaves_the_earlier_run_whole(used, monkeypatch):
    def write(table, path, **_):
        path.write_text("new")
        if path.stem == "hol":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pq, "write_table", write)
    with pytest.raises(UlschedError, match=r"No space left on device\. Make room"):
        NEW.save(used)
    assert contents(used) == OLD


def test_ctrl_c_between_two_renames_leaves_the_new_run_whole(used, monkeypatch):
    def rename_and_interrupt(source, target):
        monkeypatch.undo()
        source.replace(target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", rename_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        NEW.save(used)
    assert load_run(used).summary == NEW.summary and "old" not in contents(used).values()


def test_a_failed_runs_logs_can_stay_beside_the_earlier_run(used):
    with pytest.raises(KeyboardInterrupt), replacing(used, keep_failed=True) as new:
        (new / "enb.log").write_text("why")
        raise KeyboardInterrupt
    assert contents(new) == {"enb.log": "why"}
    shutil.rmtree(new)
    assert contents(used) == OLD


def test_a_run_that_cannot_fit_is_refused(tmp_path):
    require_room(tmp_path, 1)
    with pytest.raises(UlschedError, match="MB free"):
        require_room(tmp_path, 2 * shutil.disk_usage(tmp_path).total)


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(UlschedError, match="it is a file"):
        prepare(tmp_path / "out", overwrite=True)
