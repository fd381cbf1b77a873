"""From shares of the band to legal grants."""
