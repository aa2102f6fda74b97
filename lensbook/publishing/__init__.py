"""From the notebooks to web pages and a PDF."""
