"""The algorithms of Seitz & Schneider (1995), one file for each section.

In the paper's order: `distortion` (§2), `linear` (§3), `nonlinear` (§4.1), `extrapolation` (§4.2)
and `masses` (§4.3). Lengths are in arcminutes, and every default is the paper's own value.
"""
