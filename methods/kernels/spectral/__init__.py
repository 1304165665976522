"""The hot loops of `spectral`."""
