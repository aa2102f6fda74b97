"""Kinds of evidence about a lens, and the likelihood of each."""
