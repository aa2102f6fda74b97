"""The finished `MassMap`: its contents, its FITS file, its summary and its picture."""
