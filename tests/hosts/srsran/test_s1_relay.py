"""Messages by TS 36.413, 9.1, in aligned PER."""

from ulsched.hosts.srsran.s1_relay import S1Relay

MME, ENB = ("127.0.0.2", 36412), ("127.0.0.3", 5000)
UE_IDS = "0000 40 03 400102  0008 40 02 0007"  # 258 at the MME, and 7 at the eNB
CONTEXT_SET_UP = bytes.fromhex(f"20 09 00 10 000002 {UE_IDS}")
CONTEXT_RELEASED = bytes.fromhex(f"20 17 00 10 000002 {UE_IDS}")
BEARER_SET_UP = bytes.fromhex(f"20 05 00 10 000002 {UE_IDS}")


class Network:
    def __init__(self):
        self.coming, self.sent = [], []

    def socket(self, *_):
        return self

    def bind(self, address):
        pass

    def recvfrom(self, size):
        if not self.coming:
            raise BlockingIOError
        return self.coming.pop(0)

    def sendto(self, message, address):
        self.sent.append((message, address))


def test_only_connected_ues_get_a_bearer_and_the_core_hears_nothing_of_it():
    network = Network()
    relay = S1Relay(network, "127.0.0.4", MME[0])
    network.coming = [(CONTEXT_SET_UP, ENB), (b"\x00\x0b...", MME)]
    relay.pass_on()
    assert network.sent == [(CONTEXT_SET_UP, MME), (b"\x00\x0b...", ENB)]

    relay.add_bearers()
    bearer = "0c00 07 3c 0f80 7f000002 ff000006 03 0200dc"  # number 6, on QCI 7
    request = (
        f"00 05 00 2b 000003 0000 00 03 400102 0008 00 02 0007 0010 00 17 00 0011 00 12 {bearer}"
    )
    assert network.sent[2:] == [(bytes.fromhex(request), ENB)]

    network.coming = [(BEARER_SET_UP, ENB), (CONTEXT_RELEASED, ENB)]
    relay.pass_on()
    relay.add_bearers()
    assert (network.sent[3:], relay.reconfigurations) == ([(CONTEXT_RELEASED, MME)], 1)
