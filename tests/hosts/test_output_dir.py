import pytest

from ulsched.errors import UlschedError
from ulsched.hosts.output_dir import prepare


def test_a_new_folder_is_made_with_its_parents(tmp_path):
    assert prepare(tmp_path / "my runs" / "one", overwrite=False).is_dir()


def test_earlier_results_are_refused_and_kept(tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(UlschedError, match="--overwrite"):
        prepare(tmp_path, overwrite=False)
    assert (tmp_path / "summary.json").read_text() == "earlier"


def test_overwriting_removes_the_mark_of_success_and_none_of_the_users_files(tmp_path):
    for name in ("summary.json", "thesis.tex"):
        (tmp_path / name).touch()
    prepare(tmp_path, overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(UlschedError, match="it is a file"):
        prepare(tmp_path / "out", overwrite=True)
