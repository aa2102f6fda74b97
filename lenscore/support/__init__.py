"""What `lensmap` and `lensbook` share. Reading the method needs none of it."""
