"""What a map is made from: the catalogue, the lists of images and members, and the boost."""
