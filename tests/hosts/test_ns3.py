"""Finding an ns-3 in the layouts that it comes in, and programs that cannot be run."""

import sys

import pytest

from ulsched.errors import UlschedError
from ulsched.hosts.ns3 import build, preload
from ulsched.hosts.ns3.build import find_ns3


def lay_out(prefix, library, headers="include"):
    for file in (prefix / library, prefix / headers / "ns3" / "lte-helper.h"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    return str(prefix)


@pytest.mark.parametrize(
    ("library", "headers", "version", "standard"),
    [
        ("lib/libns3.40-lte.so", "include", "3.40", "17"),
        ("lib64/libns3.41-lte-optimized.so", "include", "3.41", "20"),
        ("build/lib/libns3.46.1-lte-default.so", "build/include", "3.46", "2b"),
        ("build/lib/libns3-dev-lte-debug.so", "build/include", "3-dev", "2b"),
    ],
)
def test_a_prefix_or_a_built_tree_is_found(tmp_path, library, headers, version, standard):
    found = find_ns3(lay_out(tmp_path, library, headers))

    assert (found.version, found.include_dir) == (version, tmp_path / headers)
    assert f"-std=c++{standard}" in found.compile_flags


def test_the_environment_names_the_default(tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_NS3", lay_out(tmp_path, "lib/libns3.42-lte.so"))

    assert find_ns3().version == "3.42"


@pytest.mark.parametrize(
    ("library", "fix"),
    [
        ("lib/libns3.36-lte.so", "3.37 or later"),
        ("lib/libns3.42-lte-test.so", "source tree that has been built"),
        ("lib/libns3.42-lte.a", "shared lte library"),
    ],
)
def test_an_ns3_that_cannot_be_used_is_refused_with_the_fix(tmp_path, library, fix):
    with pytest.raises(UlschedError, match=fix):
        find_ns3(lay_out(tmp_path, library))


@pytest.mark.parametrize(
    ("library", "headers", "cause"),
    [
        ("lib/libother.so", "include", "was not found"),
        ("lib/libns3.36-lte.so", "include", "is ns-3.36"),
        ("lib/x86_64-linux-gnu/libns3.35-lte.so", "include/ns3.35", "is ns-3.35"),  # Ubuntu 22.04
    ],
)
def test_the_wheel_stands_in_for_a_missing_or_old_system_ns3(
    tmp_path, monkeypatch, library, headers, cause
):
    monkeypatch.delenv("ULSCHED_NS3", raising=False)
    monkeypatch.setattr(build, "_SYSTEM_PREFIXES", [tmp_path / "usr"])
    lay_out(tmp_path / "usr", library, headers)
    monkeypatch.setattr(sys, "path", [])
    with pytest.raises(UlschedError, match=f"(?s){cause}.*python.* -m pip install --no-deps ns3"):
        find_ns3()

    lay_out(tmp_path / "site" / "ns3", "lib64/libns3.44-lte.so")
    sys.path.append(str(tmp_path / "site"))
    assert find_ns3().version == "3.44"


def test_a_missing_wheel_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setattr(sys, "path", [])

    with pytest.raises(UlschedError, match="pip install --no-deps ns3"):
        find_ns3("wheel")


@pytest.mark.parametrize(
    ("program", "cause"),
    [("./absent", "was not found"), ("main.cc", "Compile it first"), ("true", "does not link")],
)
def test_what_is_not_a_compiled_lte_program_is_refused(tmp_path, monkeypatch, program, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "main.cc").touch()

    with pytest.raises(UlschedError, match=cause):
        preload.preload_for(program)
