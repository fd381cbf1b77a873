"""The parts of a packet's delay, and the reasons for a grant, as a run's tables have them."""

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
# The first five are the agent's, in the protocol's order.
REASONS = ("data", "sr", "signalling", "probe", "predicted", "retransmission", "host")
BUILD_DELAY = 2  # subframes from a grant until the UE builds its block
SEND_DELAY = 4  # and from then until it sends it
