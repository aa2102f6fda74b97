"""From a user's file to a `Catalog`: formats, columns, cuts, the sky and redshifts."""
