"""Rewards, the flat and selective solvers, and packing into grants."""
