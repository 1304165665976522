"""The method interface, the registry and the built-in solvers."""
