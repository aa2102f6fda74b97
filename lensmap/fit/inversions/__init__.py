"""Linear operators from shear to κ, which need no fit."""
