"""Campaigns, and the studies that are defined on their runner."""
