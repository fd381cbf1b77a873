"""Finds the IP packet in a captured frame: below its link's header, and inside a GTP-U tunnel."""

from dpkt import ethernet, ip, ppp

from ulsched.traffic.sent import IPV6_HEADER_BYTES

_PPP_LINKS = (9, 50)
_IP_TYPES = (ethernet.ETH_TYPE_IP, ethernet.ETH_TYPE_IP6)
_VLAN_TYPES = (ethernet.ETH_TYPE_8021Q, ethernet.ETH_TYPE_8021AD, ethernet.ETH_TYPE_QINQ1)
# By link type: where its EtherType is, if it has one, and the length of its header.
_HEADERS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # raw IP
    **dict.fromkeys((0, 108), (None, 4)),  # BSD's loopback and tunnels
}
LINKS = {*_HEADERS, *_PPP_LINKS}

_PPP_IP = (bytes([ppp.PPP_IP]), bytes([ppp.PPP_IP6]))
_PPPOE_BYTES, _UDP_BYTES = 6, 8
_GTP_PORT, _GTP_USER_DATA = (2152).to_bytes(2, "big"), 255  # TS 29.281
_MAC_MARKS = (b"mac-lte", b"mac-nr", b"rlc-lte")  # Wireshark's framing, which srsRAN sends over UDP
_TOO_SHORT = "too little of an IP header was kept; capture 128 bytes or more a packet"


class RadioFrameError(Exception):
    """The frame holds a MAC or RLC PDU, and not the phone's IP packet."""


def ip_packet(frame: bytes, link: int) -> tuple[int, bytes] | None:
    """Return the size and the sender of the IP packet in a frame, if it holds one."""
    return _after_ppp(frame, 0) if link in _PPP_LINKS else _after_link(frame, *_HEADERS[link])


def _after_link(frame: bytes, type_at: int | None, start: int) -> tuple[int, bytes] | None:
    while type_at is not None and len(frame) > start:
        kind = frame[type_at] << 8 | frame[type_at + 1]
        if kind in _IP_TYPES:
            break
        if kind == ethernet.ETH_TYPE_PPPoE:
            return _after_ppp(frame, start + _PPPOE_BYTES)
        if kind not in _VLAN_TYPES:
            return None
        type_at, start = start + 2, start + 4
    return _ip(frame, start)


def _after_ppp(frame: bytes, start: int) -> tuple[int, bytes] | None:
    # A link may leave out its address and control bytes, and the protocol's leading zero.
    start += 2 * frame.startswith(b"\xff\x03", start)
    start += frame.startswith(b"\0", start)
    return _ip(frame, start + 1) if frame.startswith(_PPP_IP, start) else None


def _ip(frame: bytes, start: int, in_tunnel: bool = False) -> tuple[int, bytes] | None:
    version = frame[start] >> 4 if len(frame) > start else 0
    if version not in (4, 6):
        return None
    address = frame[start + 12 : start + 16] if version == 4 else frame[start + 8 : start + 24]
    if len(address) < (4 if version == 4 else 16):
        raise ValueError(_TOO_SHORT)
    if version == 4:
        # A card that segments TCP fills the length in later.
        length = frame[start + 2] << 8 | frame[start + 3] or len(frame) - start
        is_later_fragment = frame[start + 6] & 0x1F or frame[start + 7]
        has_udp_header = frame[start + 9] == ip.IP_PROTO_UDP and not is_later_fragment
        udp = start + 4 * (frame[start] & 0xF)
    else:
        length = (frame[start + 4] << 8 | frame[start + 5]) + IPV6_HEADER_BYTES
        has_udp_header, udp = frame[start + 6] == ip.IP_PROTO_UDP, start + IPV6_HEADER_BYTES
    if has_udp_header and not in_tunnel:
        if frame.startswith(_GTP_PORT, udp + 2):
            return _in_gtp(frame, udp + _UDP_BYTES)
        if frame.startswith(_MAC_MARKS, udp + _UDP_BYTES):
            raise RadioFrameError
    return length, address


def _in_gtp(frame: bytes, start: int) -> tuple[int, bytes] | None:
    try:
        flags, message = frame[start], frame[start + 1]
        if flags >> 4 != 0b0011 or message != _GTP_USER_DATA:
            return None
        start += 12 if flags & 0b111 else 8
        while flags & 0b100 and frame[start - 1]:  # each extension ends with the next one's type
            start += 4 * max(frame[start], 1)
        return _ip(frame, start, in_tunnel=True) if frame[start] else None
    except IndexError:
        raise ValueError(_TOO_SHORT) from None
