"""What the built-in methods are made of: discretisations, solvers and the drivers of kernels."""
