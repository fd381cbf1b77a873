"""Who can reach the agent."""

import os
import shutil
import socket
import stat
import time
from pathlib import Path
from unittest.mock import Mock

import pytest

from tests.support.cells import ROOMY, busy_cell, is_served, private_endpoint, serving
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.serve.endpoint import default_endpoint, listening
from ulsched.agent.serve.keys import write_keys
from ulsched.errors import UlschedError

LOOPBACK = "tcp://127.0.0.1:*"


@pytest.fixture
def sudo_user(monkeypatch):
    """A user that exists only as this test's number, as sudo would name it."""
    if os.geteuid() != 0:
        pytest.skip("only root can act for another user")
    uid = 40_000 + os.getpid() % 20_000
    folder = Path(f"/tmp/ulsched-{uid}")
    if os.path.lexists(folder):
        pytest.skip(f"{folder} belongs to someone")
    monkeypatch.setenv("SUDO_UID", str(uid))
    monkeypatch.delenv("ULSCHED_ENDPOINT", raising=False)
    yield uid, folder
    shutil.rmtree(folder)


def can_connect(uid, path):
    os.seteuid(uid)
    try:
        with socket.socket(socket.AF_UNIX) as client:
            return client.connect_ex(str(path)) == 0
    finally:
        os.seteuid(0)


def test_a_root_enb_that_starts_first_finds_the_private_socket_of_the_sudo_user(sudo_user):
    uid, folder = sudo_user
    with busy_cell("") as hook:
        assert (folder.stat().st_uid, stat.S_IMODE(folder.stat().st_mode)) == (uid, 0o700)
        with serving(None) as server:
            assert server.endpoint == f"ipc://{folder}/agent.sock"
            hook.decide_until(is_served)
            assert can_connect(uid, folder / "agent.sock")
            assert not can_connect(uid + 1, folder / "agent.sock")


@pytest.mark.parametrize(("stranger", "mode"), [(1, 0o700), (0, 0o777)])
def test_neither_side_trusts_a_default_folder_that_others_control(sudo_user, stranger, mode):
    uid, folder = sudo_user
    folder.mkdir()
    folder.chmod(mode)
    os.chown(folder, uid + stranger, -1)
    with pytest.raises(UlschedError, match="only user"):
        default_endpoint()
    with pytest.raises(ValueError, match="only user"), busy_cell(""):
        pass


def test_a_named_socket_is_its_owners_alone_and_goes_with_the_agent():
    with private_endpoint() as endpoint:
        path = Path(endpoint.removeprefix("ipc://") + " with spaces")
        with serving(f"ipc://{path}"):
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert not path.exists()
        path.write_text("results")
        with pytest.raises(UlschedError, match="not a socket"), serving(f"ipc://{path}"):
            pass
        assert path.read_text() == "results"


@pytest.mark.parametrize(
    ("endpoint", "message"),
    [
        ("tcp://*:5555", "--key-file"),
        ("tcp://0.0.0.0:5555", "--key-file"),
        ("tcp://[::]:5555", "--key-file"),
        ("tcp://127.0.0.1.invalid:5555", "--key-file"),
        ("ipc://@abstract", "every user"),
        ("tcp://127.0.0.1", "a host and a port"),
        ("5555", "not an endpoint"),
        ("ipc:///" + "x" * 200, "too long"),
        ("ipc:///no/such/folder/socket", "No such file"),
    ],
)
def test_an_open_or_malformed_endpoint_is_refused_before_anything_is_bound(endpoint, message):
    router = Mock()
    with pytest.raises(UlschedError, match=message), listening(router, endpoint, guarded=False):
        pass
    router.bind.assert_not_called()


def test_keys_or_an_opt_out_open_the_agent_to_the_network():
    router = Mock()
    with listening(router, "tcp://*:5555", guarded=True):
        router.bind.assert_called_once_with("tcp://*:5555")


def test_a_hook_needs_an_opt_out_for_an_address_that_is_not_loopback():
    with serving(LOOPBACK) as server:
        with pytest.raises(UlschedError, match="in use"), serving(server.endpoint):
            pass
        elsewhere = server.endpoint.replace("127.0.0.1", "0.0.0.0")  # Linux leads it to loopback
        with pytest.raises(ValueError, match="ulsched keys"), busy_cell(elsewhere):
            pass
        with busy_cell(elsewhere, f"{ROOMY},insecure=true") as hook:
            hook.decide_until(is_served)


def test_with_keys_only_the_matching_hook_is_served(tmp_path):
    agent_key, hook_key = write_keys(tmp_path / "our keys")
    _, other_key = write_keys(tmp_path / "theirs")
    # An impostor may well know the agent's public key.
    impostor_key = tmp_path / "impostor.key"
    lines = [*other_key.read_text().splitlines()[:-1], hook_key.read_text().splitlines()[-1]]
    impostor_key.write_text("\n".join(lines))
    with (
        serving(LOOPBACK, key_file=agent_key) as server,
        busy_cell(server.endpoint) as plain,
        busy_cell(server.endpoint, f"{ROOMY},key_file={other_key}") as other,
        busy_cell(server.endpoint, f"{ROOMY},key_file={impostor_key}") as impostor,
        busy_cell(server.endpoint, f"{ROOMY},key_file={hook_key}") as ours,
    ):
        ours.decide_until(is_served)
        for _ in range(20):
            time.sleep(0.02)
            assert {hook.decide().verdict for hook in (plain, other, impostor)} == {
                pb.VERDICT_ABSENT
            }
        assert "keys" in other.decide().problem and len(server.peers) == 1


def test_key_files_are_private_never_overwritten_and_not_interchangeable(tmp_path):
    agent_key, hook_key = write_keys(tmp_path)
    assert {stat.S_IMODE(key.stat().st_mode) for key in (agent_key, hook_key)} == {0o600}
    with pytest.raises(UlschedError, match="exists"):
        write_keys(tmp_path)
    with private_endpoint() as endpoint:
        with (
            pytest.raises(UlschedError, match="a hook's keys"),
            serving(endpoint, key_file=hook_key),
        ):
            pass
        with (
            pytest.raises(ValueError, match="no keys"),
            busy_cell(endpoint, f"key_file={agent_key}"),
        ):
            pass
