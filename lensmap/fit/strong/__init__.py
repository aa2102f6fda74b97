"""Multiple images: a fit of them together with the shapes, and the lens equation."""
