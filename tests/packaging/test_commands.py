"""What the docs and messages tell users to install must exist. ulsched itself is not on PyPI."""

import re
import shlex
from pathlib import Path

import ulsched
from ulsched.textfiles import tomllib

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OTHERS = {".", "./ns3gym", "ns3"}


def name_of(requirement):
    return re.split(r"[<>=;]|\b\.$", requirement)[0]  # less a version, or a sentence's end


def test_every_pip_command_names_a_checkout_one_of_its_extras_or_a_dependency():
    extras = PROJECT["optional-dependencies"]
    needs = [each for group in (PROJECT["dependencies"], *extras.values()) for each in group]
    known = {name_of(each) for each in needs if not each.startswith("ulsched")}
    known |= OTHERS | {f".[{extra}]" for extra in extras}
    files = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("plugin/**/*.py")]
    commands = [
        (file.name, words)
        for file in files
        for words in re.findall(r'pip install ([^`"\n#]+|"[^`\n]+)', file.read_text())
    ]
    assert len(commands) > 10
    for file, words in commands:
        names = {name_of(word) for word in shlex.split(words) if not word.startswith("-")}
        assert names <= known, (file, words)


def test_the_version_is_the_same_everywhere():
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert cited == PROJECT["version"] == ulsched.__version__
