import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ulsched.errors import UlschedError
from ulsched.hosts import toolchain


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path / "my cache"))
    return tmp_path / "my cache"


def test_a_result_is_made_once_for_each_key_however_many_ask():
    made, together = [], threading.Barrier(4)

    def ask(key):
        together.wait()
        return toolchain.cached("file", [key], lambda path: made.append(path.write_text(key)))

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(ask, "aaab"))

    assert len(made) == 2
    assert [path.read_text() for path in results] == list("aaab")


def test_an_interrupted_build_leaves_no_result():
    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        toolchain.cached("file", [], interrupted)

    assert toolchain.cached("file", [], lambda path: path.write_text("all")).read_text() == "all"


@pytest.mark.parametrize("inner", ["", "header.h"], ids=["file", "folder"])
def test_a_truncated_result_is_made_again(inner):
    def make(path):
        (path / inner).parent.mkdir(exist_ok=True)
        (path / inner).write_text("whole")

    (toolchain.cached("result", [], make) / inner).write_text("wh")

    assert (toolchain.cached("result", [], make) / inner).read_text() == "whole"


def test_a_changed_header_is_compiled_again(tmp_path):
    source = tmp_path / "answer.cc"
    source.write_text('#include "answer.h"\nint main() { return ANSWER; }\n')

    def answer(value):
        (tmp_path / "answer.h").write_text(f"#define ANSWER {value}\n")
        program = toolchain.link("answer", toolchain.compile_objects([source]))
        return subprocess.run([program]).returncode

    assert [answer(3), answer(4), answer(3)] == [3, 4, 3]


def test_a_failed_compilation_shows_the_compilers_words(tmp_path):
    source = tmp_path / "broken.cc"
    source.write_text("#error not today\n")

    with pytest.raises(UlschedError, match=r"(?s)could not compile broken\.cc.*not today"):
        toolchain.compile_objects([source])


@pytest.mark.parametrize(
    ("find", "fix"),
    [(toolchain.compiler, r"apt install g\+\+"), (toolchain.protoc, "protobuf-compiler")],
)
def test_a_missing_tool_is_named_with_its_package(monkeypatch, tmp_path, find, fix):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.delenv("PROTOC", raising=False)

    with pytest.raises(UlschedError, match=fix):
        find()


def test_a_missing_library_is_named_with_its_package(monkeypatch):
    monkeypatch.setenv("CXX", f"{toolchain.compiler()[-1]} -nostdinc")

    with pytest.raises(UlschedError, match="apt install libzmq3-dev"):
        toolchain.check()


def test_a_cache_that_cannot_be_written_names_the_setting(cache):
    cache.write_text("a file is in the way")

    with pytest.raises(UlschedError, match="ULSCHED_CACHE"):
        toolchain.cached("file", [], lambda path: path.touch())
