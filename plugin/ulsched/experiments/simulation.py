"""Runs a scenario from Python: `simulate(run)` to its end, or `start(run, endpoint)` at once."""

from ulsched.hosts.ns3.scenario_host import simulate, start

__all__ = ["simulate", "start"]
