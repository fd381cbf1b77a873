"""The standardised QCIs of TS 23.203, table 6.1.7."""

_BUDGETS_MS = {1: 100, 2: 150, 3: 50, 4: 300, 5: 100, 6: 300, 7: 100, 8: 300, 9: 300}
_DEFAULT_BEARER = 9


def budget_ms(qci: int) -> int:
    """Return the packet delay budget. A QCI beyond 1 to 9 gets the default bearer's."""
    return _BUDGETS_MS.get(qci, _BUDGETS_MS[_DEFAULT_BEARER])
