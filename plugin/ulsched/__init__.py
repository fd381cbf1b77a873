"""An LTE uplink scheduler for ns-3 and srsRAN. docs/python-api.md lists what is public."""

__version__ = "0.1.0"
