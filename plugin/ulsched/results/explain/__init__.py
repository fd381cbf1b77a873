"""Where the delay of a run came from."""
