"""Parametric models: a few elliptical haloes on a mass sheet, and the search for them."""
