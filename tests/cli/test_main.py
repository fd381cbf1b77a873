"""The command line as a whole."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.small_cells import ulsched
from ulsched.cli import main

NAMES = [name for group in main.COMMANDS.values() for name in group]


def test_every_module_with_a_command_is_listed_once():
    files = Path(main.__file__).parent.glob("*.py")
    found = [f.stem for f in files if re.search(r"(?m)^(def command\(|command = )", f.read_text())]
    assert sorted(NAMES) == sorted(found)


def test_help_lists_the_groups_and_imports_no_command():
    command = [sys.executable, "-X", "importtime", "-m", "ulsched", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert all(words in done.stdout for words in (*main.COMMANDS, *NAMES))
    assert not re.search(r"numpy|pydantic|ulsched\.cli\.(?!main)", done.stderr)


@pytest.mark.parametrize("words", ["", "agent", "ns3 run"])
def test_a_flag_shows_no_type(words):
    shown = ulsched(*words.split(), "--help").stdout
    assert "--help" in shown and "bool" not in shown.lower()


def test_an_option_shows_what_to_type_and_not_a_python_type():
    options = "".join(ulsched(name, "--help").stdout for name in ("check", "sweep", "compare"))
    assert "--limits" in options and "--cells" in options
    assert not re.search(r"list\[|range>", options)


def test_ctrl_c_during_an_import_prints_no_traceback():
    program = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def hook(event, details):\n"
        "    if event == 'import' and details[0] == 'numpy': signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(hook)\n"
        "import ulsched.__main__\n"
    )
    done = subprocess.run([sys.executable, "-c", program, "simulate"], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")
