"""The built-in solvers, one a file."""
