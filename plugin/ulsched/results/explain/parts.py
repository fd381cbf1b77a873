"""The parts of a packet's delay, as delay_parts.parquet has them."""

PARTS = {
    "sr": "waiting for an SR opportunity",
    "first_grant": "from the SR to its grant",
    "bsr": "until a BSR showed the data",
    "other_ues": "behind other UEs",
    "own_queue": "behind the UE's own data",
    "ungranted": "no grant, with PRBs free",
    "air": "on the air",
    "retransmission": "in retransmissions",
    "reordering": "in reordering",
}
BUILD_DELAY = 2  # subframes from a grant until the UE builds its block
SEND_DELAY = 4  # and from then until it sends it
