"""Stands between srsenb and srsepc, to ask for bearers, which srsepc never does.

srsenb then reconfigures the UE during its traffic, as at the start of a VoLTE call. The messages
are those of TS 36.413, 9.1, in aligned PER, and travel as datagrams (sctp_over_udp.cc).
"""

import socket
from collections import Counter
from contextlib import suppress

from ulsched.hosts.namespace import Namespace
from ulsched.hosts.srsran.cell_config import UM_QCI

_PORT = 36412
_REQUEST, _SUCCESS = 0x00, 0x20
_BEARER_SETUP, _CONTEXT_SETUP, _CONTEXT_RELEASE = 5, 9, 23
_MME_UE_ID, _ENB_UE_ID, _BEARER_LIST, _BEARER_ITEM = 0, 8, 16, 17
_DEFAULT_BEARER = 5
_LOWEST_RETENTION, _IPV4_ADDRESS = b"\x3c", b"\x0f\x80"
_NAS_DUMMY = b"\x02\x00\xdc"  # the UE drops it, and so sends nothing on the new bearer


class S1Relay:
    """Listens at `address` in the core's network. Call `pass_on` in every subframe."""

    def __init__(self, core: Namespace, address: str, mme_address: str) -> None:
        self.reconfigurations = 0  # that srsenb has confirmed
        self._socket = core.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((address, _PORT))
        self._mme = self._enb = (mme_address, _PORT)
        self._added: Counter[tuple[bytes, bytes]] = Counter()  # bearers, by a connected UE's IDs

    def pass_on(self) -> None:
        """Forward what has come, and note which UEs are connected."""
        with suppress(BlockingIOError):
            while True:
                message, sender = self._socket.recvfrom(1 << 16)
                if sender != self._mme:
                    self._enb = sender
                kind = message[0], message[1]
                if kind == (_SUCCESS, _BEARER_SETUP):
                    self.reconfigurations += 1
                    continue
                if kind == (_SUCCESS, _CONTEXT_SETUP):
                    self._added[_ue_ids(message)] = 0
                elif kind == (_SUCCESS, _CONTEXT_RELEASE):
                    del self._added[_ue_ids(message)]
                self._socket.sendto(message, self._enb if sender == self._mme else self._mme)

    def add_bearers(self) -> None:
        """Ask srsenb to give every connected UE one more."""
        for ids in self._added:
            self._added[ids] += 1
            request = _bearer_setup(*ids, _DEFAULT_BEARER + self._added[ids], self._mme[0])
            self._socket.sendto(request, self._enb)


def _ue_ids(message: bytes) -> tuple[bytes, bytes]:
    """Return the values of a message's first two elements."""
    first = (5 if message[3] & 0x80 else 4) + 3  # after its length, and its count of elements
    second = first + 4 + message[first + 3]
    return message[first + 4 : second], message[second + 4 :][: message[second + 3]]


def _bearer_setup(mme_ue_id: bytes, enb_ue_id: bytes, bearer: int, gateway: str) -> bytes:
    tunnel = _IPV4_ADDRESS + socket.inet_aton(gateway) + bytes([0xFF, 0, 0, bearer])
    item = bytes([bearer << 1, 0, UM_QCI]) + _LOWEST_RETENTION + tunnel + _sized(_NAS_DUMMY)
    elements = [
        _element(_MME_UE_ID, mme_ue_id),
        _element(_ENB_UE_ID, enb_ue_id),
        _element(_BEARER_LIST, b"\0" + _element(_BEARER_ITEM, item)),
    ]
    body = bytes([0, 0, len(elements)]) + b"".join(elements)
    return bytes([_REQUEST, _BEARER_SETUP, 0]) + _sized(body)


def _element(number: int, value: bytes) -> bytes:
    return bytes([0, number, 0]) + _sized(value)


def _sized(value: bytes) -> bytes:
    return bytes([len(value)]) + value
