"""What is measured on a solution: peaks, masses, the shear profile, images, and errors."""
