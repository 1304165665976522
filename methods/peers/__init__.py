"""Solvers from other libraries, wrapped as a user would wrap them."""
