"""CURVE keys, with which an agent and its hooks prove themselves to each other."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import zmq
from pydantic import BaseModel, Field

from ulsched.errors import UlschedError
from ulsched.textfiles import read_toml

_Z85 = Annotated[str, Field(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class KeyFile(BaseModel):
    """One side's own key pair, and the public key of the other side."""

    version: Literal[1] = 1
    role: Literal["agent", "hook"]
    public_key: _Z85
    secret_key: _Z85
    peer_key: _Z85

    def callback(self, _domain: str, key: bytes) -> bool:
        """Say whether to admit a client; pyzmq's authenticator calls this."""
        return key == self.peer_key.encode()


def write_keys(folder: Path) -> tuple[Path, Path]:
    """Write a matching agent.key and hook.key that only their owner can read."""
    paths = folder / "agent.key", folder / "hook.key"
    for path in paths:
        if os.path.lexists(path):
            raise UlschedError(f"{path} exists. Remove it, or name another folder.")
    pairs = [[key.decode() for key in zmq.curve_keypair()] for _ in paths]
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, (public, secret), (peer, _) in zip(paths, pairs, pairs[::-1], strict=True):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(
                    f'version = 1\nrole = "{path.stem}"\npublic_key = "{public}"\n'
                    f'secret_key = "{secret}"\npeer_key = "{peer}"\n'
                )
    except OSError as error:
        raise UlschedError(
            f"cannot write keys to {folder}: {error.strerror}. Name another folder."
        ) from None
    return paths


@contextmanager
def requiring_keys(router: "zmq.Socket[bytes]", path: Path) -> Iterator[None]:
    """Encrypt an unbound socket, and admit only hooks with the matching hook.key."""
    from zmq.auth.thread import ThreadAuthenticator

    keys = read_toml(path, KeyFile)
    if keys.role != "agent":
        raise UlschedError(f"{path} holds a hook's keys. Give the agent.key made with it.")
    try:
        router.curve_secretkey = keys.secret_key.encode()
    except zmq.ZMQError:
        raise UlschedError(f"{path} is damaged. Make new keys with `ulsched keys`.") from None
    router.curve_server = True
    router.zap_domain = b"ulsched"
    authenticator = ThreadAuthenticator(router.context)
    authenticator.start()
    try:
        authenticator.configure_curve_callback("ulsched", keys)
        yield
    finally:
        authenticator.stop()
