"""Adapters for the signatures of earlier releases. Nothing new should use them."""
