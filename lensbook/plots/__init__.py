"""The book's maps, charts and diagrams."""
