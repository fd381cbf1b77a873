"""Installing into a made-up tree that has only the marks of ns-3's."""

import re
from pathlib import Path

import pytest

from ulsched.errors import UlschedError
from ulsched.hosts.ns3.installer import MANIFEST, install, uninstall


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "my ns-3"
    for folder in ("contrib/other", "src/lte"):
        (root / folder).mkdir(parents=True)
    (root / "VERSION").write_text("3.44\n")
    return root


def contents(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


def test_uninstall_restores_the_tree(tree):
    before = contents(tree)

    install(tree)

    assert contents(tree) != before
    assert uninstall(tree)
    assert contents(tree) == before
    assert not uninstall(tree)


def test_every_file_that_the_build_and_the_sources_name_is_installed(tree):
    module = install(tree)

    named = set(re.findall(r"(?:model|helper|proto)/[\w/-]+\.\w+", read(module, "CMakeLists.txt")))
    included = re.findall(r'#include "(?:ns3/)?(ulsched[/-].*)"', read(module, "**/*.[ch]*"))
    assert len(named) > 3 and len(included) > 20
    assert all((module / name).is_file() for name in named)
    assert all(any(module.glob(f"*/{name}")) for name in included)


def read(folder, pattern):
    return "".join(file.read_text() for file in folder.glob(pattern))


def test_installing_again_gives_ns3_nothing_to_rebuild(tree):
    def times():
        return {file: file.stat().st_mtime_ns for file in install(tree).rglob("*.*")}

    assert times() == times()


def test_an_earlier_installation_is_replaced_whole(tree):
    module = tree / "contrib" / "ulsched"
    module.mkdir()
    (module / "retired.cc").touch()
    empty_sha256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    (module / MANIFEST).write_text(
        f'{{"version": 1, "sha256": {{"retired.cc": "{empty_sha256}"}}}}'
    )

    install(tree)

    assert (module / "CMakeLists.txt").exists() and not (module / "retired.cc").exists()


@pytest.mark.parametrize("action", [install, uninstall])
@pytest.mark.parametrize("name", ["model/ulsched-cell.cc", "examples/mine.cc"])
def test_the_users_changes_are_never_lost(tree, action, name):
    (install(tree) / name).write_text("// mine\n")
    before = contents(tree)

    with pytest.raises(UlschedError, match=name):
        action(tree)

    assert contents(tree) == before


@pytest.mark.parametrize("action", [install, uninstall])
def test_a_folder_that_is_not_ours_is_left_alone(tree, action):
    (tree / "contrib" / "ulsched").mkdir()
    (tree / "contrib" / "ulsched" / "CMakeLists.txt").write_text("# theirs\n")

    with pytest.raises(UlschedError, match="not as ulsched installed it"):
        action(tree)


def test_a_failed_update_leaves_the_earlier_installation(tree, monkeypatch):
    module = install(tree)
    for name in ("CMakeLists.txt", "model/ulsched-cell.cc"):
        (module / name).unlink()
    before, replace = contents(tree), Path.replace

    def failing(path, target):
        if target.name == "ulsched-cell.cc":
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(UlschedError, match="No space left"):
        install(tree)

    assert contents(tree) == before


def test_an_old_release_or_another_folder_is_refused(tree):
    (tree / "VERSION").write_text("3.35\n")

    with pytest.raises(UlschedError, match=r"3\.37 or later"):
        install(tree)
    with pytest.raises(UlschedError, match="not an ns-3 source tree"):
        install(tree / "src")
