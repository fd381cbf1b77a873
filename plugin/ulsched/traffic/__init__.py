"""Packet models, trace readers and delay statistics, for every host."""
