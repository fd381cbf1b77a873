"""What a run gave, whatever its host: tables, the figures computed from them, and their uses."""
