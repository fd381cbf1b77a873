"""Rewards, the flat and selective solvers, and packing into grants.

The public interface is `ulsched.allocate.api`.
"""
