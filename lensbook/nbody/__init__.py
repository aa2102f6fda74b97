"""Simulated clusters of the paper's kind: `simulate` makes them, and `shipped` holds their maps."""
