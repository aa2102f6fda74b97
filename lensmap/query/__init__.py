"""A fitted lens that users can query: magnifications, counter-images, delays and curves."""
