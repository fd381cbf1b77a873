"""What the host last said of each UE, and the names that a user gave them."""

from collections.abc import Iterator

from ulsched.agent import ulsched_pb2 as pb


class Phones:
    """A name follows its phone to a new RNTI, where the host renames or recognises the phone."""

    def __init__(self) -> None:
        self.names: dict[int, str] = {}  # by RNTI
        self._given: dict[int, bytes] = {}  # as bytes, since a message keeps its whole report alive
        self._names_by_serial: dict[int, str] = {}

    def __contains__(self, rnti: int) -> bool:
        return rnti in self._given

    def __iter__(self) -> Iterator[pb.Ue]:
        for given in self._given.values():
            ue = pb.Ue.FromString(given)
            ue.previous_rnti = 0
            yield ue

    def name(self, rnti: int, name: str) -> None:
        """Name a connected phone."""
        self.names[rnti] = name
        if serial := pb.Ue.FromString(self._given[rnti]).serial:
            self._names_by_serial[serial] = name

    def configure(self, ue: pb.Ue) -> None:
        """Note a new or changed UE."""
        if self._given.pop(ue.previous_rnti, None):
            name = self.names.pop(ue.previous_rnti, None)
            self.release(ue.rnti)
            if name:
                self.names[ue.rnti] = name
        self._given[ue.rnti] = ue.SerializeToString()
        if ue.serial and ue.rnti in self.names:
            self._names_by_serial[ue.serial] = self.names[ue.rnti]
        elif ue.serial in self._names_by_serial:
            self.names[ue.rnti] = self._names_by_serial[ue.serial]

    def release(self, rnti: int) -> None:
        """Forget a UE."""
        self._given.pop(rnti, None)
        self.names.pop(rnti, None)

    def keep_only(self, rntis: set[int]) -> None:
        """Forget the UEs that a snapshot lacks."""
        for rnti in self._given.keys() - rntis:
            self.release(rnti)
