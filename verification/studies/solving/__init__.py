"""What `heatbench solve` reads from a solution, and how far to trust it."""
