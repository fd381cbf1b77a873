"""From a report's bytes to its reply's."""
