"""The continuous optima."""
