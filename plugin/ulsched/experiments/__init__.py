"""Scenarios, campaigns, reports and learning environments."""
