"""A campaign: its stored form, its figures over seeds, and their tables and pictures."""
