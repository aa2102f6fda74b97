"""One notebook, run for many values of its parameters."""
