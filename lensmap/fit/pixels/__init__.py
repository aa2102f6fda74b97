"""The likelihood method: a map of ln κ on pixels, fitted to the individual galaxies."""
