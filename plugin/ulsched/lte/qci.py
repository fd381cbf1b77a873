"""QoS class identifiers, TS 23.203 table 6.1.7."""

# From the UE to the packet gateway, so they include about 20 ms for the core network.
_BUDGET_MS = {1: 100, 2: 150, 3: 50, 4: 300, 5: 100, 6: 300, 7: 100, 8: 300, 9: 300}
_BUDGET_MS |= {65: 75, 66: 100, 69: 60, 70: 200, 75: 50, 79: 50}
_GUARANTEED = (1, 2, 3, 4, 65, 66, 75)

DEFAULT_BUDGET_MS = _BUDGET_MS[9]


def budget_ms(qci: int) -> int:
    """Return the packet delay budget; the default bearer's for a QCI that is not standard."""
    return _BUDGET_MS.get(qci, DEFAULT_BUDGET_MS)


def is_gbr(qci: int) -> bool:
    """Return whether its bearers have a guaranteed bit rate."""
    return qci in _GUARANTEED
