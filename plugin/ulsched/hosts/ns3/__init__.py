"""ns-3: building against it, installing into it, and running its programs."""
