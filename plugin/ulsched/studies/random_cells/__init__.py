"""Random cells, in which a policy is judged beside pf and beside the host's own scheduler."""
