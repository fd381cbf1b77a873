"""The socket, its access rules and the process around it."""
