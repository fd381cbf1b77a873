"""What people see of an agent: the live view, metrics and recordings."""
