"""From the sources' redshifts, p(z) or n(z) to the strength with which each is lensed."""
