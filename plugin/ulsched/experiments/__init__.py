"""A scenario, and its run on either host."""
