"""The grid convergence index of a user's table."""
