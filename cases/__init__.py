"""Heat-conduction problems. A case knows nothing of grids or methods."""
