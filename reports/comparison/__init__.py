"""The results of a comparison."""
