"""Benchmarks: the round trip, the solvers, the soak, and the load that drives them."""
