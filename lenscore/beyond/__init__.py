"""Later work: the finite-field inversion, the likelihood fit, and ways to fix the mass sheet."""
