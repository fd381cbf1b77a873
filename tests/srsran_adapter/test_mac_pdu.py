import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.enb_shell import C_RNTI, LONG_BSR, PHR, TRUNCATED_BSR, EnbShell, mac_pdu


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    with EnbShell(f"endpoint=ipc://{tmp_path_factory.mktemp('enb')}/none") as shell:

        def read_pdu(pdu):
            shell.call("read", *pdu)
            return shell.answer()

        yield read_pdu


def test_a_pdu_written_out_from_the_standard_is_read(read):
    header = "3d" + "3a" + "2103" + "238082" + "1f"  # short BSR, PHR, two SDUs, padding
    payload = "95" + "21" + "00" * 3 + "00" * 130 + "00" * 4
    assert read(bytes.fromhex(header + payload)) == {
        "sdu_bytes": [0, 3, 0, 130, *[0] * 7],
        "padding": 5,
        "bsr": [0, 0, 21, 0],
        "phr": 10.5,  # level 33 is 10 to 11 dB
        "c_rnti": 0,
    }


def test_a_truncated_bsr_leaves_the_other_groups_unknown(read):
    assert read(mac_pdu((TRUNCATED_BSR, b"\x7f")))["bsr"] == [-1, 63, -1, -1]


@given(
    index=st.lists(st.integers(0, 63), min_size=4, max_size=4),
    sdus=st.lists(st.tuples(st.integers(0, 10), st.integers(1, 400)), max_size=5),
    rnti=st.integers(1, 65535),
    padding=st.integers(0, 6),
)
def test_every_byte_of_a_pdu_is_accounted_for(read, index, sdus, rnti, padding):
    bits = "".join(f"{level:06b}" for level in index)
    pdu = mac_pdu(
        (C_RNTI, rnti.to_bytes(2, "big")),
        (LONG_BSR, int(bits, 2).to_bytes(3, "big")),
        (PHR, b"\0"),
        *((lcid, b"\xff" * size) for lcid, size in sdus),
        padding=padding,
    )
    assert read(pdu) == {
        "sdu_bytes": [sum(size for each, size in sdus if each == lcid) for lcid in range(11)],
        "padding": padding,
        "bsr": index,
        "phr": -22.5,
        "c_rnti": rnti,
    }


@pytest.mark.parametrize("text", ["", "23", "2380", "230503ff", "1e0000", "0f00", "3f" * 40 + "03"])
def test_a_malformed_pdu_yields_nothing(read, text):
    assert read(bytes.fromhex(text)) is None


@given(st.lists(st.sampled_from(b"\x03\x1b\x1e\x1f\x23\x3a\x3d\x3e\x80\x01\xff"), max_size=12))
def test_no_pdu_is_read_beyond_its_end(read, pdu):
    found = read(pdu)
    assert found is None or sum(found["sdu_bytes"]) + found["padding"] <= len(pdu)
