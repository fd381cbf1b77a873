"""One cell's state, and from it each subframe's demand table."""
