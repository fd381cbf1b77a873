"""Runs many simulations into one folder."""
