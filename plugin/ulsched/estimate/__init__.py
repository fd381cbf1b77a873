"""Queues, delays and channels, from what an eNB can see."""
