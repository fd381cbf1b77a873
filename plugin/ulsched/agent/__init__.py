"""The wire codec, cell state, server, recording and metrics."""
