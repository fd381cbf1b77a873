"""One cell's state, who is due in this subframe, and timers for idle UEs."""
