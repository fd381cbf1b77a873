"""The SIM of each UE, and srsepc's database of them."""

import secrets
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.hosts.srsran.setup import Setup

_COLUMNS = 10
_ALGORITHMS = {"mil": "milenage", "xor": "xor"}


def database(setup: Setup) -> str:
    """Return the user's database, or a new one with random keys."""
    if setup.user_db:
        return _read(setup.user_db, len(setup.ues))
    key, operator_code = secrets.token_hex(16), secrets.token_hex(16)
    return "".join(
        f"ue{number},mil,00101{number:010},{key},opc,{operator_code},8000,{0:012},{ue.qci},dynamic\n"
        for number, ue in enumerate(setup.ues, 1)
    )


def sims(text: str) -> list[dict[str, str]]:
    """Return srsue's [usim] settings for each subscriber of a database."""
    return [
        {"algo": _ALGORITHMS[algorithm], "imsi": imsi, "imei": imsi, "k": key, kind: code}
        for _, algorithm, imsi, key, kind, code, *_ in _rows(text)
    ]


def _rows(text: str) -> list[list[str]]:
    return [line.split(",") for line in text.splitlines() if line.strip() and line[0] != "#"]


def _read(path: Path, ues: int) -> str:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    rows = _rows(text)
    if any(len(row) != _COLUMNS or row[1] not in _ALGORITHMS for row in rows):
        raise UlschedError(f"{path} is not laid out like srsepc's user_db.csv. Correct it.")
    if len(rows) < ues:
        raise UlschedError(f"{path} has {len(rows)} subscribers, for {ues} UEs. Use fewer UEs.")
    if not all(row[2].startswith("00101") for row in rows[:ues]):
        raise UlschedError(
            f"the testbed is the test network 001/01, so the first {ues} IMSIs of {path} must "
            "start with 00101. Use a copy with such IMSIs."
        )
    return text
