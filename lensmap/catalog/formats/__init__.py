"""From a file of any format to named columns. `files.open_tables` is the way in."""
