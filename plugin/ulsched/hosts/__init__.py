"""Finding, building against, installing into and launching hosts."""
