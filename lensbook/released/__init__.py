"""Adapters for the notebooks of earlier releases. Nothing new should use them."""
