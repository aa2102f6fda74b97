"""Lists of multiple images, of member galaxies, and of sources to predict for."""
